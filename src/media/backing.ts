import type { Stretch } from "../files/folder.js";
import type { Pending } from "./media.js";

/** Where one namespace's ciphertext goes: its files, or a write cache in front of them. Every failure is a `MediaError`. */
export interface Backing {
  /** As `SparseFile.tryLend`. */
  tryLend?(position: number, length: number, use: (bytes: Uint8Array) => void): boolean;
  /** False means: call `read`. */
  tryRead(buffer: Uint8Array, position: number): boolean;
  read(buffer: Uint8Array, position: number): Promise<void>;
  /** False means: call `write`. `command` is all that the command writes, and one object for each of its chunks. */
  tryWrite(bytes: Uint8Array, position: number, command: Stretch): boolean;
  write(bytes: Uint8Array, position: number, command: Stretch): Promise<void>;
  punch(start: number, end: number): Promise<void>;
  /** Makes everything durable, or at least the stretches of `only`. */
  sync(only?: readonly Stretch[]): Pending;
  /** The parts that may hold other than zeros, by rising start. They may overlap. */
  written(): Promise<Stretch[]>;
  close(): Promise<void>;
}
