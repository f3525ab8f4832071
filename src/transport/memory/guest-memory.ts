import { addon, type Mapping } from "../../addon/addon.js";
import { fillPieces } from "../../media/data-buffer.js";
import { errorMessage } from "../../support/errors.js";
import { GiB, TiB } from "../../support/size.js";
import { hex } from "../../support/text.js";

/** The cure for a client that keeps the guest's RAM to itself. */
export const HOW_TO_SHARE =
  "start QEMU with -object memory-backend-memfd,id=ram,size=SIZE,share=on -machine memory-backend=ram (SIZE as in -m)";

/** QEMU has at most 512 memory slots for vhost-user; with an IOMMU, vfio-user maps many small ranges. */
export const MAX_REGIONS = 4096;
/** Keeps a peer from using up the process's address space. */
const MAX_MAPPED_BYTES = 16 * TiB;
/** Windows start this far apart and are twice as long, so that anything up to this size lies within one. */
const WINDOW_STRIDE = GiB;
/** Some processors fault on an atomic access that is not aligned. */
const ALIGNMENT = 8;

/** A region that cannot be added. */
export class GuestMemoryError extends Error {}

interface RegionSpec {
  /** Guest physical. */
  readonly address: number;
  readonly size: number;
  /** Stays the caller's, who may close it at once. */
  readonly fd: number;
  readonly offset: number;
  readonly writable: boolean;
}

interface Region {
  readonly address: number;
  readonly end: number;
  readonly writable: boolean;
  readonly mapping: Mapping;
  readonly windows: Window[];
}

interface Window {
  readonly buffer: ArrayBuffer;
  readonly bytes: Uint8Array;
}

/** A guest's RAM. Views of a region become empty when it is removed, so a stale one can do no harm. */
export class GuestMemory {
  /** Sorted by address. */
  #regions: Region[] = [];
  #generation = 0;

  /** Changes with every change of the regions: views that were kept must then be fetched again. */
  get generation(): number {
    return this.#generation;
  }

  /** Throws `GuestMemoryError`. */
  add({ address, size, fd, offset, writable }: RegionSpec): void {
    const end = address + size;
    const refusal = (why: string): Error => new GuestMemoryError(`the memory region at 0x${hex(address)} ${why}`);
    if (address < 0 || size <= 0 || !Number.isSafeInteger(end)) throw refusal("is empty or out of range");
    if (offset % ALIGNMENT !== 0) throw refusal("starts at a misaligned place in its file");
    if (this.#regions.some((other) => other.address < end && address < other.end)) throw refusal("overlaps another");
    if (this.#regions.length >= MAX_REGIONS) throw refusal(`is one more than the limit of ${MAX_REGIONS}`);
    const total = this.#regions.reduce((sum, other) => sum + other.end - other.address, size);
    if (total > MAX_MAPPED_BYTES) throw refusal("makes the guest's memory too large");
    try {
      const mapping = new (addon().Mapping)(fd, offset, size, writable);
      this.#regions.push({ address, end, writable, mapping, windows: [] });
    } catch (error) {
      throw refusal(`cannot be mapped (${errorMessage(error)})`);
    }
    this.#regions.sort((one, other) => one.address - other.address);
    this.#generation++;
  }

  /** Puts these regions in place of all others, or throws and changes nothing. */
  replace(specs: readonly RegionSpec[]): void {
    let unwanted = this.#regions;
    this.#regions = [];
    try {
      for (const spec of specs) this.add(spec);
    } catch (error) {
      [this.#regions, unwanted] = [unwanted, this.#regions];
      throw error;
    } finally {
      for (const region of unwanted) region.mapping.unmap();
      this.#generation++;
    }
  }

  /** Removes the regions that lie wholly within the range, and counts them. */
  remove(address: number, size: number): number {
    const isInside = (region: Region): boolean => region.address >= address && region.end <= address + size;
    const removed = this.#regions.filter(isInside);
    this.#regions = this.#regions.filter((region) => !isInside(region));
    for (const region of removed) region.mapping.unmap();
    this.#generation++;
    return removed.length;
  }

  clear(): void {
    this.replace([]);
  }

  /** Up to 1 GiB that lies within one region, as for a ring. Undefined if it does not, or may not be written. */
  view(address: number, length: number, write: boolean): Buffer | undefined {
    const region = this.#find(address, write);
    if (!region || !(length >= 0 && length <= Math.min(WINDOW_STRIDE, region.end - address))) return undefined;
    const offset = address - region.address;
    return Buffer.from(windowAt(region, offset).buffer, inWindow(offset), length);
  }

  /** Appends a range's pieces, one for each region that it crosses. False if part is missing or may not be written. */
  collect(address: number, length: number, write: boolean, pieces: Uint8Array[]): boolean {
    for (let done = 0; done < length; ) {
      const region = this.#find(address + done, write);
      if (!region) return false;
      const offset = address + done - region.address;
      const size = Math.min(length - done, region.end - address - done, WINDOW_STRIDE);
      pieces.push(new Uint8Array(windowAt(region, offset).buffer, inWindow(offset), size));
      done += size;
    }
    return true;
  }

  /** A private copy of a range, which may cross regions. */
  read(address: number, length: number): Buffer | undefined {
    const pieces: Uint8Array[] = [];
    return this.collect(address, length, false, pieces) ? Buffer.concat(pieces, length) : undefined;
  }

  /** Copies a few bytes, which may cross regions, into `target` from `at` on. It costs less than a view would. */
  copy(address: number, length: number, target: Uint8Array, at: number): boolean {
    for (let done = 0; done < length; ) {
      const region = this.#find(address + done, false);
      if (!region) return false;
      const offset = address + done - region.address;
      const { bytes } = windowAt(region, offset);
      const end = Math.min(length, region.end - address);
      for (let from = inWindow(offset); done < end; ) target[at + done++] = bytes[from++] as number;
    }
    return true;
  }

  putByte(address: number, value: number): boolean {
    const region = this.#find(address, true);
    if (!region) return false;
    windowAt(region, address - region.address).bytes[inWindow(address - region.address)] = value;
    return true;
  }

  /** Writes all of `bytes`, or nothing. */
  write(address: number, bytes: Uint8Array): boolean {
    const pieces: Uint8Array[] = [];
    if (!this.collect(address, bytes.length, true, pieces)) return false;
    fillPieces(pieces, bytes);
    return true;
  }

  #find(address: number, write: boolean): Region | undefined {
    let low = 0;
    let high = this.#regions.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      const region = this.#regions[middle] as Region;
      if (address >= region.end) low = middle + 1;
      else if (address >= region.address) return write && !region.writable ? undefined : region;
      else high = middle;
    }
    return undefined;
  }
}

function windowAt(region: Region, offset: number): Window {
  const index = Math.floor(offset / WINDOW_STRIDE);
  let window = region.windows[index];
  if (!window) {
    const start = index * WINDOW_STRIDE;
    const buffer = region.mapping.window(start, Math.min(2 * WINDOW_STRIDE, region.end - region.address - start));
    window = { buffer, bytes: new Uint8Array(buffer) };
    region.windows[index] = window;
  }
  return window;
}

/** As `%` would give, which is slow on numbers this large. */
function inWindow(offset: number): number {
  return offset & (WINDOW_STRIDE - 1);
}
