import { closeSync } from "node:fs";
import { addon, PollEvent, type Watcher, WOULD_BLOCK } from "../../addon/addon.js";
import { errorCode, errorMessage } from "../../support/errors.js";
import { KiB, MiB } from "../../support/size.js";

/** How a protocol cuts the stream into messages. */
export interface Framing {
  readonly headerSize: number;
  readonly maxMessageSize: number;
  /** The size, header included, of the message whose header starts at `base`. */
  messageSize(bytes: Buffer, base: number): number;
}

interface Receiver {
  /**
   * A private copy of one whole message. To keep a descriptor, remove it from the array before returning: those left in
   * it are closed. Throwing drops the connection.
   */
  message(bytes: Buffer, descriptors: number[]): void;
  /** Called once, whoever closed. `fault` says what went wrong, unless one end simply left. */
  closed(fault: string | undefined): void;
}

/** Above any message of vhost-user (8) or vfio-user (one for each interrupt vector), and the kernel's own limit. */
const MAX_DESCRIPTORS = 253;
/** A peer that leaves this much unread is dropped. */
export const MAX_UNSENT_BYTES = 16 * MiB;
const RECEIVE_SIZE = 16 * KiB;
const PEER_LEFT = ["EPIPE", "ECONNRESET"];

interface Unsent {
  bytes: Uint8Array;
  descriptors: readonly number[];
  /** To be closed once the peer has it, or has gone. */
  owned?: number;
}

/** Messages with descriptors over a connected Unix socket, which it owns. It never blocks. */
export class Channel {
  readonly #fd: number;
  readonly #framing: Framing;
  readonly #receiver: Receiver;
  readonly #watcher: Watcher;
  readonly #unsent: Unsent[] = [];
  #unsentBytes = 0;
  #input = Buffer.allocUnsafeSlow(RECEIVE_SIZE);
  #start = 0;
  #end = 0;
  /** They belong to the message that holds the last byte received. */
  #descriptors: number[] = [];
  #watching = 0;
  #paused = false;
  #delivering = false;
  #closed = false;

  constructor(fd: number, framing: Framing, receiver: Receiver) {
    this.#fd = fd;
    this.#framing = framing;
    this.#receiver = receiver;
    this.#watcher = new (addon().Watcher)(fd, (events) => this.#guarded(() => this.#ready(events)));
    this.#updateWatcher();
  }

  /** Neither `bytes` nor the descriptors are taken over, and both must stay as they are until the peer has them. */
  send(bytes: Uint8Array, descriptors: readonly number[] = []): void {
    if (!this.#closed) this.#enqueue({ bytes, descriptors });
  }

  /** As `send`, but it takes the descriptor over. */
  sendAndClose(bytes: Uint8Array, fd: number): void {
    if (this.#closed) closeSync(fd);
    else this.#enqueue({ bytes, descriptors: [fd], owned: fd });
  }

  /** Holds messages back until `resume`. */
  pause(): void {
    this.#paused = true;
    this.#updateWatcher();
  }

  resume(): void {
    this.#paused = false;
    this.#guarded(() => this.#deliver());
  }

  close(fault?: string): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#watcher.close();
    for (const fd of [this.#fd, ...this.#descriptors.splice(0)]) closeSync(fd);
    for (const { owned } of this.#unsent.splice(0)) if (owned !== undefined) closeSync(owned);
    this.#receiver.closed(fault);
  }

  #enqueue(message: Unsent): void {
    this.#unsent.push(message);
    this.#unsentBytes += message.bytes.length;
    this.#guarded(() => this.#flush());
  }

  #guarded(step: () => void): void {
    if (this.#closed) return;
    try {
      step();
      this.#updateWatcher();
    } catch (error) {
      this.close(PEER_LEFT.includes(errorCode(error) ?? "") ? undefined : errorMessage(error));
    }
  }

  /** A peer that does not read its replies gets no more requests served. */
  #updateWatcher(): void {
    const whenSent = this.#paused ? PollEvent.HungUp : PollEvent.Readable;
    const events = this.#unsent.length > 0 ? PollEvent.Writable : whenSent;
    if (this.#closed || events === this.#watching) return;
    this.#watching = events;
    this.#watcher.watch(events);
  }

  #ready(events: number): void {
    // An error has stopped the watcher, yet what the peer sent before it left may still be unread.
    if (events & PollEvent.HungUp) this.#watching = 0;
    if (this.#unsent.length > 0) this.#flush();
    else if (!this.#paused) this.#receive();
    else if (events & PollEvent.HungUp) this.close();
  }

  #flush(): void {
    for (let next = this.#unsent[0]; next; next = this.#unsent[0]) {
      const sent = addon().send(this.#fd, next.bytes, next.descriptors);
      if (sent === WOULD_BLOCK) break;
      this.#unsentBytes -= sent;
      if (next.owned !== undefined) closeSync(next.owned);
      if (sent === next.bytes.length) this.#unsent.shift();
      else this.#unsent[0] = { bytes: next.bytes.subarray(sent), descriptors: [] };
    }
    if (this.#unsentBytes > MAX_UNSENT_BYTES) throw new Error("the peer does not read what it is sent");
  }

  #receive(): void {
    // Stop at the end of a message whose descriptors have come, so that they are not taken for the next one's.
    const wanted = this.#wanted();
    if (this.#start > 0) this.#moveTo(this.#input);
    if (wanted > this.#input.length) this.#moveTo(Buffer.allocUnsafeSlow(wanted));
    const room = this.#descriptors.length > 0 ? this.#input.subarray(0, wanted) : this.#input;
    const received = addon().receive(this.#fd, room, this.#end, this.#descriptors);
    if (received === WOULD_BLOCK) return;
    if (this.#descriptors.length > MAX_DESCRIPTORS) throw new Error("a message came with too many descriptors");
    if (received === 0) this.close(this.#end > 0 ? "the peer left in the middle of a message" : undefined);
    this.#end += received;
    this.#deliver();
  }

  #moveTo(input: Buffer<ArrayBuffer>): void {
    if (this.#end > this.#start) this.#input.copy(input, 0, this.#start, this.#end);
    this.#input = input;
    this.#end -= this.#start;
    this.#start = 0;
  }

  /** The size of the next message, or of its header while that is incomplete. */
  #wanted(): number {
    const { headerSize, maxMessageSize } = this.#framing;
    if (this.#end - this.#start < headerSize) return headerSize;
    const size = this.#framing.messageSize(this.#input, this.#start);
    if (size >= headerSize && size <= maxMessageSize) return size;
    throw new Error(`a message claims ${size} bytes, and only ${headerSize} to ${maxMessageSize} are possible`);
  }

  #deliver(): void {
    if (this.#delivering) return;
    this.#delivering = true;
    while (!this.#closed && !this.#paused) {
      const size = this.#wanted();
      if (this.#end - this.#start < size) break;
      const bytes = Buffer.allocUnsafe(size);
      this.#start += this.#input.copy(bytes, 0, this.#start, this.#start + size);
      const descriptors = this.#start === this.#end ? this.#descriptors.splice(0) : [];
      try {
        this.#receiver.message(bytes, descriptors);
      } finally {
        for (const fd of descriptors) closeSync(fd);
      }
    }
    this.#delivering = false;
  }
}
