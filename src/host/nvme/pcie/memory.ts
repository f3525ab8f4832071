import { closeSync } from "node:fs";
import { addon, type Mapping } from "../../../addon/addon.js";
import { PAGE_SIZE } from "../../../nvme/spec/registers.js";
import { UserError } from "../../../support/errors.js";
import { formatSize } from "../../../support/size.js";

/** Above 4 GiB, so that both halves of every address matter. */
export const MEMORY_BASE: number = 2 ** 32;

const ADDRESS_SIZE = 8;
const ADDRESSES_PER_PAGE = PAGE_SIZE / ADDRESS_SIZE;

export function encodeAddresses(...addresses: number[]): Buffer {
  const bytes = Buffer.alloc(ADDRESS_SIZE * addresses.length);
  for (const [index, address] of addresses.entries()) bytes.writeBigUInt64LE(BigInt(address), ADDRESS_SIZE * index);
  return bytes;
}

/** A command's data pointer. */
export function prps(first: number, second = 0): Buffer {
  return encodeAddresses(first, second);
}

/** The host's RAM: a file that the device maps too, so nothing read from it is trusted. */
export class HostMemory {
  readonly region: { readonly address: number; readonly size: number; readonly fd: number };
  /** For the dwords that must be read and written in order. */
  readonly words: Uint32Array;
  readonly #ram: ArrayBuffer;
  readonly #mapping: Mapping;
  /** 1 for each page that is in use. */
  readonly #used: Buffer;

  constructor(size: number) {
    this.region = { address: MEMORY_BASE, size, fd: addon().createMemoryFile(size) };
    this.#mapping = new (addon().Mapping)(this.region.fd, 0, size, true);
    this.#ram = this.#mapping.window(0, size);
    this.words = new Uint32Array(this.#ram);
    this.#used = Buffer.alloc(size / PAGE_SIZE);
  }

  /** The address of zeroed pages. */
  allocate(size: number): number {
    const pages = Math.ceil(size / PAGE_SIZE);
    const first = this.#used.indexOf(Buffer.alloc(pages));
    if (first < 0) throw new UserError(`the commands under way need more than ${formatSize(this.region.size)}`);
    this.#used.fill(1, first, first + pages);
    const address = MEMORY_BASE + first * PAGE_SIZE;
    this.bytes(address, pages * PAGE_SIZE).fill(0);
    return address;
  }

  /** Wipes the pages too, since they may have held a PIN. */
  release(address: number, size: number): void {
    const first = (address - MEMORY_BASE) / PAGE_SIZE;
    this.#used.fill(0, first, first + Math.ceil(size / PAGE_SIZE));
    this.bytes(address, size).fill(0);
  }

  releaseAll(): void {
    this.#used.fill(0);
  }

  holds(address: number, length: number): boolean {
    return address >= MEMORY_BASE && address + length <= MEMORY_BASE + this.region.size;
  }

  /** A view, not a copy. */
  bytes(address: number, length: number): Buffer {
    return Buffer.from(this.#ram, address - MEMORY_BASE, length);
  }

  /** The data pointer to these pages. `lists` is room for `prpListSize` bytes. */
  pointerTo([first = 0, ...rest]: readonly number[], lists: number): Buffer {
    if (rest.length <= 1) return prps(first, rest[0]);
    for (let list = lists; rest.length > 0; list += PAGE_SIZE) {
      // The last entry of a full page leads to the next list.
      const entries =
        rest.length > ADDRESSES_PER_PAGE
          ? [...rest.splice(0, ADDRESSES_PER_PAGE - 1), list + PAGE_SIZE]
          : rest.splice(0);
      encodeAddresses(...entries).copy(this.bytes(list, PAGE_SIZE));
    }
    return prps(first, lists);
  }

  close(): void {
    this.#mapping.unmap();
    closeSync(this.region.fd);
  }
}

/** The pages of a buffer that starts one. */
export function pagesOf(address: number, length: number): number[] {
  return Array.from({ length: Math.ceil(length / PAGE_SIZE) }, (_, page) => address + page * PAGE_SIZE);
}

export function prpListSize(pages: number): number {
  return pages <= 2 ? 0 : Math.ceil((pages - 1) / (ADDRESSES_PER_PAGE - 1)) * PAGE_SIZE;
}
