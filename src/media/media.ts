import type { Stretch } from "../files/folder.js";
import type { LockView } from "../siis/lock-view.js";
import type { DataBuffer } from "./data-buffer.js";

/** Undefined when the work is already done, so that the common case costs no promise. */
export type Pending = Promise<void> | undefined;

/** The backing disk is full or failing. */
export class MediaError extends Error {
  constructor(
    readonly kind: "no-space" | "read" | "write",
    reason: string,
  ) {
    super(reason);
  }
}

/**
 * One namespace's blocks. The caller has checked bounds and locks. Failures are thrown or rejected: `MediaError`, or
 * whatever the `DataBuffer` threw.
 *
 * Where blocks have metadata, `metadata` holds that of each in turn. A read leaves alone the share of a block that has
 * none: one that is deallocated, or was written without any or under another key, or that the shadow MBR hides.
 */
export interface Media {
  read(view: LockView, lba: number, blocks: number, data: DataBuffer, metadata?: Uint8Array): Pending;
  write(view: LockView, lba: number, blocks: number, data: DataBuffer, metadata?: Uint8Array): Pending;
  /** The blocks read as zeros afterwards. */
  deallocate(lba: number, blocks: number): Pending;
  /** Makes every completed write and deallocation durable. */
  flush(): Pending;
  /** The same for these blocks, as Force Unit Access asks. Others may stay in the write cache. */
  flushBlocks(ranges: readonly { lba: number; blocks: number }[]): Pending;
  /** In order, the bytes of the namespace that may be other than deallocated, as whole blocks. */
  written(): Promise<Stretch[]>;
  /** Waits for the operations under way, without flushing. */
  close(): Promise<void>;
}

/** All namespaces' blocks. An `id` names one set of files; a new id starts with every block deallocated. */
export interface MediaPool {
  open(id: number, blockSize: number, metadataSize?: number): Media;
  /** Removes the files of every other id. */
  keepOnly(ids: readonly number[]): Promise<void>;
  /** Call it before `open`. The count makes each power loss take other blocks than the last. */
  powerOn(powerCycles: number): void;
  /** Drops what the write cache holds, and returns the number of blocks lost. No operation may be under way. */
  powerOff(): number;
}
