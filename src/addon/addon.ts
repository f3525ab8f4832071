// The native addon's typed surface. A failed system call throws an Error with `code` and `errno`, as `node:fs` does.
// Descriptors are plain numbers, close-on-exec, and closed with `closeSync`.
import { loadAddon } from "./load.js";

/** Bits of `Watcher.watch`, and of its callback's argument. */
export const PollEvent = { Readable: 1, Writable: 2, HungUp: 4 } as const;

/** What a non-blocking call returns in place of blocking. */
export const WOULD_BLOCK = -1;

/** Calls back from the event loop for as long as a descriptor is ready. Close it before its descriptor. */
export interface Watcher {
  /** Replaces the `PollEvent`s of interest; 0 pauses. After an error the callback gets every bit, and watching stops. */
  watch(events: number): void;
  close(): void;
}

/** Part of a file, mapped and shared. If the file shrinks under it, the whole mapping turns into private zeros. */
export interface Mapping {
  /** At most 2 GiB. */
  window(offset: number, length: number): ArrayBuffer;
  /** Whether these bytes, at most 1 MiB, can be touched without waiting for a disk or filling a hole. */
  isResident(offset: number, length: number): boolean;
  /** False once it has turned into zeros. */
  isIntact(): boolean;
  /** Detaches every window, so that views of them become empty. */
  unmap(): void;
}

/**
 * AES-256-XTS whose data unit is the block and whose tweak is the LBA, little-endian. The pieces may split blocks. They
 * are arguments because Node-API is slow to index an array.
 */
export interface XtsKey {
  /** Fills the start of `ciphertext` with as many bytes as the pieces hold. */
  encrypt(ciphertext: Uint8Array, lba: number, blockSize: number, ...pieces: Uint8Array[]): void;
  /** Fills the pieces from the start of `ciphertext`. A block of zeros stays zeros. */
  decrypt(ciphertext: Uint8Array, lba: number, blockSize: number, ...pieces: Uint8Array[]): void;
}

export interface Addon {
  readonly Watcher: new (fd: number, ready: (events: number) => void) => Watcher;
  /** The descriptor may be closed afterwards. Writes to a mapping that is not `writable` never reach the file. */
  readonly Mapping: new (
    fd: number,
    offset: number,
    length: number,
    writable: boolean,
  ) => Mapping;
  /** It uses the processor's wide AES instructions where there are any, unless `opensslOnly`. */
  readonly XtsKey: new (
    key: Uint8Array,
    opensslOnly?: boolean,
  ) => XtsKey;

  // Unix stream sockets, all non-blocking.
  listen(path: string): number;
  connect(path: string): number;
  /** A descriptor, or WOULD_BLOCK. */
  accept(listener: number): number;
  /** Bytes sent, or WOULD_BLOCK. The descriptors travel with the first byte. */
  send(fd: number, bytes: Uint8Array, descriptors: readonly number[]): number;
  /** Bytes put into `buffer` from `offset` on, 0 at the end, or WOULD_BLOCK. Appends what was passed to `descriptors`. */
  receive(fd: number, buffer: Uint8Array, offset: number, descriptors: number[]): number;

  createEvent(): number;
  /** Adds one to an eventfd. Never blocks or fails, whatever kind of descriptor a peer passed as one. */
  signalEvent(fd: number): void;
  /** Takes an eventfd's count without blocking: 0 if there is none, -1 if the descriptor will never give one. */
  drainEvent(fd: number): number;
  createMemoryFile(size: number): number;

  /** Takes an exclusive flock, held until the descriptor closes. False if another has it. */
  tryLock(fd: number): boolean;
  /** Where the file lies: in memory (tmpfs), on a known file system of a local disk, or elsewhere (NFS, FUSE). */
  storageOf(fd: number): "memory" | "local" | "other";
  /** The process's RLIMIT_FSIZE. */
  fileSizeLimit(): number;
  /** Fills `buffer`, with zeros past the file's end. With `noWait`, false if that would wait for the disk. */
  readAt(fd: number, buffer: Uint8Array, position: number, noWait: boolean): boolean;
  /** With `noWait`, false if writing would wait for the disk; some whole pages may have been written. */
  writeAt(fd: number, bytes: Uint8Array, position: number, noWait: boolean): boolean;
  /** Writes each buffer at its position, in order, off the thread. Gives each one's error, or undefined. */
  writeMany(fd: number, buffers: readonly Uint8Array[], positions: readonly number[]): Promise<(Error | undefined)[]>;
  /** `readAt`, off the thread. */
  readLater(fd: number, buffer: Uint8Array, position: number): Promise<void>;
  /** fdatasync, off the thread. */
  syncData(fd: number): Promise<void>;
  /** Off the thread. Rejects with ENOTSUP where the file system has no holes. */
  punchHole(fd: number, position: number, length: number): Promise<void>;
  /** The first stretch of data at or after `position` (SEEK_DATA, SEEK_HOLE), if any. */
  nextData(fd: number, position: number): { start: number; end: number } | undefined;

  /** Off the thread. Resolves with what the call returned. */
  ioctl(fd: number, request: number): Promise<number>;
  /** The kernel may change `argument`. The address of `data` (0 if empty) is first put into it at `pointerOffset`, and so for `second`. */
  ioctl(
    fd: number,
    request: number,
    argument: Uint8Array,
    data: Uint8Array,
    pointerOffset: number,
    second?: Uint8Array,
    secondOffset?: number,
  ): Promise<number>;

  /** CRC-32C. To go on over more bytes, pass the result so far as `previous`. */
  crc32c(bytes: Uint8Array, previous?: number): number;
}

let loaded: Addon | undefined;

/** Loads the addon on first use, and builds it if the install did not. OPALDRIVE_ADDON names another build of it. */
export function addon(): Addon {
  loaded ??= loadAddon() as Addon;
  return loaded;
}
