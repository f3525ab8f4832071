// A small NVMe driver over vfio-user, with no guest. It needs no test runner, so benchmarks can use it.
import { closeSync } from "node:fs";
import { addon } from "../../src/addon/addon.js";
import { watchEvent } from "../../src/addon/event.js";
import { BAR0, CONFIG, dwords, halves, IrqFlag, MSIX, VfioUserClient } from "./vfio-user-client.js";

export const PAGE = 4096;
/** Above 4 GiB, so that both halves of every address matter. */
export const RAM_BASE = 2 ** 32;
export const [CC, CSTS, PCI_COMMAND, MSIX_CONTROL] = [0x14, 0x1c, 0x04, 0x52];
const MEMORY_AND_MASTER = 6;
const VECTORS = 3;

/** One queue pair. Completions are consumed on an interrupt unless `stalled` is set. */
export class HostQueue {
  stalled = false;
  tail = 0;
  head = 0;
  #phase = 1;
  #lastId = 0;
  #waiting = new Map();
  #rung = [0, 0];

  constructor(host, id, entries, completionEntries = entries) {
    Object.assign(this, { host, id, entries, completionEntries });
    this.submissions = host.allocate(64 * entries);
    this.completions = host.allocate(16 * completionEntries);
  }

  /** Queues a command, whose `pointer` is its 16 bytes of PRPs or SGL, without ringing. */
  push({ opcode, flags = 0, nsid = 0, pointer, cdw10, cdw11, cdw12, cdw13, cdw14, cdw15 }) {
    const id = ++this.#lastId & 0xffff;
    const entry = this.host.bytes(this.submissions + 64 * this.tail, 64).fill(0);
    dwords(opcode | (flags << 8) | (id << 16), nsid).copy(entry);
    pointer?.copy(entry, 24);
    dwords(cdw10, cdw11, cdw12, cdw13, cdw14, cdw15).copy(entry, 40);
    this.tail = (this.tail + 1) % this.entries;
    return new Promise((resolve) => this.#waiting.set(id, resolve));
  }

  ring() {
    this.#update(0, this.tail);
  }

  run(command) {
    const completion = this.push(command);
    this.ring();
    return completion;
  }

  /** Consumes what has been posted, and counts it. */
  reap() {
    let count = 0;
    for (; ; count++) {
      const entry = this.host.bytes(this.completions + 16 * this.head, 16);
      const last = Atomics.load(this.host.words, (this.completions - RAM_BASE) / 4 + 4 * this.head + 3);
      if (((last >> 16) & 1) !== this.#phase) break;
      const id = entry.readUInt16LE(12);
      const status = (entry.readUInt16LE(14) >> 1) & 0x7ff;
      this.#waiting.get(id)?.({ status, result: entry.readUInt32LE(0), entry: Buffer.from(entry) });
      this.#waiting.delete(id);
      this.head = (this.head + 1) % this.completionEntries;
      if (this.head === 0) this.#phase ^= 1;
    }
    if (count > 0) this.#update(1, this.head);
    return count;
  }

  /** As Linux does: no shadow for the admin queue, and a register write only when the event index was passed. */
  #update(which, value) {
    const index = 2 * this.id + which;
    const old = this.#rung[which];
    this.#rung[which] = value;
    const { shadow } = this.host;
    if (shadow && this.id !== 0) {
      Atomics.store(shadow.doorbells, index, value);
      if (((value - Atomics.load(shadow.events, index) - 1) & 0xffff) >= ((value - old) & 0xffff)) return;
    }
    this.host.doorbellWrites++;
    this.host.client.post(0x1000 + 4 * index, value);
  }
}

/** An `Initiator` too, once started. */
export class PcieHost {
  /** By ID, which is also each one's vector. */
  queues = [];
  interrupts = Array(VECTORS).fill(0);
  doorbellWrites = 0;
  shadow;
  #mapping;
  #free = RAM_BASE;
  #cleanups = [];

  constructor(socket, size = 16 << 20) {
    this.client = new VfioUserClient(socket);
    this.region = { address: RAM_BASE, size, fd: addon().createMemoryFile(size) };
    this.#mapping = new (addon().Mapping)(this.region.fd, 0, size, true);
    this.ram = this.#mapping.window(0, size);
    this.words = new Uint32Array(this.ram);
  }

