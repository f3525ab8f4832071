import { KiB } from "../support/size.js";

/** Commands move in chunks of at most this, which stay in the processor's cache between the file and the cipher. */
export const CHUNK_SIZE = 128 * KiB;
/** Chunks that may wait for the disk at once. Further commands wait their turn and hold no memory meanwhile. */
export const MAX_CHUNKS = 128;

/** Lends buffers for ciphertext, first come, first served. */
export class Scratch {
  /** For work that ends before the event loop turns. */
  readonly immediate = new Uint8Array(CHUNK_SIZE);
  readonly #free: Uint8Array[] = [];
  readonly #waiting: ((buffer: Uint8Array) => void)[] = [];
  #made = 0;

  tryTake(): Uint8Array | undefined {
    if (this.#free.length > 0 || this.#made === MAX_CHUNKS) return this.#free.pop();
    this.#made++;
    return new Uint8Array(CHUNK_SIZE);
  }

  take(): Promise<Uint8Array> {
    return new Promise((resolve) => {
      const buffer = this.tryTake();
      if (buffer) resolve(buffer);
      else this.#waiting.push(resolve);
    });
  }

  give(buffer: Uint8Array): void {
    if (this.#waiting.length === 0) this.#free.push(buffer);
    else this.#waiting.shift()?.(buffer);
  }
}
