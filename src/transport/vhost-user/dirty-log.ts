import { addon, type Mapping } from "../../addon/addon.js";
import { GiB, KiB } from "../../support/size.js";

const LOG_PAGE_SIZE = 4 * KiB;
/** Enough for addresses up to 64 TiB. */
const MAX_LOG_SIZE = 2 * GiB;

/** The front-end's bitmap of the pages that it must send again in a migration (vhost-user, "Migration"). */
export class DirtyLog {
  /** VHOST_F_LOG_ALL. Each ring says for itself whether its used ring is logged. */
  coversBuffers = false;
  #mapping: Mapping | undefined;
  #bits: Uint8Array | undefined;

  /** `overrun` hears of the first address of a write that the log is too short for. */
  constructor(private readonly overrun: (address: number) => void) {}

  /** Puts this log in place of the old one, or throws and changes nothing. The descriptor stays the caller's. */
  replace(fd: number, offset: number, size: number): void {
    if (size > MAX_LOG_SIZE) throw new Error(`a dirty log has ${size} bytes, and at most ${MAX_LOG_SIZE} are taken`);
    const mapping = new (addon().Mapping)(fd, offset, size, true);
    this.clear();
    this.#mapping = mapping;
    this.#bits = new Uint8Array(mapping.window(0, size));
  }

  clear(): void {
    this.#mapping?.unmap();
    this.#mapping = this.#bits = undefined;
  }

  /** Call it after the write. Before it, the front-end could clear the bit and still send the old contents. */
  mark(address: number, length: number): void {
    const bits = this.#bits;
    if (!bits) return;
    const pages = 8 * bits.length;
    const end = Math.ceil((address + length) / LOG_PAGE_SIZE);
    if (end > pages) this.overrun(Math.max(address, pages * LOG_PAGE_SIZE));
    for (let page = Math.floor(address / LOG_PAGE_SIZE), last = Math.min(end, pages); page < last; ) {
      const first = page % 8;
      const count = Math.min(8 - first, last - page);
      Atomics.or(bits, (page - first) / 8, ((1 << count) - 1) << first);
      page += count;
    }
  }
}
