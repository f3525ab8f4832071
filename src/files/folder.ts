/** Bytes from `start` up to `end`. */
export interface Stretch {
  readonly start: number;
  readonly end: number;
}

/**
 * A sparse file. Reading past its end gives zeros. Written data is durable only after `sync`, and a new file's name only
 * after its folder's `sync`. Failures are errors with a system call's `code`.
 */
export interface SparseFile {
  /** Fills `buffer` at once if that cannot stall. False means: call `read`. */
  tryRead(buffer: Uint8Array, position: number): boolean;
  /** Shows `use` the bytes where they lie, if that pays and cannot stall. False means: read them, even if `use` has run. */
  tryLend?(position: number, length: number, use: (bytes: Uint8Array) => void): boolean;
  read(buffer: Uint8Array, position: number): Promise<void>;
  /** Writes all of `bytes` at once if that is unlikely to stall. False means: call `write`. */
  tryWrite(bytes: Uint8Array, position: number): boolean;
  write(bytes: Uint8Array, position: number): Promise<void>;
  /** Makes the bytes read as zeros and gives their space back. */
  punch(position: number, length: number): Promise<void>;
  /** In order, the parts that may hold something other than zeros. */
  written(): Stretch[];
  sync(): Promise<void>;
  /** Waits for the operations under way. */
  close(): Promise<void>;
}

/** The flat folder that holds all that a drive remembers: on disk, or in memory. */
export interface Folder {
  /** Where it is, for messages. */
  readonly location: string;
  list(): Promise<string[]>;
  /** Opens a file, making an empty one if there is none. */
  open(name: string): SparseFile;
  openIfPresent(name: string): SparseFile | undefined;
  /** The whole of a file, or undefined if there is none. Refuses one of more than `limit` bytes. */
  readWhole(name: string, limit: number): Promise<Buffer | undefined>;
  rename(from: string, to: string): Promise<void>;
  /** Removing a file that is not there is no error. */
  remove(name: string): Promise<void>;
  /** Makes creations, renames and removals durable. */
  sync(): Promise<void>;
}
