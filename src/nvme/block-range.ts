import { setImmediate } from "node:timers/promises";
import type { DataBuffer } from "../media/data-buffer.js";
import { BACKGROUND_CHUNK_SIZE } from "./limits.js";

export interface BlockRange {
  readonly lba: number;
  readonly blocks: number;
}

/** Blocks that an I/O command touches. */
export interface Footprint {
  readonly reads: readonly BlockRange[];
  readonly writes: readonly BlockRange[];
}

/** For blocks that pass through the drive's own memory, not the host's. */
export function ownData(bytes: Buffer): DataBuffer {
  return { map: (length) => [bytes.subarray(0, length)] };
}

/** The pieces of a range, each in a turn of the event loop of its own. */
export async function* chunksOf({ lba, blocks }: BlockRange, blockSize: number): AsyncGenerator<BlockRange> {
  const step = BACKGROUND_CHUNK_SIZE / blockSize;
  for (let done = 0; done < blocks; done += step) {
    await setImmediate();
    yield { lba: lba + done, blocks: Math.min(step, blocks - done) };
  }
}
