import type { Writable } from "node:stream";
import { KiB } from "../../../support/size.js";

const ROOM = 128 * KiB;
/** Up to this size, a copy costs less than one more piece in a write to the stream. */
const MOST_COPIED = 16 * KiB;

interface Piece {
  readonly bytes: Uint8Array;
  readonly sent?: (() => void) | undefined;
}

/** The last room that a stream has finished with. A connection holds one only during its turn. */
let spare: Buffer | undefined;

/** Gathers what one turn of the event loop sends on a connection, so that it goes out in one system call. */
export class Outbox {
  readonly #stream: Writable;
  readonly #pieces: Piece[] = [];
  #room: Buffer | undefined;
  /** The part of the room that is filled and is no piece yet. */
  #start = 0;
  #end = 0;
  #length = 0;

  constructor(stream: Writable) {
    this.#stream = stream;
  }

  /** Bytes that the kernel has not taken yet. */
  get length(): number {
    return this.#length + this.#stream.writableLength;
  }

  /** `bytes` must stay as they are until `sent` is called. Up to 16 KiB are free again at once. */
  add(bytes: Uint8Array, sent?: () => void): void {
    const copies = bytes.length <= MOST_COPIED;
    if (copies && this.#end + bytes.length > ROOM) this.flush();
    if (this.#length === 0) process.nextTick(this.flush);
    this.#length += bytes.length;
    if (!copies) {
      this.#endPiece();
      this.#pieces.push({ bytes, sent });
      return;
    }
    if (!this.#room) [this.#room, spare] = [spare ?? Buffer.allocUnsafeSlow(ROOM), undefined];
    this.#room.set(bytes, this.#end);
    this.#end += bytes.length;
    sent?.();
  }

  readonly flush = (): void => {
    if (this.#length === 0) return;
    this.#endPiece();
    const [stream, room, pieces] = [this.#stream, this.#room, this.#pieces.splice(0)];
    this.#room = undefined;
    this.#start = this.#end = this.#length = 0;
    // A peer that does not read must not be able to pin a whole room with each few bytes.
    const backedUp = stream.writableLength > 0;
    stream.cork();
    for (const { bytes, sent } of pieces) {
      stream.write(backedUp && bytes.buffer === room?.buffer ? Buffer.from(bytes) : bytes, sent);
    }
    stream.uncork();
    if (room && (backedUp || stream.writableLength === 0)) spare = room;
  };

  #endPiece(): void {
    if (this.#room && this.#end > this.#start)
      this.#pieces.push({ bytes: this.#room.subarray(this.#start, this.#end) });
    this.#start = this.#end;
  }
}
