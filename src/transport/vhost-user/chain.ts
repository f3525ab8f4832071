import type { GuestMemory } from "../memory/guest-memory.js";
import type { DirtyLog } from "./dirty-log.js";
import { DESCRIPTOR_SIZE, DescriptorFlag, readQuad } from "./virtio.js";

/** Twice what the device asks a driver to keep to. It also ends a chain that loops. */
const MAX_CHAIN_LENGTH = 256;
const MAX_CHAIN_BYTES = 2 ** 32 - 1;

/** The driver broke the ring's rules, so that not even a status can be given. */
export class RingError extends Error {}

/**
 * A private copy of one descriptor chain, taken as one run of bytes: first those to read, then those to write. It keeps
 * addresses, never views, so memory may change under it.
 */
export class Chain {
  readonly head: number;
  readable = 0;
  writable = 0;
  /** Each buffer's address, then its size. */
  readonly #extents: number[] = [];
  readonly #memory: GuestMemory;

  /** Virtio 1.2, 2.7.5. Throws `RingError`. */
  constructor(memory: GuestMemory, descriptors: DataView, head: number) {
    this.head = head;
    this.#memory = memory;
    let table = descriptors;
    let base = head * DESCRIPTOR_SIZE;
    for (let count = 0; count <= MAX_CHAIN_LENGTH; count++) {
      if (base >= table.byteLength) throw new RingError("a descriptor lies outside its table");
      const address = readQuad(table, base);
      const size = table.getUint32(base + 8, true);
      const flags = table.getUint16(base + 12, true);
      if (flags & DescriptorFlag.Indirect) {
        if (table !== descriptors) throw new RingError("an indirect table holds another");
        table = indirectTable(memory, address, size);
        base = 0;
        continue;
      }
      this.#add(address, size, (flags & DescriptorFlag.Write) !== 0);
      if (!(flags & DescriptorFlag.Next)) return;
      base = table.getUint16(base + 14, true) * DESCRIPTOR_SIZE;
    }
    throw new RingError(`a chain loops, or has more than ${MAX_CHAIN_LENGTH} descriptors`);
  }

  /** Appends the pieces of these bytes, which lie within one of the two parts. False unless all are in the guest's memory. */
  collect(offset: number, length: number, pieces: Uint8Array[]): boolean {
    const write = offset >= this.readable;
    for (let index = 0, start = 0; start < offset + length; index += 2) {
      const size = this.#extents[index + 1] as number;
      const from = Math.max(0, offset - start);
      const to = Math.min(size, offset + length - start);
      if (from < to && !this.#memory.collect((this.#extents[index] as number) + from, to - from, write, pieces)) {
        return false;
      }
      start += size;
    }
    return true;
  }

  /** Fills `target` from the start of the readable part, or returns false. */
  read(target: Uint8Array): boolean {
    if (target.length > this.readable) return false;
    for (let index = 0, done = 0; done < target.length; index += 2) {
      const size = Math.min(this.#extents[index + 1] as number, target.length - done);
      if (!this.#memory.copy(this.#extents[index] as number, size, target, done)) return false;
      done += size;
    }
    return true;
  }

  /** Of a chain that has a writable part. False if that byte is not in the guest's memory. */
  putLastByte(value: number): boolean {
    const last = this.#extents.length - 2;
    return this.#memory.putByte((this.#extents[last] as number) + (this.#extents[last + 1] as number) - 1, value);
  }

  markWritable(log: DirtyLog): void {
    for (let index = this.#extents.length - 2, left = this.writable; left > 0; index -= 2) {
      const size = this.#extents[index + 1] as number;
      log.mark(this.#extents[index] as number, size);
      left -= size;
    }
  }

  #add(address: number, size: number, writable: boolean): void {
    if (writable) this.writable += size;
    else if (this.writable === 0) this.readable += size;
    else throw new RingError("a readable descriptor follows a writable one");
    if (this.readable + this.writable > MAX_CHAIN_BYTES) throw new RingError("a chain holds 4 GiB or more");
    if (size > 0) this.#extents.push(address, size);
  }
}

export function asDataView(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function indirectTable(memory: GuestMemory, address: number, size: number): DataView {
  if (size % DESCRIPTOR_SIZE !== 0 || size > MAX_CHAIN_LENGTH * DESCRIPTOR_SIZE) {
    throw new RingError(`an indirect table has ${size} bytes`);
  }
  const table = memory.view(address, size, false) ?? memory.read(address, size);
  if (!table) throw new RingError("an indirect table lies outside the guest's memory");
  return asDataView(table);
}
