import { KiB, MiB } from "../../support/size.js";

const MIN_SIZE = 4 * KiB;
const MAX_KEPT_BYTES = 16 * MiB;

/** The least power of two that holds so many bytes. */
function exponentFor(length: number): number {
  return 32 - Math.clz32(Math.max(MIN_SIZE, length) - 1);
}

/** Buffers for commands' data. Fresh memory costs a page fault for every 4 KiB, which is more than encrypting it. */
export class BufferPool {
  /** By the exponent of their size. */
  readonly #free: Buffer[][] = Array.from({ length: 32 }, () => []);
  #keptBytes = 0;

  /** At least `length` bytes, which still hold another command's data. */
  take(length: number): Buffer {
    const exponent = exponentFor(length);
    const buffer = this.#free[exponent]?.pop();
    if (buffer) this.#keptBytes -= buffer.length;
    return buffer ?? Buffer.allocUnsafeSlow(2 ** exponent);
  }

  give(buffer: Buffer): void {
    if (this.#keptBytes + buffer.length > MAX_KEPT_BYTES) {
      // What is kept may be of sizes that nobody asks for any more.
      for (const free of this.#free) free.length = 0;
      this.#keptBytes = 0;
    }
    this.#keptBytes += buffer.length;
    this.#free[exponentFor(buffer.length)]?.push(buffer);
  }
}
