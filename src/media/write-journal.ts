// A kill can cut a write at any page. So one that must be whole or absent (AWUPF) is first put into a journal, from which
// the next power-on finishes it.
import { addon } from "../addon/addon.js";
import type { Stretch } from "../files/folder.js";
import { asNumber, bigLe, layout, le } from "../support/layout.js";
import { SerialQueue } from "../support/serial-queue.js";
import { type Backing, type BlockLayout, put, syncBoth } from "./backing.js";
import type { Pending } from "./media.js";
import { SEGMENT_SIZE, type Segments } from "./segments.js";

const PAGE_SIZE = 4096;
const CHECKSUM_SIZE = 4;

/** The bytes follow it. The checksum covers all that comes after itself. */
const header = layout(16, { checksum: le(0, CHECKSUM_SIZE), length: le(4, 4), position: asNumber(bigLe(8)) });

/** The journal holds one write, and only while that is under way. The caller lets no other overlap it meanwhile. */
export class WriteJournal implements Backing {
  readonly #turns = new SerialQueue();
  readonly #mostBytes: number;
  /** The journal may hold a write, which must be finished before anything else is done. */
  #unsettled = true;

  constructor(
    private readonly files: Backing,
    private readonly journal: Segments,
    private readonly blocks: BlockLayout,
  ) {
    this.#mostBytes = blocks.atomicBlocks * blocks.stride;
  }

  tryLend(position: number, length: number, use: (bytes: Uint8Array) => void): boolean {
    return !this.#unsettled && (this.files.tryLend?.(position, length, use) ?? false);
  }

  tryRead(buffer: Uint8Array, position: number): boolean {
    return !this.#unsettled && this.files.tryRead(buffer, position);
  }

  async read(buffer: Uint8Array, position: number): Promise<void> {
    await this.#settled();
    await this.files.read(buffer, position);
  }

  tryWrite(bytes: Uint8Array, position: number): boolean {
    return !this.#unsettled && !this.#needsJournal(bytes, position) && this.files.tryWrite(bytes, position);
  }

  async write(bytes: Uint8Array, position: number): Promise<void> {
    if (this.#needsJournal(bytes, position)) return this.#turns.run(() => this.#writeThroughJournal(bytes, position));
    await this.#settled();
    await this.files.write(bytes, position);
  }

  async punch(start: number, end: number): Promise<void> {
    await this.#settled();
    await this.files.punch(start, end);
  }

  /** An entry that outlived a flush on the disk would undo the writes after it. */
  async sync(): Promise<void> {
    await this.#settled();
    await syncBoth(this.files, this.journal);
  }

  async written(): Promise<Stretch[]> {
    await this.#settled();
    return this.files.written();
  }

  async close(): Promise<void> {
    await Promise.all([this.files.close(), this.journal.close()]);
  }

  #needsJournal({ length }: Uint8Array, position: number): boolean {
    const { blockSize, stride } = this.blocks;
    if (length <= stride || length > this.#mostBytes) return false;
    return stride > blockSize || (position % PAGE_SIZE) + length > PAGE_SIZE;
  }

  /** A write that the disk refuses has failed, and is not kept for later. */
  async #writeThroughJournal(bytes: Uint8Array, position: number): Promise<void> {
    await this.#settle();
    const entry = Buffer.concat([header.encode({ length: bytes.length, position }), bytes]);
    header.write(entry, { checksum: addon().crc32c(entry.subarray(CHECKSUM_SIZE)) });
    await put(this.journal, entry, 0);
    try {
      await this.#writeInPlace(bytes, position);
    } finally {
      await this.#clear(entry.length);
    }
  }

  #settled(): Pending {
    return this.#unsettled ? this.#turns.run(() => this.#settle()) : undefined;
  }

  /** Call it in turn. */
  async #settle(): Promise<void> {
    if (!this.#unsettled) return;
    const content = Buffer.alloc(header.size + this.#mostBytes);
    await this.journal.read(content, 0);
    const { checksum, length, position } = header.decode(content);
    const entry = content.subarray(0, header.size + length);
    if (length > 0 && checksum === addon().crc32c(entry.subarray(CHECKSUM_SIZE))) {
      await this.#writeInPlace(entry.subarray(header.size), position);
    }
    const used = content.findLastIndex((byte) => byte !== 0) + 1;
    if (used > 0) await this.#clear(used);
    this.#unsettled = false;
  }

  /** All of it, so that no copy of a block outlives the block. */
  async #clear(length: number): Promise<void> {
    try {
      await put(this.journal, Buffer.alloc(length), 0);
    } catch (error) {
      this.#unsettled = true;
      throw error;
    }
  }

  /** It may cross from one file into the next. */
  async #writeInPlace(bytes: Uint8Array, position: number): Promise<void> {
    const fileSize = (SEGMENT_SIZE / this.blocks.blockSize) * this.blocks.stride;
    const inFirst = fileSize - (position % fileSize);
    await put(this.files, bytes.subarray(0, inFirst), position);
    if (inFirst < bytes.length) await put(this.files, bytes.subarray(inFirst), position + inFirst);
  }
}