  /** Shares the memory and turns bus mastering and MSI-X on. */
  async attach() {
    await this.client.negotiate();
    await this.client.map(this.region);
    await this.configure();
    const eventfds = this.interrupts.map((_, vector) => this.eventfd(() => this.#interrupted(vector)));
    await this.client.setIrqs(IrqFlag.Eventfds | IrqFlag.Trigger, MSIX, 0, VECTORS, eventfds);
    return this;
  }

  async configure() {
    await this.client.write(CONFIG, PCI_COMMAND, MEMORY_AND_MASTER, 2);
    await this.client.write(CONFIG, MSIX_CONTROL, 0x8000, 2);
  }

  /** Resolves with CSTS. */
  async enable(entries = 32) {
    const admin = new HostQueue(this, 0, entries);
    this.queues = [admin];
    this.shadow = undefined;
    const registers = [(entries - 1) * 0x10001, ...halves(admin.submissions), ...halves(admin.completions)];
    for (const [index, value] of registers.entries()) this.client.post(0x24 + 4 * index, value);
    this.client.post(CC, 0x460001);
    return this.client.read(BAR0, CSTS);
  }

  /** Enables the controller and creates I/O queue 1. */
  async start(entries = 64) {
    if (((await this.enable()) & 3) !== 1) throw new Error("the controller did not become ready");
    await this.createQueue(1, entries);
    return this;
  }

  async createQueue(id, entries, completionEntries = entries) {
    const queue = new HostQueue(this, id, entries, completionEntries);
    const [completions, submissions] = [prps(queue.completions), prps(queue.submissions)];
    const sized = (count) => id | ((count - 1) << 16);
    await this.#require({ opcode: 5, pointer: completions, cdw10: sized(completionEntries), cdw11: 3 | (id << 16) });
    await this.#require({ opcode: 1, pointer: submissions, cdw10: sized(entries), cdw11: 1 | (id << 16) });
    this.queues[id] = queue;
    return queue;
  }

  async useShadowDoorbells() {
    const pages = [this.allocate(PAGE), this.allocate(PAGE)];
    await this.#require({ opcode: 0x7c, pointer: prps(...pages) });
    const [doorbells, events] = pages.map((address) => new Uint32Array(this.ram, address - RAM_BASE, PAGE / 4));
    this.shadow = { doorbells, events };
  }

  /** The address of zeroed pages, which are never given back. */
  allocate(size) {
    const address = this.#free;
    this.#free += Math.ceil(size / PAGE) * PAGE;
    return address;
  }

  bytes(address, length) {
    return Buffer.from(this.ram, address - RAM_BASE, length);
  }

  /** The PRPs of a buffer of at most 2 MiB that starts a page. */
  pointerTo(address, length) {
    if (length <= 2 * PAGE) return prps(address, address + PAGE);
    const list = this.allocate(PAGE);
    const pages = Array.from({ length: Math.ceil(length / PAGE) - 1 }, (_, index) => address + (index + 1) * PAGE);
    dwords(...pages.flatMap(halves)).copy(this.bytes(list, PAGE));
    return prps(address, list);
  }

  /** A new eventfd, watched until the host closes. */
  eventfd(signalled) {
    const fd = addon().createEvent();
    this.#cleanups.push(watchEvent(fd, signalled));
    return fd;
  }

  admin(command) {
    return this.#transfer(this.queues[0], command);
  }

  io(command) {
    return this.#transfer(this.queues[1], command);
  }

  async resetController() {
    this.client.post(CC, 0);
    await this.start();
  }

  async close() {
    if (!this.#mapping) return;
    this.client.channel.close();
    for (const cleanup of this.#cleanups) cleanup();
    this.#mapping.unmap();
    this.#mapping = undefined;
    closeSync(this.region.fd);
  }

  #interrupted(vector) {
    this.interrupts[vector]++;
    if (!this.queues[vector]?.stalled) this.queues[vector]?.reap();
  }

  async #require(command) {
    const { status } = await this.queues[0].run(command);
    if (status !== 0) throw new Error(`admin command ${command.opcode} failed with status 0x${status.toString(16)}`);
  }

  async #transfer(queue, { data, receive = 0, ...command }) {
    const length = data?.length ?? receive;
    const address = this.allocate(length);
    if (data) this.bytes(address, length).set(data);
    const { status, result } = await queue.run({ ...command, pointer: this.pointerTo(address, length) });
    return { status, result, data: Buffer.from(this.bytes(address, receive)) };
  }
}

export function prps(first, second = 0) {
  return dwords(...halves(first), ...halves(second));
}

/** An SGL descriptor: a data block, or with `type` 0x20 a segment and 0x30 the last one. */
export function sgl(address, length, type = 0) {
  return dwords(...halves(address), length, type << 24);
}
