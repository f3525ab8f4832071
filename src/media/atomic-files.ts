// A kill can cut a write to a file at any page. So a write that must not be torn goes to a journal first, and whoever
// opens the files next makes it again if the journal still holds it.
import { addon } from "../addon/addon.js";
import type { Stretch } from "../files/folder.js";
import { asNumber, bigLe, layout, le } from "../support/layout.js";
import { SerialQueue } from "../support/serial-queue.js";
import type { Backing } from "./backing.js";
import type { Pending } from "./media.js";
import type { Segments } from "./segments.js";

/** The bytes follow it. The checksum covers all after itself, so a record that was cut is no record. */
const recordHeader = layout(16, { checksum: le(0, 4), length: le(4, 4), position: asNumber(bigLe(8)) });
const CHECKSUM_SIZE = 4;

export class AtomicFiles implements Backing {
  /** The journal holds one write at a time. */
  readonly #turns = new SerialQueue();
  /** False while the journal may hold a write that is not under way. Nothing else may happen until it has been made. */
  #settled = false;

  /** Each block takes `stride` bytes, and a command of up to `limit` bytes is kept whole. */
  constructor(
    private readonly files: Backing,
    private readonly journal: Segments,
    private readonly stride: number,
    private readonly limit: number,
  ) {}

  tryLend(position: number, length: number, use: (bytes: Uint8Array) => void): boolean {
    return this.#settled && this.files.tryLend?.(position, length, use) === true;
  }

  tryRead(buffer: Uint8Array, position: number): boolean {
    return this.#settled && this.files.tryRead(buffer, position);
  }

  async read(buffer: Uint8Array, position: number): Promise<void> {
    await this.#settle();
    await this.files.read(buffer, position);
  }

  tryWrite(bytes: Uint8Array, position: number, command: Stretch): boolean {
    return this.#settled && !this.#isAtomic(bytes, command) && this.files.tryWrite(bytes, position, command);
  }

  async write(bytes: Uint8Array, position: number, command: Stretch): Promise<void> {
    if (this.#isAtomic(bytes, command)) return this.#turns.run(() => this.#writeWhole(bytes, position));
    await this.#settle();
    await this.files.write(bytes, position, command);
  }

  async punch(start: number, end: number): Promise<void> {
    await this.#settle();
    await this.files.punch(start, end);
  }

  /** The journal too, or a record that was cleared could come back and undo a later write. */
  async sync(): Promise<void> {
    await this.#settle();
    await this.files.sync();
    await this.journal.sync();
  }

  async written(): Promise<Stretch[]> {
    await this.#settle();
    return this.files.written();
  }

  async close(): Promise<void> {
    await Promise.all([this.files.close(), this.journal.close()]);
  }

  #isAtomic(bytes: Uint8Array, { start, end }: Stretch): boolean {
    return bytes.length > this.stride && end - start <= this.limit;
  }

  #settle(): Pending {
    return this.#settled ? undefined : this.#turns.run(() => this.#redo());
  }

  async #writeWhole(bytes: Uint8Array, position: number): Promise<void> {
    await this.#redo();
    const record = Buffer.concat([recordHeader.encode({ length: bytes.length, position }), bytes]);
    recordHeader.write(record, { checksum: checksumOf(record) });
    try {
      await put(this.journal, record, 0);
      await put(this.files, bytes, position);
      // All of it, so that no copy of a block outlives the block.
      await put(this.journal, Buffer.alloc(record.length), 0);
    } catch (error) {
      this.#settled = false;
      await this.#discard();
      throw error;
    }
  }

  async #redo(): Promise<void> {
    if (this.#settled) return;
    const found = Buffer.alloc(recordHeader.size + this.limit);
    await this.journal.read(found, 0);
    const { checksum, length, position } = recordHeader.decode(found);
    const record = found.subarray(0, recordHeader.size + length);
    const fits = length > 0 && length <= this.limit && length % this.stride === 0 && position % this.stride === 0;
    if (fits && checksum === checksumOf(record)) await put(this.files, record.subarray(recordHeader.size), position);
    if (found.some(Boolean)) await this.#discard();
    this.#settled = true;
  }

  /** Slower than writing zeros, but it works on a full disk. */
  async #discard(): Promise<void> {
    await this.journal.punch(0, recordHeader.size + this.limit);
    this.#settled = true;
  }
}

function checksumOf(record: Buffer): number {
  return addon().crc32c(record.subarray(CHECKSUM_SIZE));
}

function put(files: Backing, bytes: Uint8Array, start: number): Pending {
  const command = { start, end: start + bytes.length };
  return files.tryWrite(bytes, start, command) ? undefined : files.write(bytes, start, command);
}
