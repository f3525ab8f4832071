import { type Extent, extentIndex, type LockView } from "../siis/lock-view.js";
import { type DataBuffer, type Direction, slicePieces } from "./data-buffer.js";
import { CHUNK_SIZE } from "./scratch.js";
import { inSegment, SEGMENT_SIZE } from "./segments.js";

/** Walks a read or a write in chunks, each within one extent and one segment. */
export class Transfer {
  /** The chunk's first block, */
  lba: number;
  /** its place in the namespace, in bytes, */
  position = 0;
  /** and its size, which is 0 after the last one. */
  size = 0;
  extent: Extent;
  readonly view: LockView;
  readonly #blockSize: number;
  readonly #data: DataBuffer;
  readonly #direction: Direction;
  readonly #length: number;
  #done = 0;
  #mapped: readonly Uint8Array[] | undefined;

  constructor(view: LockView, lba: number, blocks: number, blockSize: number, data: DataBuffer, direction: Direction) {
    this.view = view;
    this.lba = lba;
    this.#blockSize = blockSize;
    this.#data = data;
    this.#direction = direction;
    this.#length = blocks * blockSize;
    this.extent = this.#findChunk();
  }

  /** Moves on to the next chunk if there is one, and the whole command has at most `size` bytes. */
  nextIfWithin(size: number): boolean {
    if (this.#length > size || this.#done + this.size === this.#length) return false;
    this.next();
    return true;
  }

  next(): void {
    this.#done += this.size;
    this.lba += this.size / this.#blockSize;
    this.size = 0;
    if (this.#done < this.#length) this.extent = this.#findChunk();
  }

  /** The host's memory for this chunk. All of the command's memory is checked before any of it is given. */
  pieces(): readonly Uint8Array[] {
    this.#mapped ??= this.#data.map(this.#length, this.#direction);
    return this.size === this.#length ? this.#mapped : slicePieces(this.#mapped, this.#done, this.size);
  }

  /** Call it after every wait: the host's memory may have moved or gone. */
  forgetPieces(): void {
    this.#mapped = undefined;
  }

  #findChunk(): Extent {
    const extent = this.view.extents[extentIndex(this.view, this.lba)];
    if (!extent || this.lba >= extent.end) throw new RangeError(`block ${this.lba} lies outside the lock view`);
    this.position = this.lba * this.#blockSize;
    const inExtent = (extent.end - this.lba) * this.#blockSize;
    const inFile = SEGMENT_SIZE - inSegment(this.position);
    this.size = Math.min(this.#length - this.#done, CHUNK_SIZE, inExtent, inFile);
    return extent;
  }
}
