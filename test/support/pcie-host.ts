// A host made of our initiator's parts, which does only what a test tells it, and waits for interrupts alone. It needs no
// test runner, so benchmarks can use it.
import { addon } from "../../src/addon/addon.js";
import { watchEvent } from "../../src/addon/event.js";
import { HostMemory, MEMORY_BASE, pagesOf, prpListSize, prps } from "../../src/host/nvme/pcie/memory.js";
import { CompletionQueue, SubmissionQueue } from "../../src/host/nvme/pcie/queues.js";
import { BAR0, CONFIG, dwords, halves, IrqFlag, MSIX, VfioUserClient } from "./vfio-user-client.js";

export { prps };

export const PAGE = 4096;
export const RAM_BASE = MEMORY_BASE;
export const [CC, CSTS, PCI_COMMAND, MSIX_CONTROL] = [0x14, 0x1c, 0x04, 0x52];
const MEMORY_AND_MASTER = 6;
const VECTORS = 3;

/** One queue pair. Completions are consumed on an interrupt unless `stalled` is set. */
export class HostQueue extends SubmissionQueue {
  stalled = false;

  constructor(host, id, entries, completionEntries = entries) {
    super(host, id, entries, new CompletionQueue(host, id, completionEntries));
    this.submissions = this.address;
    this.completions = this.completionQueue.address;
  }

  get head() {
    return this.completionQueue.head;
  }

  reap() {
    return this.completionQueue.reap();
  }
}

/** An `Initiator` too, once started. */
export class PcieHost {
  /** By ID, which is also each one's vector. */
  queues = [];
  interrupts = Array(VECTORS).fill(0);
  doorbellWrites = 0;
  shadow;
  #rung = [];
  #closed = false;
  #cleanups = [];

  constructor(socket, size = 16 << 20) {
    this.client = new VfioUserClient(socket);
    this.memory = new HostMemory(size);
    this.region = this.memory.region;
    this.ram = this.memory.words.buffer;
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
    this.#rung = [];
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
    this.#rung.fill(0, 2 * id, 2 * id + 2);
    return queue;
  }

  async useShadowDoorbells() {
    const pages = [this.allocate(PAGE), this.allocate(PAGE)];
    await this.#require({ opcode: 0x7c, pointer: prps(...pages) });
    const [doorbells, events] = pages.map((address) => new Uint32Array(this.ram, address - RAM_BASE, PAGE / 4));
    this.shadow = { doorbells, events };
  }

  /** As Linux does: no shadow for the admin queue, and a register write only when the event index was passed. */
  ring(doorbell, value) {
    const old = this.#rung[doorbell] ?? 0;
    this.#rung[doorbell] = value;
    if (this.shadow && doorbell > 1) {
      Atomics.store(this.shadow.doorbells, doorbell, value);
      if (((value - Atomics.load(this.shadow.events, doorbell) - 1) & 0xffff) >= ((value - old) & 0xffff)) return;
    }
    this.doorbellWrites++;
    this.client.post(0x1000 + 4 * doorbell, value);
  }

  /** The address of zeroed pages, which are never given back. */
  allocate(size) {
    return this.memory.allocate(size);
  }

  bytes(address, length) {
    return this.memory.bytes(address, length);
  }

  /** The PRPs of a buffer that starts a page. */
  pointerTo(address, length) {
    const pages = pagesOf(address, Math.max(1, length));
    return this.memory.pointerTo(pages, this.allocate(prpListSize(pages.length)));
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
    if (this.#closed) return;
    this.#closed = true;
    this.client.channel.close();
    for (const cleanup of this.#cleanups) cleanup();
    this.memory.close();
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

/** An SGL descriptor: a data block, or with `type` 0x20 a segment and 0x30 the last one. */
export function sgl(address, length, type = 0) {
  return dwords(...halves(address), length, type << 24);
}
