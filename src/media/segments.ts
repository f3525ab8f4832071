import { constants } from "node:os";
import type { Folder, SparseFile, Stretch } from "../files/folder.js";
import { errorCode, errorMessage } from "../support/errors.js";
import { TiB } from "../support/size.js";
import type { Backing } from "./backing.js";
import { MediaError, type Pending } from "./media.js";

/** Part of the folder's format. ext4 cannot hold a file of 16 TiB, nor one of 4 TiB with 1 KiB blocks. */
export const SEGMENT_SIZE = TiB;

/** What a set of files holds. The names of those that hold the blocks do not say so. */
type Content = "blocks" | "metadata" | "journal";

function segmentName(id: number, content: Content, index: number): string {
  return content === "blocks" ? `media-${id}-${index}.bin` : `media-${id}-${content}-${index}.bin`;
}

export function parseSegmentName(name: string): { id: number; content: string; index: number } | undefined {
  const [, id, content = "blocks", index] = /^media-(\d+)-(?:(metadata|journal)-)?(\d{1,4})\.bin$/.exec(name) ?? [];
  return id === undefined ? undefined : { id: Number(id), content, index: Number(index) };
}

interface Segment {
  readonly file: SparseFile;
  dirty: boolean;
}

/**
 * One namespace's ciphertext, in sparse files that are made when first written. No read or write may cross from one to the
 * next. Every failure is a `MediaError`.
 */
export class Segments implements Backing {
  readonly #folder: Folder;
  readonly #id: number;
  readonly #content: Content;
  /** Null for a file known to be absent. */
  readonly #segments: (Segment | null)[] = [];
  /** A process that was killed may have left writes, and names, that are not yet durable. */
  #inheritedChanges = true;
  #unsyncedNames = false;
  #syncing: Promise<void> | undefined;
  #nextSync: Promise<void> | undefined;
  #lostWrites: MediaError | undefined;

  constructor(folder: Folder, id: number, content: Content = "blocks") {
    this.#folder = folder;
    this.#id = id;
    this.#content = content;
  }

  tryLend(position: number, length: number, use: (bytes: Uint8Array) => void): boolean {
    return this.#segments[indexOf(position)]?.file.tryLend?.(inSegment(position), length, use) ?? false;
  }

  tryRead(buffer: Uint8Array, position: number): boolean {
    try {
      const segment = this.#existing(indexOf(position));
      if (!segment) buffer.fill(0);
      return !segment || segment.file.tryRead(buffer, inSegment(position));
    } catch (error) {
      throw failure("read", error);
    }
  }

  async read(buffer: Uint8Array, position: number): Promise<void> {
    try {
      const segment = this.#existing(indexOf(position));
      if (segment) await segment.file.read(buffer, inSegment(position));
      else buffer.fill(0);
    } catch (error) {
      throw failure("read", error);
    }
  }

  tryWrite(bytes: Uint8Array, position: number): boolean {
    try {
      const segment = this.#created(indexOf(position));
      segment.dirty = true;
      return segment.file.tryWrite(bytes, inSegment(position));
    } catch (error) {
      throw failure("write", error);
    }
  }

  async write(bytes: Uint8Array, position: number): Promise<void> {
    try {
      const segment = this.#created(indexOf(position));
      await segment.file.write(bytes, inSegment(position));
      segment.dirty = true;
    } catch (error) {
      throw failure("write", error);
    }
  }

  async punch(start: number, end: number): Promise<void> {
    try {
      for (let index = indexOf(start); index * SEGMENT_SIZE < end; index++) {
        const segment = this.#existing(index);
        if (!segment) continue;
        const from = Math.max(0, start - index * SEGMENT_SIZE);
        await segment.file.punch(from, Math.min(SEGMENT_SIZE, end - index * SEGMENT_SIZE) - from);
        segment.dirty = true;
      }
    } catch (error) {
      throw failure("write", error);
    }
  }

