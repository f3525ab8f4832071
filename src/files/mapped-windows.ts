import { fstatSync } from "node:fs";
import { addon, type Mapping } from "../addon/addon.js";
import { KiB, MiB } from "../support/size.js";

const WINDOW_SIZE = 64 * MiB;
/** No processor's pages are smaller. */
const PAGE_SHIFT = Math.log2(4 * KiB);
/** Of all files together. Their pages are the page cache's, but 4 GiB of them take 8 MiB of page tables. */
const MOST_WINDOWS = 64;
/** Mapping and first touches cost more than a copy, so a window must be asked for this often before it is mapped. */
const MISSES_BEFORE_MAPPING = 16;

interface Window {
  readonly start: number;
  readonly mapping: Mapping;
  readonly bytes: ArrayBuffer;
  readonly length: number;
  /** In a file in memory, 1 for each page that is known to be no hole. */
  readonly present: Uint8Array | undefined;
  close(): void;
}

/** The oldest first. */
const everyWindow = new Set<Window>();

/** Reads of a file straight from the page cache, with no copy. Whatever goes wrong, an ordinary read is left to tell. */
export class MappedWindows {
  readonly #windows = new Map<number, Window>();
  #misses = 0;

  /** The pages of a file `inMemory` stay until they are punched out, so the kernel is asked about each only once. */
  constructor(
    private readonly fd: number,
    private readonly inMemory: boolean,
  ) {}

  /** False if `use` did not run, or if what it saw may not have been the file's bytes. */
  lend(position: number, length: number, use: (bytes: Uint8Array) => void): boolean {
    const window = this.#holding(position, length);
    if (!window) return false;
    use(new Uint8Array(window.bytes, position - window.start, length));
    if (window.mapping.isIntact()) return true;
    window.close();
    return false;
  }

  /** False may also mean that it is not known. */
  isResident(position: number, length: number): boolean {
    return this.#holding(position, length) !== undefined;
  }

  /** These bytes are becoming a hole. */
  forget(position: number, length: number): void {
    for (const { start, present } of this.#windows.values()) {
      const [from, to] = [Math.max(0, position - start), Math.min(WINDOW_SIZE, position + length - start)];
      if (from < to) present?.fill(0, from >> PAGE_SHIFT, ((to - 1) >> PAGE_SHIFT) + 1);
    }
  }

  close(): void {
    for (const window of this.#windows.values()) window.close();
  }

  #holding(position: number, length: number): Window | undefined {
    const index = Math.floor(position / WINDOW_SIZE);
    const offset = position - index * WINDOW_SIZE;
    let window = this.#windows.get(index);
    if (!window || offset + length > window.length) window = this.#map(index, offset + length);
    return window && holds(window, offset, length) ? window : undefined;
  }

  #map(index: number, least: number): Window | undefined {
    // Reads all over more than the windows hold would otherwise map one each.
    const patience = everyWindow.size < MOST_WINDOWS ? MISSES_BEFORE_MAPPING : MISSES_BEFORE_MAPPING ** 3;
    if (least > WINDOW_SIZE || ++this.#misses < patience) return undefined;
    this.#misses = 0;
    let mapping: Mapping;
    let length: number;
    try {
      length = Math.min(WINDOW_SIZE, fstatSync(this.fd).size - index * WINDOW_SIZE);
      if (length < least) return undefined;
      mapping = new (addon().Mapping)(this.fd, index * WINDOW_SIZE, length, false);
    } catch {
      return undefined;
    }
    const [oldest] = everyWindow;
    (this.#windows.get(index) ?? (everyWindow.size === MOST_WINDOWS ? oldest : undefined))?.close();
    const window: Window = {
      start: index * WINDOW_SIZE,
      mapping,
      bytes: mapping.window(0, length),
      length,
      present: this.inMemory ? new Uint8Array(WINDOW_SIZE >> PAGE_SHIFT) : undefined,
      close: () => {
        mapping.unmap();
        this.#windows.delete(index);
        everyWindow.delete(window);
      },
    };
    this.#windows.set(index, window);
    everyWindow.add(window);
    return window;
  }
}

function holds({ mapping, present }: Window, offset: number, length: number): boolean {
  const last = (offset + length - 1) >> PAGE_SHIFT;
  let page = offset >> PAGE_SHIFT;
  while (page <= last && present?.[page] === 1) page++;
  if (page > last) return true;
  if (!mapping.isResident(offset, length)) return false;
  present?.fill(1, page, last + 1);
  return true;
}
