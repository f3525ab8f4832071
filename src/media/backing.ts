import type { Stretch } from "../files/folder.js";
import type { Pending } from "./media.js";

export interface BlockLayout {
  readonly blockSize: number;
  /** The bytes of a backing that each block takes: more than its size if it has metadata. */
  readonly stride: number;
  /** A write of up to so many blocks is never torn. It reaches the backing in one piece. */
  readonly atomicBlocks: number;
}

/** Where one namespace's ciphertext goes: its files, or a write cache in front of them. Every failure is a `MediaError`. */
export interface Backing {
  /** As `SparseFile.tryLend`. */
  tryLend?(position: number, length: number, use: (bytes: Uint8Array) => void): boolean;
  /** False means: call `read`. */
  tryRead(buffer: Uint8Array, position: number): boolean;
  read(buffer: Uint8Array, position: number): Promise<void>;
  /** False means: call `write`. */
  tryWrite(bytes: Uint8Array, position: number): boolean;
  write(bytes: Uint8Array, position: number): Promise<void>;
  punch(start: number, end: number): Promise<void>;
  /** Makes everything durable, or at least the stretches of `only`. */
  sync(only?: readonly Stretch[]): Pending;
  /** The parts that may hold other than zeros, by rising start. They may overlap. */
  written(): Promise<Stretch[]>;
  close(): Promise<void>;
}

export function put(backing: Backing, bytes: Uint8Array, position: number): Pending {
  return backing.tryWrite(bytes, position) ? undefined : backing.write(bytes, position);
}

/** It waits for both, even if one fails. */
export function syncBoth(one: Backing, other: Backing): Pending {
  const syncs = [one.sync(), other.sync()];
  return syncs.some(Boolean) ? Promise.allSettled(syncs).then(async () => void (await Promise.all(syncs))) : undefined;
}