  /** Those who ask while a sync runs share the next one, since the one that runs may have missed their writes. */
  sync(): Pending {
    if (this.#syncing) {
      const again = (): Pending => {
        this.#nextSync = undefined;
        return this.#syncing ?? this.sync();
      };
      this.#nextSync ??= this.#syncing.then(again, again);
      return this.#nextSync;
    }
    const changed = this.#inheritedChanges || this.#unsyncedNames || this.#segments.some((segment) => segment?.dirty);
    if (!changed && !this.#lostWrites) return undefined;
    this.#syncing = this.#syncAll().finally(() => {
      this.#syncing = undefined;
    });
    return this.#syncing;
  }

  async written(): Promise<Stretch[]> {
    try {
      await this.#openAll();
      return this.#segments.flatMap((segment, index) => {
        const base = index * SEGMENT_SIZE;
        return segment?.file.written().map(({ start, end }) => ({ start: base + start, end: base + end })) ?? [];
      });
    } catch (error) {
      throw failure("read", error);
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.#syncing, this.#nextSync]);
    await Promise.all(this.#segments.map((segment) => segment?.file.close()));
  }

  async #syncAll(): Promise<void> {
    try {
      if (this.#inheritedChanges) await this.#adoptInheritedFiles();
      await Promise.all(this.#segments.map((segment) => segment?.dirty && this.#syncFile(segment)));
      if (this.#unsyncedNames) await this.#syncNames();
    } catch (error) {
      throw failure("write", error);
    }
    if (this.#lostWrites) throw this.#lostWrites;
  }

  async #openAll(): Promise<void> {
    for (const found of (await this.#folder.list()).map(parseSegmentName)) {
      if (found?.id === this.#id && found.content === this.#content) this.#existing(found.index);
    }
  }

  async #adoptInheritedFiles(): Promise<void> {
    await this.#openAll();
    for (const segment of this.#segments) {
      if (!segment) continue;
      segment.dirty = true;
      this.#unsyncedNames = true;
    }
    this.#inheritedChanges = false;
  }

  /** Linux reports a failed writeback once and drops the data, so no later sync may claim that all is durable. */
  async #syncFile(segment: Segment): Promise<void> {
    segment.dirty = false;
    try {
      await segment.file.sync();
    } catch (error) {
      const { kind, message } = failure("write", error);
      this.#lostWrites ??= new MediaError(kind, `${message}; writes may be lost, so flushes fail until a power cycle`);
    }
  }

  async #syncNames(): Promise<void> {
    this.#unsyncedNames = false;
    try {
      await this.#folder.sync();
    } catch (error) {
      this.#unsyncedNames = true;
      throw error;
    }
  }

  #existing(index: number): Segment | null {
    if (this.#segments[index] === undefined) {
      const file = this.#folder.openIfPresent(segmentName(this.#id, this.#content, index));
      this.#segments[index] = file ? { file, dirty: false } : null;
    }
    return this.#segments[index];
  }

  #created(index: number): Segment {
    if (!this.#segments[index]) {
      this.#segments[index] = { file: this.#folder.open(segmentName(this.#id, this.#content, index)), dirty: false };
      this.#unsyncedNames = true;
    }
    return this.#segments[index];
  }
}

function indexOf(position: number): number {
  return Math.floor(position / SEGMENT_SIZE);
}

/** As `%` would give, which is slow on numbers this large. */
export function inSegment(position: number): number {
  return position - indexOf(position) * SEGMENT_SIZE;
}

function failure(kind: "read" | "write", error: unknown): MediaError {
  // Node 20 has no name for EDQUOT.
  const overQuota = (error as NodeJS.ErrnoException).errno === -constants.errno.EDQUOT;
  const full = overQuota || ["ENOSPC", "EDQUOT", "EFBIG"].includes(errorCode(error) ?? "");
  const what = full ? "is full" : `failed to ${kind}`;
  return new MediaError(full ? "no-space" : kind, `the backing disk ${what} (${errorMessage(error)})`);
}
