import { writevSync } from "node:fs";
import type { Socket } from "node:net";
import { KiB } from "../../../support/size.js";

const ROOM = 256 * KiB;
/** Up to this size, a copy costs less than one more piece in a write. */
const MOST_COPIED = 16 * KiB;
/** A header's bytes are copied sooner than `set` is called. */
const MOST_LOOPED = 32;

/** The handle is not documented. Without it all goes through the stream, which is merely slower. */
export type SocketWithHandle = Socket & { _handle?: { fd?: number } | null };

/** A connection holds a room only during its turn, so one mostly serves all. */
let spare: Buffer | undefined;

/** Gathers what one turn of the event loop sends on a connection, so that it goes out in one system call. */
export class Outbox {
  readonly #socket: SocketWithHandle;
  #pieces: Uint8Array[] = [];
  /** For each piece that is not a part of the room. */
  #whenSent: (() => void)[] = [];
  #room: Buffer | undefined;
  /** The part of the room that is filled and is no piece yet. */
  #start = 0;
  #end = 0;
  #length = 0;
  #gathering = false;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  /** Bytes that the kernel has not taken yet. */
  get length(): number {
    return this.#length + this.#socket.writableLength;
  }

  /** `bytes` must stay as they are until `sent` is called. Up to 16 KiB are free again at once. */
  add(bytes: Uint8Array, sent?: () => void): void {
    const { length } = bytes;
    if (length <= MOST_COPIED && this.#end + length > ROOM) this.flush();
    if (this.#length === 0 && !this.#gathering) process.nextTick(this.flush);
    this.#length += length;
    if (length > MOST_COPIED) {
      this.#endPiece();
      this.#pieces.push(bytes);
      if (sent) this.#whenSent.push(sent);
      return;
    }
    const [room, end] = [this.#room ?? this.#takeRoom(), this.#end];
    if (length > MOST_LOOPED) room.set(bytes, end);
    else for (let at = 0; at < length; at++) room[end + at] = bytes[at] as number;
    this.#end += length;
    sent?.();
  }

  /** Sends what `work` adds as soon as it returns, which saves waiting for the turn's end. */
  gather(work: () => void): void {
    this.#gathering = true;
    try {
      work();
    } finally {
      this.#gathering = false;
      this.flush();
    }
  }

  readonly flush = (): void => {
    if (this.#length === 0) return;
    this.#endPiece();
    const whenSent = this.#whenSent;
    const sent = (): void => {
      for (const tell of whenSent) tell();
    };
    const taken = this.#writeAtOnce();
    if (taken === this.#length) sent();
    else this.#queue(taken, sent);
    spare = this.#room ?? spare;
    this.#room = undefined;
    this.#pieces = [];
    this.#whenSent = [];
    this.#start = this.#end = this.#length = 0;
  };

  /** Goes past the stream while that is empty, and says how much the kernel took. */
  #writeAtOnce(): number {
    const socket = this.#socket;
    const fd = socket._handle?.fd ?? -1;
    if (fd < 0 || socket.connecting || !socket.writable || socket.writableLength > 0) return 0;
    try {
      return writevSync(fd, this.#pieces);
    } catch {
      // The stream waits for room, or meets the same fault and reports it.
      return 0;
    }
  }

  #queue(taken: number, sent: () => void): void {
    let skipped = taken;
    this.#socket.cork();
    for (const piece of this.#pieces) {
      const rest = piece.subarray(skipped);
      skipped -= piece.length - rest.length;
      const bytes = piece.buffer === this.#room?.buffer ? Buffer.from(rest) : rest;
      if (bytes.length > 0) this.#socket.write(bytes);
    }
    this.#socket.write("", sent);
    this.#socket.uncork();
  }

  #takeRoom(): Buffer {
    this.#room = spare ?? Buffer.allocUnsafeSlow(ROOM);
    spare = undefined;
    return this.#room;
  }

  #endPiece(): void {
    if (this.#room && this.#end > this.#start) this.#pieces.push(this.#room.subarray(this.#start, this.#end));
    this.#start = this.#end;
  }
}
