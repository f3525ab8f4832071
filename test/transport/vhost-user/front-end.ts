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
export const [SET_LOG_BASE, SET_LOG_FD, SET_CONFIG, GET_INFLIGHT_FD, SET_INFLIGHT_FD] = [6, 7, 25, 31, 32];
export const [F_RO, F_FLUSH, F_EVENT_IDX, F_PROTOCOL] = [1n << 5n, 1n << 9n, 1n << 29n, 1n << 30n];
export const [F_BLK_SIZE, F_CONFIG_WCE, F_LOG_ALL, F_IN_ORDER] = [1n << 6n, 1n << 11n, 1n << 26n, 1n << 35n];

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

export function inflightDescription(size, offset, queues, ringSize) {
  return Buffer.concat([quads(size, offset), dwords(queues | (ringSize << 16), 0)]);
}

export class FrontEnd {
  rings = [];
  regions = [];
  connected = false;
  /** `{ fd, description, bytes }`, once `trackInflight` has asked for the area. */
  inflight;
  /** The descriptors that came with replies. */
  received = [];
  #free = RAM_BASE;
  #replies = [];
  #mappings = [];

  constructor(socket, size = 8 << 20) {
    this.socket = socket;
    this.ram = this.createRegion(RAM_BASE, size);
  }

  /** Memory that the back end has not yet been told of. */
  createRegion(address, size) {
    const fd = addon().createMemoryFile(size);
    const region = { address, size, fd, ...this.#map(fd, size) };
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
        message: (bytes, descriptors) => {
          this.received.push(...descriptors.splice(0));
          replies.shift()?.(bytes);
        },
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

  /** Accepts what QEMU would but the features in `without`, reads the configuration and shares the memory. */
  async negotiate(without = 0n) {
    await this.agree(~(without | F_LOG_ALL | F_IN_ORDER));
    await this.config();
    return this;
  }

  async agree(wanted) {
    this.features = (await this.get(GET_FEATURES)).readBigUInt64LE() & wanted;
    await this.set(SET_PROTOCOL_FEATURES, await this.get(GET_PROTOCOL_FEATURES));
    await this.set(SET_OWNER);
    await this.set(SET_FEATURES, quads(this.features));
    await this.setMemoryTable(this.regions);
  }

  async trackInflight(queues = 2, ringSize = 128) {
    const description = await this.get(GET_INFLIGHT_FD, inflightDescription(0, 0, queues, ringSize));
    const [fd, size] = [this.received.at(-1), Number(description.readBigUInt64LE())];
    this.inflight = { fd, description, bytes: this.#map(fd, size).bytes };
    await this.set(SET_INFLIGHT_FD, description, [fd]);
  }

  /** Shares a new dirty log, of `size` bytes from `offset` on, and gives its file. The default covers the first region. */
  async setLog({ size = (RAM_BASE + this.ram.size) / 4096 / 8, offset = 0, fileSize = offset + size } = {}) {
    const fd = addon().createMemoryFile(fileSize);
    this.received.push(fd);
    const reply = await this.exchange(message(SET_LOG_BASE, 1, quads(size, offset)), [fd]);
    return { fd, reply, bytes: this.#map(fd, fileSize).bytes };
  }

  /** As at the start and the end of a migration. */
  async setLogging(on) {
    this.logging = on;
    await this.set(SET_FEATURES, quads(on ? this.features | F_LOG_ALL : this.features));
    for (const ring of this.rings) await this.set(SET_VRING_ADDR, this.ringAddresses(ring));
  }

  setWriteback(value) {
    return this.set(SET_CONFIG, Buffer.concat([dwords(32, 1, 0), Buffer.of(value)]));
  }

  ringAddresses({ index, descriptors, used, available, logAddress = used }) {
    const addresses = [descriptors, used, available].map((address) => address + USER_OFFSET);
    return Buffer.concat([dwords(index, this.logging ? 1 : 0), quads(...addresses, logAddress)]);
  }

  #map(fd, size) {
    const mapping = new (addon().Mapping)(fd, 0, size, true);
    this.#mappings.push(mapping);
    return { mapping, bytes: Buffer.from(mapping.window(0, size)) };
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

  /** A ring that the back end has not yet been told of. */
  layOutRing(index = 0, size = 128) {
    const ring = new DriverRing(this, index, size, (this.features & F_EVENT_IDX) !== 0n);
    this.rings.push(ring);
    return ring;
  }

  async createRing(index, size) {
    const ring = this.layOutRing(index, size);
    await this.startRing(ring, 0);
    return ring;
  }

  async startRing(ring, base) {
    const { index } = ring;
    await this.set(SET_VRING_NUM, dwords(index, ring.size));
    await this.set(SET_VRING_BASE, dwords(index, base));
    await this.set(SET_VRING_ADDR, this.ringAddresses(ring));
    await this.set(SET_VRING_CALL, quads(index), [ring.callEvent]);
    await this.set(SET_VRING_ERR, quads(index), [ring.errorEvent]);
    await this.set(SET_VRING_KICK, quads(index), [ring.kickEvent]);
    if (this.features & F_PROTOCOL) await this.set(SET_VRING_ENABLE, dwords(index, 1));
  }

  /** Gives the available index at which the back end stopped. */
  async stopRing(ring) {
    return (await this.get(GET_VRING_BASE, dwords(ring.index, 0))).readUInt32LE(4);
  }

  /** After a back end has died. QEMU resumes each ring from its used index, and cloud-hypervisor from its available one. */
  async reconnect(base = "usedIndex") {
    await this.connect().agree(this.features);
    if (this.inflight) await this.set(SET_INFLIGHT_FD, this.inflight.description, [this.inflight.fd]);
    for (const ring of this.rings) await this.startRing(ring, ring[base]);
  }

  close() {
    this.channel?.close();
    for (const ring of this.rings.splice(0)) ring.close();
    for (const mapping of this.#mappings.splice(0)) mapping.unmap();
    for (const fd of [...this.regions.splice(0).map(({ fd }) => fd), ...this.received.splice(0)]) closeSync(fd);
  }
}
