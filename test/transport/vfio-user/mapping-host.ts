// A host that rings by writing to a mapped doorbell page. Benchmarks can use it.
import { closeSync } from "node:fs";
import { addon } from "../../../src/addon/addon.js";
import { Channel } from "../../../src/transport/socket/channel.js";
import { PAGE, PCI_COMMAND, PcieHost } from "../../support/pcie-host.js";
import { CONFIG, dwords, Message, VfioUserClient } from "../../support/vfio-user-client.js";

const FRAMING = { headerSize: 16, maxMessageSize: 8192, messageSize: (bytes, at) => bytes.readUInt32LE(at + 4) };

/** It keeps the descriptors that come with replies, which our own client closes. */
class KeepingClient extends VfioUserClient {
  received = [];
  #replies = [];

  constructor(socket) {
    super(socket);
    this.channel.close();
    this.channel = new Channel(addon().connect(socket), FRAMING, {
      message: (bytes, descriptors) => {
        this.received.push(...descriptors.splice(0));
        this.#replies.shift()(bytes);
      },
      closed: () => {
        for (const fd of this.received) closeSync(fd);
      },
    });
  }

  exchange(command, payload = Buffer.alloc(0), descriptors = []) {
    this.channel.send(Buffer.concat([dwords(command << 16, 16 + payload.length, 0, 0), payload]), descriptors);
    return new Promise((resolve) => this.#replies.push(resolve));
  }
}

export class MappingHost extends PcieHost {
  /** The page, as dwords. Without it the host rings by message. */
  doorbells;
  #mapping;

  constructor(socket, size) {
    super(socket, size);
    this.client.channel.close();
    this.client = new KeepingClient(socket);
  }

  regionInfo(index, room) {
    return this.client.call(Message.GetRegionInfo, Buffer.concat([dwords(room, 0, index)], room));
  }

  async mapDoorbells(room = 64) {
    const info = await this.regionInfo(0, room);
    const offset = Number(info.readBigUInt64LE(24) + info.readBigUInt64LE(info.readUInt32LE(12) + 16));
    this.#mapping = new (addon().Mapping)(this.client.received.at(-1), offset, PAGE, true);
    this.doorbells = new Uint32Array(this.#mapping.window(0, PAGE));
    return this;
  }

  /** The messages of SPDK's lib/vfio_user/host and lib/nvme/nvme_vfio_user.c. It sets up no interrupt. */
  async attachAsSpdk() {
    const { client } = this;
    await client.call(Message.Version, dwords(1 << 16));
    const regions = (await client.call(Message.GetInfo, dwords(16, 0, 0, 0))).readUInt32LE(8);
    await this.mapDoorbells(4064);
    for (let index = 1; index < regions; index++) await this.regionInfo(index, 4064);
    await client.map(this.region);
    await client.write(CONFIG, PCI_COMMAND, (await client.read(CONFIG, PCI_COMMAND, 2)) | 0x404, 2);
    return this;
  }

  ring(doorbell, value) {
    if (this.doorbells) Atomics.store(this.doorbells, doorbell, value);
    else super.ring(doorbell, value);
  }

  async close() {
    await super.close();
    this.#mapping?.unmap();
  }
}
