// A vhost-user front end with no guest. Its numbers come from the protocol's text, not from the door's source.
import { closeSync } from "node:fs";
import { addon } from "../../../src/addon/addon.js";
import { Channel } from "../../../src/transport/socket/channel.js";
import { DriverRing, dwords, quads } from "./driver-ring.js";

export const [GET_FEATURES, SET_FEATURES, SET_OWNER, RESET_OWNER, SET_MEM_TABLE] = [1, 2, 3, 4, 5];
export const [SET_VRING_NUM, SET_VRING_ADDR, SET_VRING_BASE, GET_VRING_BASE] = [8, 9, 10, 11];
export const [SET_VRING_KICK, SET_VRING_CALL, SET_VRING_ERR, SET_VRING_ENABLE] = [12, 13, 14, 18];
export const [GET_PROTOCOL_FEATURES, SET_PROTOCOL_FEATURES, GET_QUEUE_NUM] = [15, 16, 17];
export const [SET_BACKEND_REQ_FD, GET_CONFIG, GET_MAX_MEM_SLOTS, ADD_MEM_REG, REM_MEM_REG] = [21, 24, 36, 37, 38];
export const [F_RO, F_FLUSH, F_EVENT_IDX, F_PROTOCOL] = [1n << 5n, 1n << 9n, 1n << 29n, 1n << 30n];

/** Above 4 GiB, so that both halves of every address matter. */
export const RAM_BASE = 2 ** 32;
/** How far the front end's own view of the memory lies from the guest's. */
export const USER_OFFSET = 0x7f00_0000_0000;
export const FRAMING = { headerSize: 12, maxMessageSize: 4096, messageSize: (b, at) => 12 + b.readUInt32LE(at + 8) };

export function message(request, flags, payload = Buffer.alloc(0)) {
  return Buffer.concat([dwords(request, flags, payload.length), payload]);
}

export function describeRegion({ address, size, offset = 0 }) {
  return quads(address, size, address + USER_OFFSET, offset);
}

export class FrontEnd {
  rings = [];
  regions = [];
  connected = false;
  #free = RAM_BASE;
  #replies = [];

  constructor(socket, size = 8 << 20) {
    this.socket = socket;
    this.ram = this.createRegion(RAM_BASE, size);
  }

  /** Memory that the back end has not yet been told of. */
  createRegion(address, size) {
    const fd = addon().createMemoryFile(size);
    const mapping = new (addon().Mapping)(fd, 0, size, true);
    const region = { address, size, fd, mapping, bytes: Buffer.from(mapping.window(0, size)) };
    this.regions.push(region);
    return region;
  }

  /** Addresses in the first region, never given back. */
  allocate(size) {
    const address = this.#free;
    this.#free += Math.ceil(size / 64) * 64;
    if (this.#free > RAM_BASE + this.ram.size) throw new Error("the guest's memory is used up");
    return address;
  }

  bytes(address, length) {
    const region = this.regions.findLast((each) => address >= each.address && address < each.address + each.size);
    return region.bytes.subarray(address - region.address, address - region.address + length);
  }

  connect() {
    const replies = [];
    this.#replies = replies;
    this.connected = true;
    this.dropped = new Promise((resolve) => {
      this.channel = new Channel(addon().connect(this.socket), FRAMING, {
        message: (bytes) => replies.shift()?.(bytes),
        closed: () => {
          this.connected = false;
          for (const reply of replies.splice(0)) reply(undefined);
          resolve();
        },
      });
    });
    return this;
  }

  /** The whole reply, or undefined if the back end hangs up. */
  exchange(bytes, descriptors = []) {
    if (!this.connected) return Promise.resolve(undefined);
    const reply = new Promise((resolve) => this.#replies.push(resolve));
    this.channel.send(bytes, descriptors);
    return reply;
  }

  async get(request, payload) {
    return (await this.exchange(message(request, 1, payload))).subarray(12);
  }

  /** Whether the back end acknowledged the message as done. */
  async trySet(request, payload, descriptors) {
    return (await this.exchange(message(request, 9, payload), descriptors))?.readBigUInt64LE(12) === 0n;
  }

  async set(request, payload, descriptors) {
    if (!(await this.trySet(request, payload, descriptors))) throw new Error(`message ${request} was refused`);
  }

  async config(size = 60) {
    return (await this.get(GET_CONFIG, Buffer.concat([dwords(0, size, 0), Buffer.alloc(size)]))).subarray(12);
  }

  /** Accepts all that is offered but the features in `without`, and shares the memory. */
  async negotiate(without = 0n) {
    this.features = (await this.get(GET_FEATURES)).readBigUInt64LE() & ~without;
    await this.set(SET_PROTOCOL_FEATURES, await this.get(GET_PROTOCOL_FEATURES));
    await this.set(SET_OWNER);
    await this.set(SET_FEATURES, quads(this.features));
    await this.setMemoryTable(this.regions);
    return this;
  }

  setMemoryTable(regions) {
    const table = Buffer.concat([dwords(regions.length, 0), ...regions.map(describeRegion)]);
    const descriptors = regions.map(({ fd }) => fd);
    return this.set(SET_MEM_TABLE, table, descriptors);
  }

  addRegion(region) {
    return this.set(ADD_MEM_REG, Buffer.concat([quads(0), describeRegion(region)]), [region.fd]);
  }

  removeRegion(region) {
    return this.set(REM_MEM_REG, Buffer.concat([quads(0), describeRegion(region)]));
  }

  async createRing(index = 0, size = 128) {
    const ring = new DriverRing(this, index, size, (this.features & F_EVENT_IDX) !== 0n);
    this.rings.push(ring);
    await this.startRing(ring, 0);
    return ring;
  }

  async startRing(ring, base) {
    const { index, descriptors, used, available } = ring;
    const addresses = [descriptors, used, available].map((address) => address + USER_OFFSET);
    await this.set(SET_VRING_NUM, dwords(index, ring.size));
    await this.set(SET_VRING_BASE, dwords(index, base));
    await this.set(SET_VRING_ADDR, Buffer.concat([dwords(index, 0), quads(...addresses, 0)]));
    await this.set(SET_VRING_CALL, quads(index), [ring.callEvent]);
    await this.set(SET_VRING_ERR, quads(index), [ring.errorEvent]);
    await this.set(SET_VRING_KICK, quads(index), [ring.kickEvent]);
    if (this.features & F_PROTOCOL) await this.set(SET_VRING_ENABLE, dwords(index, 1));
  }

  /** Gives the available index at which the back end stopped. */
  async stopRing(ring) {
    return (await this.get(GET_VRING_BASE, dwords(ring.index, 0))).readUInt32LE(4);
  }

  /** As QEMU does after a back end has died: each ring resumes from its used index. */
  async reconnect() {
    await this.connect().negotiate(~this.features);
    for (const ring of this.rings) await this.startRing(ring, ring.usedIndex);
  }

  close() {
    this.channel?.close();
    for (const ring of this.rings.splice(0)) ring.close();
    for (const { mapping, fd } of this.regions.splice(0)) {
      mapping.unmap();
      closeSync(fd);
    }
  }
}
