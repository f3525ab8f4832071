import { PAGE_SIZE } from "../../nvme/spec/registers.js";
import type { GuestMemory } from "../memory/guest-memory.js";

/** One page, seen two ways. A Buffer moves a dword byte by byte, so what the host may look at meanwhile takes `dwords`. */
export interface Page {
  readonly bytes: Buffer;
  readonly dwords: Uint32Array;
}

/** Whole pages of the guest that the controller keeps using, such as a queue. They may come and go, one by one. */
export class SharedPages {
  readonly #memory: GuestMemory;
  readonly #address: number;
  readonly #writable: boolean;
  #pages: (Page | undefined)[] = [];
  #generation = -1;

  constructor(memory: GuestMemory, address: number, writable: boolean) {
    this.#memory = memory;
    this.#address = address;
    this.#writable = writable;
  }

  /** The page that holds the byte at `offset`, if it is mapped now. */
  at(offset: number): Page | undefined {
    if (this.#generation !== this.#memory.generation) {
      this.#generation = this.#memory.generation;
      this.#pages = [];
    }
    const index = Math.floor(offset / PAGE_SIZE);
    this.#pages[index] ??= this.#resolve(this.#address + index * PAGE_SIZE);
    return this.#pages[index];
  }

  covers(size: number): boolean {
    for (let offset = 0; offset < size; offset += PAGE_SIZE) if (!this.at(offset)) return false;
    return true;
  }

  #resolve(address: number): Page | undefined {
    const bytes = address % PAGE_SIZE === 0 ? this.#memory.view(address, PAGE_SIZE, this.#writable) : undefined;
    return bytes && { bytes, dwords: new Uint32Array(bytes.buffer, bytes.byteOffset, PAGE_SIZE / 4) };
  }
}
