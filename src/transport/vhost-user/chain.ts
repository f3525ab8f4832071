import type { GuestMemory } from "../memory/guest-memory.js";
import { DESCRIPTOR_SIZE, DescriptorFlag, readQuad } from "./virtio.js";

/** Twice what the device asks a driver to keep to. It also ends a chain that loops. */
export const MAX_CHAIN_LENGTH = 256;
const MAX_CHAIN_BYTES = 2 ** 32 - 1;

/** The driver broke the ring's rules, so that not even a status can be given. */
export class RingError extends Error {}

/** Buffers in guest memory, taken as one run of bytes. It keeps addresses, never views, so memory may change under it. */
export class Buffers {
  length = 0;
  /** Each buffer's address, then its size. */
  readonly #extents: number[] = [];
  readonly #memory: GuestMemory;
  readonly #writable: boolean;

  constructor(memory: GuestMemory, writable: boolean) {
    this.#memory = memory;
    this.#writable = writable;
  }

  add(address: number, size: number): void {
    this.#extents.push(address, size);
    this.length += size;
  }

  /** Undefined unless all of these bytes are there, and in the guest's memory. */
  pieces(offset: number, length: number): Uint8Array[] | undefined {
    if (offset + length > this.length) return undefined;
    const pieces: Uint8Array[] = [];
    for (let index = 0, start = 0; start < offset + length; index += 2) {
      const address = this.#extents[index] as number;
      const size = this.#extents[index + 1] as number;
      const from = Math.max(0, offset - start);
      const to = Math.min(size, offset + length - start);
      if (from < to && !this.#memory.collect(address + from, to - from, this.#writable, pieces)) return undefined;
      start += size;
    }
    return pieces;
  }

  /** Fills `target`, or returns false. */
  read(offset: number, target: Uint8Array): boolean {
    const pieces = this.pieces(offset, target.length);
    let done = 0;
    for (const piece of pieces ?? []) {
      target.set(piece, done);
      done += piece.length;
    }
    return pieces !== undefined;
  }
}

/** A private copy of one descriptor chain. */
export interface Chain {
  readonly head: number;
  readonly readable: Buffers;
  readonly writable: Buffers;
}

/** Virtio 1.2, 2.7.5. Throws `RingError`. */
export function readChain(memory: GuestMemory, descriptors: Buffer, head: number): Chain {
  const readable = new Buffers(memory, false);
  const writable = new Buffers(memory, true);
  let table = descriptors;
  let base = head * DESCRIPTOR_SIZE;
  for (let count = 0; count <= MAX_CHAIN_LENGTH; count++) {
    if (base >= table.length) throw new RingError("a descriptor lies outside its table");
    const address = readQuad(table, base);
    const size = table.readUInt32LE(base + 8);
    const flags = table.readUInt16LE(base + 12);
    if (flags & DescriptorFlag.Indirect) {
      if (table !== descriptors) throw new RingError("an indirect table holds another");
      table = indirectTable(memory, address, size);
      base = 0;
      continue;
    }
    if (flags & DescriptorFlag.Write) writable.add(address, size);
    else if (writable.length === 0) readable.add(address, size);
    else throw new RingError("a readable descriptor follows a writable one");
    if (readable.length + writable.length > MAX_CHAIN_BYTES) throw new RingError("a chain holds 4 GiB or more");
    if (!(flags & DescriptorFlag.Next)) return { head, readable, writable };
    base = table.readUInt16LE(base + 14) * DESCRIPTOR_SIZE;
  }
  throw new RingError(`a chain loops, or has more than ${MAX_CHAIN_LENGTH} descriptors`);
}

function indirectTable(memory: GuestMemory, address: number, size: number): Buffer {
  if (size % DESCRIPTOR_SIZE !== 0 || size > MAX_CHAIN_LENGTH * DESCRIPTOR_SIZE) {
    throw new RingError(`an indirect table has ${size} bytes`);
  }
  const table = memory.view(address, size, false) ?? memory.read(address, size);
  if (!table) throw new RingError("an indirect table lies outside the guest's memory");
  return table;
}
