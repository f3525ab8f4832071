import { KiB, MiB } from "../../support/size.js";

const MIN_SIZE = 4 * KiB;
const MAX_KEPT_BYTES = 16 * MiB;

/** Buffers for commands' data. Fresh memory costs a page fault for every 4 KiB, which is more than encrypting it. */
export class BufferPool {
  /** By size, which is a power of two. */
  readonly #free = new Map<number, Buffer[]>();
  #keptBytes = 0;

  /** At least `length` bytes, which still hold another command's data. */
  take(length: number): Buffer {
    const size = Math.max(MIN_SIZE, 2 ** (32 - Math.clz32(length - 1)));
    const buffer = this.#free.get(size)?.pop();
    if (buffer) this.#keptBytes -= size;
    return buffer ?? Buffer.allocUnsafeSlow(size);
  }

  give(buffer: Buffer): void {
    const size = buffer.length;
    if (this.#keptBytes + size > MAX_KEPT_BYTES) {
      // What is kept may be of sizes that nobody asks for any more.
      this.#free.clear();
      this.#keptBytes = 0;
    }
    this.#keptBytes += size;
    const free = this.#free.get(size);
    if (free) free.push(buffer);
    else this.#free.set(size, [buffer]);
  }
}
