import { closeSync, constants, openSync } from "node:fs";
import { addon } from "../addon/addon.js";
import { errorCode } from "../support/errors.js";
import { KiB, MiB } from "../support/size.js";
import { UnderWay } from "../support/under-way.js";
import type { SparseFile, Stretch } from "./folder.js";
import { MappedWindows } from "./mapped-windows.js";
import { dataStretches } from "./sparse-copy.js";
import { WritePace } from "./write-pace.js";

const OWNER_ONLY = 0o600;
/** On a disk, copying less than this costs no more than asking whether its pages are there. */
const LEAST_LENT = 16 * KiB;
const PAGE_SIZE = 4 * KiB;

/** Throws ENOENT if there is no such file and `create` is false. */
export function openDiskFile(path: string, { create }: { create: boolean }): SparseFile {
  return new DiskFile(openSync(path, constants.O_RDWR | (create ? constants.O_CREAT : 0), OWNER_ONLY));
}

interface Batch {
  readonly buffers: Uint8Array[];
  readonly positions: number[];
  readonly errors: Promise<(Error | undefined)[]>;
}

class DiskFile implements SparseFile {
  readonly #native = addon();
  readonly #fd: number;
  /** Only a file in memory can be touched without asking the kernel not to wait. */
  readonly #noWait: boolean;
  readonly #windows: MappedWindows;
  /** Absent where a write may wait on a network or another process, however quick those before it were. */
  readonly #pace: WritePace | undefined;
  /** overlayfs and FUSE refuse every read that may not wait. */
  #readsAtOnce = true;
  #sizeLimit = this.#native.fileSizeLimit();
  readonly #underWay = new UnderWay();
  /** Writes that go to a thread together, once the batch before them is done. */
  #gathering: Batch | undefined;
  #lastBatch: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;

  constructor(fd: number) {
    this.#fd = fd;
    const storage = this.#native.storageOf(fd);
    this.#noWait = storage !== "memory";
    this.#windows = new MappedWindows(fd, storage === "memory");
    this.#pace = storage === "local" ? new WritePace() : undefined;
  }

  tryLend(position: number, length: number, use: (bytes: Uint8Array) => void): boolean {
    const pays = length >= LEAST_LENT || !this.#noWait || !this.#readsAtOnce;
    return pays && !this.#closing && this.#windows.lend(position, length, use);
  }

  tryRead(buffer: Uint8Array, position: number): boolean {
    this.#checkOpen();
    this.#readsAtOnce = this.#native.readAt(this.#fd, buffer, position, this.#noWait);
    return this.#readsAtOnce;
  }

  async read(buffer: Uint8Array, position: number): Promise<void> {
    this.#checkOpen();
    await this.#underWay.track(this.#native.readLater(this.#fd, buffer, position));
  }

  tryWrite(bytes: Uint8Array, position: number): boolean {
    this.#checkWritable(position + bytes.length);
    // Work on another thread may hold the file's lock, and must not be overtaken.
    if (!this.#underWay.isIdle) return false;
    if (!this.#pace?.isQuick || !this.#needsNoRead(position, bytes.length))
      return this.#native.writeAt(this.#fd, bytes, position, this.#noWait);
    const started = performance.now();
    this.#native.writeAt(this.#fd, bytes, position, false);
    this.#pace.sawInline(started, performance.now());
    return true;
  }

  async write(bytes: Uint8Array, position: number): Promise<void> {
    this.#checkWritable(position + bytes.length);
    this.#gathering ??= this.#newBatch();
    const { buffers, positions, errors } = this.#gathering;
    const index = buffers.push(bytes) - 1;
    positions.push(position);
    const error = (await errors)[index];
    if (error) throw error;
  }

  async punch(position: number, length: number): Promise<void> {
    this.#checkOpen();
    if (length === 0) return;
    await this.#underWay.track(this.#punch(position, length).finally(() => this.#windows.forget(position, length)));
  }

  written(): Stretch[] {
    this.#checkOpen();
    return [...dataStretches(this.#fd)];
  }

  async sync(): Promise<void> {
    this.#checkOpen();
    await this.#underWay.track(this.#native.syncData(this.#fd));
  }

  close(): Promise<void> {
    this.#windows.close();
    this.#closing ??= this.#underWay.settled().then(() => closeSync(this.#fd));
    return this.#closing;
  }

  /** Writing part of a page that is not in the cache would first read it from the disk. */
  #needsNoRead(position: number, length: number): boolean {
    const isWholePages = (position & (PAGE_SIZE - 1)) === 0 && (length & (PAGE_SIZE - 1)) === 0;
    return isWholePages || this.#windows.isResident(position, length);
  }

  #newBatch(): Batch {
    const buffers: Uint8Array[] = [];
    const positions: number[] = [];
    const start = async (): Promise<(Error | undefined)[]> => {
      this.#gathering = undefined;
      const started = performance.now();
      const errors = await this.#native.writeMany(this.#fd, buffers, positions);
      this.#pace?.sawBatch(started, performance.now(), buffers.length);
      return errors;
    };
    const errors = this.#underWay.track(this.#lastBatch.then(start, start));
    this.#lastBatch = errors;
    return { buffers, positions, errors };
  }

  async #punch(position: number, length: number): Promise<void> {
    try {
      await this.#native.punchHole(this.#fd, position, length);
    } catch (error) {
      if (errorCode(error) !== "ENOTSUP" && errorCode(error) !== "ENOSYS") throw error;
      await this.#overwriteWithZeros(position, position + length);
    }
  }

  async #overwriteWithZeros(start: number, end: number): Promise<void> {
    const zeros = Buffer.alloc(Math.min(MiB, end - start));
    for (let data = this.#native.nextData(this.#fd, start); data && data.start < end; ) {
      const size = Math.min(zeros.length, data.end - data.start, end - data.start);
      const [error] = await this.#native.writeMany(this.#fd, [zeros.subarray(0, size)], [data.start]);
      if (error) throw error;
      data = this.#native.nextData(this.#fd, data.start + size);
    }
  }

  /** The descriptor's number may by now be another file's. */
  #checkOpen(): void {
    if (this.#closing) throw Object.assign(new Error("EBADF: the file is closed"), { code: "EBADF" });
  }

  /** A full disk stops a write between pages, but RLIMIT_FSIZE would stop it anywhere, tearing a block. */
  #checkWritable(end: number): void {
    this.#checkOpen();
    if (end <= this.#sizeLimit) return;
    this.#sizeLimit = this.#native.fileSizeLimit();
    if (end > this.#sizeLimit) throw Object.assign(new Error("EFBIG: file too large, write"), { code: "EFBIG" });
  }
}
