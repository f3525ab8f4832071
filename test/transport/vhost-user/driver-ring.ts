// The driver's side of a split virtqueue (Virtio 1.2, 2.7), with virtio-blk requests on top (5.2.6).
import { closeSync } from "node:fs";
import { addon } from "../../../src/addon/addon.js";
import { watchEvent } from "../../../src/addon/event.js";

export const [NEXT, WRITE, INDIRECT] = [1, 2, 4];
export const [IN, OUT, FLUSH, GET_ID, DISCARD, WRITE_ZEROES] = [0, 1, 4, 8, 11, 13];
export const [OK, IOERR, UNSUPP] = [0, 1, 2];
/** What the driver's buffers hold before the device writes to them. */
export const UNTOUCHED = 0xee;

export function dwords(...values) {
  return Buffer.from(Uint32Array.from(values).buffer);
}

export function quads(...values) {
  return Buffer.from(BigUint64Array.from(values, BigInt).buffer);
}

export function descriptor({ address, length, flags = 0, next = 0 }) {
  return Buffer.concat([quads(address), dwords(length, flags | (next << 16))]);
}

export function requestHeader(type, sector = 0) {
  return Buffer.concat([dwords(type, 0), quads(sector)]);
}

/** One entry of a discard or write zeroes request. */
export function sectorRange(sector, sectors, flags = 0) {
  return Buffer.concat([quads(sector), dwords(sectors, flags)]);
}

export class DriverRing {
  interrupts = 0;
  errors = 0;
  availableIndex = 0;
  /** The heads that have come back, in their order, if a test sets this to an array. */
  returned;
  #seen = 0;
  #kickedAt = 0;
  #free;
  #waiting = new Map();
  #stopWatching;

  constructor(frontEnd, index, size, eventIndex) {
    Object.assign(this, { frontEnd, index, size, eventIndex });
    const words = (address, count) => {
      const bytes = frontEnd.bytes(address, 2 * count);
      return new Uint16Array(bytes.buffer, bytes.byteOffset, count);
    };
    this.descriptors = frontEnd.allocate(16 * size);
    this.available = frontEnd.allocate(6 + 2 * size);
    this.used = frontEnd.allocate(6 + 8 * size);
    this.availableWords = words(this.available, 3 + size);
    this.usedWords = words(this.used, 3 + 4 * size);
    this.#free = Array.from({ length: size }, (_, slot) => size - 1 - slot);
    [this.kickEvent, this.callEvent, this.errorEvent] = [0, 1, 2].map(() => addon().createEvent());
    this.#stopWatching = [
      watchEvent(this.callEvent, () => {
        this.interrupts++;
        this.reap();
      }),
      watchEvent(this.errorEvent, () => this.errors++),
    ];
  }

  get usedIndex() {
    return Atomics.load(this.usedWords, 1);
  }

  /** Empties a stopped ring, as if `index` chains had been through it. */
  skipTo(index) {
    this.availableIndex = this.#seen = this.#kickedAt = index;
    this.availableWords[1] = this.availableWords[2 + this.size] = this.usedWords[1] = index;
  }

  setDescriptor(slot, fields) {
    descriptor(fields).copy(this.frontEnd.bytes(this.descriptors + 16 * slot, 16));
  }

  /** Offers whatever chain starts at `head`, with no kick. Resolves with the length in its used entry. */
  offerHead(head) {
    this.availableWords[2 + (this.availableIndex % this.size)] = head;
    this.availableIndex = (this.availableIndex + 1) & 0xffff;
    Atomics.store(this.availableWords, 1, this.availableIndex);
    return new Promise((resolve) => this.#waiting.set(head, resolve));
  }

  /** Offers buffers, each `{ address, length, flags }`, and kicks. */
  async run(buffers, { indirect = false } = {}) {
    const link = (slots) =>
      buffers.map(({ flags = 0, ...buffer }, at) => {
        return { ...buffer, flags: at + 1 < buffers.length ? flags | NEXT : flags, next: slots[at + 1] };
      });
    const slots = this.#free.splice(indirect ? -1 : -buffers.length);
    const chain = indirect
      ? [{ ...this.place(Buffer.concat(link([...buffers.keys()]).map(descriptor))), flags: INDIRECT }]
      : link(slots);
    for (const [at, fields] of chain.entries()) this.setDescriptor(slots[at], fields);
    const used = this.offerHead(slots[0]);
    this.kick();
    const written = await used;
    this.#free.push(...slots);
    return written;
  }

  /** Only if the device has asked for it, as a real driver does. */
  kick() {
    const [from, to] = [this.#kickedAt, this.availableIndex];
    this.#kickedAt = to;
    const wanted = this.eventIndex
      ? ((Atomics.load(this.usedWords, 2 + 4 * this.size) - from) & 0xffff) < ((to - from) & 0xffff)
      : !(Atomics.load(this.usedWords, 0) & 1);
    if (wanted) addon().signalEvent(this.kickEvent);
  }

  reap() {
    while (this.#seen !== this.usedIndex) {
      const at = 2 + 4 * (this.#seen % this.size);
      const [head, , low, high] = this.usedWords.subarray(at, at + 4);
      this.returned?.push(head);
      this.#waiting.get(head)?.(low + high * 2 ** 16);
      this.#waiting.delete(head);
      this.#seen = (this.#seen + 1) & 0xffff;
      if (this.eventIndex) Atomics.store(this.availableWords, 2 + this.size, this.#seen);
    }
  }

  /** A buffer for the device to read. */
  place(bytes) {
    const address = this.frontEnd.allocate(bytes.length);
    this.frontEnd.bytes(address, bytes.length).set(bytes);
    return { address, length: bytes.length };
  }

  /** A buffer for the device to write. */
  room(length) {
    return { ...this.place(Buffer.alloc(length, UNTOUCHED)), flags: WRITE };
  }

  contents({ address, length }) {
    return Buffer.from(this.frontEnd.bytes(address, length));
  }

  /** A request with these buffers between its header and its status: `{ status, written }`. */
  async request(type, sector, buffers = [], options = {}) {
    const status = this.room(1);
    const written = await this.run([this.place(requestHeader(type, sector)), ...buffers, status], options);
    return { status: this.contents(status)[0], written };
  }

  async send(type, sector, bytes, options) {
    return (await this.request(type, sector, bytes ? [this.place(bytes)] : [], options)).status;
  }

  write(sector, bytes, options) {
    return this.send(OUT, sector, bytes, options);
  }

  /** `{ status, written, data }`. */
  async read(sector, length, { type = IN, ...options } = {}) {
    const buffer = this.room(length);
    return { ...(await this.request(type, sector, [buffer], options)), data: this.contents(buffer) };
  }

  close() {
    for (const stop of this.#stopWatching) stop();
    closeSync(this.kickEvent);
  }
}
