// A block and its metadata lie in two files, and a kill can cut either write at any page. So a block's entry in the
// metadata file has two slots, the newest metadata and that before it, each with a checksum of the ciphertext that it
// belongs to. The entry is written first, and a read takes the slot that fits the block as it finds it.
import { addon } from "../../addon/addon.js";
import type { Stretch } from "../../files/folder.js";
import { type Backing, put, syncBoth } from "../backing.js";
import type { Pending } from "../media.js";
import type { Segments } from "../segments.js";

const CHECKSUM_SIZE = 4;

/** Shows the two files as one of records: each block's ciphertext, and then its metadata's. It takes whole records. */
export class PairedFiles implements Backing {
  readonly #recordSize: number;
  readonly #slotSize: number;
  /** A power of two, so that no entry lies across two pages, nor across two sectors. */
  readonly #entrySize: number;
  readonly #deallocated: Buffer;

  constructor(
    private readonly blocks: Segments,
    private readonly entries: Segments,
    private readonly blockSize: number,
    private readonly sealedSize: number,
  ) {
    this.#recordSize = blockSize + sealedSize;
    this.#slotSize = sealedSize + CHECKSUM_SIZE;
    this.#entrySize = 2 ** Math.ceil(Math.log2(2 * this.#slotSize));
    this.#deallocated = Buffer.alloc(blockSize);
  }

  tryRead(): boolean {
    return false;
  }

  async read(records: Uint8Array, position: number): Promise<void> {
    const count = records.length / this.#recordSize;
    const { blocks, entries } = await this.#load(position / this.#recordSize, count);
    records.fill(0);
    for (let index = 0; index < count; index++) {
      const block = nth(blocks, index, this.blockSize);
      const slot = this.#slotFor(block, nth(entries, index, this.#entrySize));
      records.set(block, index * this.#recordSize);
      if (slot) records.set(slot.subarray(0, this.sealedSize), index * this.#recordSize + this.blockSize);
    }
  }

  tryWrite(): boolean {
    return false;
  }

  async write(records: Uint8Array, position: number): Promise<void> {
    const lba = position / this.#recordSize;
    const count = records.length / this.#recordSize;
    const { blocks, entries } = await this.#load(lba, count);
    for (let index = 0; index < count; index++) {
      const record = nth(records, index, this.#recordSize);
      const block = nth(blocks, index, this.blockSize);
      const entry = nth(entries, index, this.#entrySize);
      const slot = this.#slotFor(block, entry);
      if (slot) entry.set(slot, this.#slotSize);
      else entry.fill(0);
      block.set(record.subarray(0, this.blockSize));
      entry.set(record.subarray(this.blockSize));
      entry.writeUInt32LE(addon().crc32c(block), this.sealedSize);
    }
    await put(this.entries, entries, lba * this.#entrySize);
    await put(this.blocks, blocks, lba * this.blockSize);
  }

  /** The blocks go first, since a deallocated one has no metadata whatever its entry holds. */
  async punch(start: number, end: number): Promise<void> {
    const [first, after] = [start / this.#recordSize, end / this.#recordSize];
    await this.blocks.punch(first * this.blockSize, after * this.blockSize);
    await this.entries.punch(first * this.#entrySize, after * this.#entrySize);
  }

  sync(): Pending {
    return syncBoth(this.entries, this.blocks);
  }

  async written(): Promise<Stretch[]> {
    return (await this.blocks.written()).map(({ start, end }) => ({
      start: Math.floor(start / this.blockSize) * this.#recordSize,
      end: Math.ceil(end / this.blockSize) * this.#recordSize,
    }));
  }

  async close(): Promise<void> {
    await Promise.all([this.blocks.close(), this.entries.close()]);
  }

  async #load(lba: number, count: number): Promise<{ blocks: Buffer; entries: Buffer }> {
    const blocks = await load(this.blocks, count * this.blockSize, lba * this.blockSize);
    return { blocks, entries: await load(this.entries, count * this.#entrySize, lba * this.#entrySize) };
  }

  /**
   * Undefined for a deallocated block. If neither slot fits, the file was damaged or the host lost power: the block
   * then gets the newest, whose guard will tell.
   */
  #slotFor(block: Buffer, entry: Buffer): Buffer | undefined {
    if (block[0] === 0 && block.equals(this.#deallocated)) return undefined;
    const checksum = addon().crc32c(block);
    const fits = (slot: number): boolean => entry.readUInt32LE(slot * this.#slotSize + this.sealedSize) === checksum;
    return nth(entry, !fits(0) && fits(1) ? 1 : 0, this.#slotSize);
  }
}

function nth<Bytes extends Uint8Array>(bytes: Bytes, index: number, size: number): Bytes {
  return bytes.subarray(index * size, (index + 1) * size) as Bytes;
}

async function load(files: Segments, length: number, position: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(length);
  if (!files.tryRead(bytes, position)) await files.read(bytes, position);
  return bytes;
}
