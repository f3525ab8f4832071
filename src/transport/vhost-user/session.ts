import { errorMessage } from "../../support/errors.js";
import type { Log } from "../../support/log.js";
import { Channel } from "../socket/channel.js";
import type { Client } from "../socket/listener.js";
import { Backend, type DoorParts, type Reply } from "./backend.js";
import { ReadOnlyConfig } from "./config-space.js";
import { encodeMessage, framing, HeaderFlag, header, word } from "./protocol.js";

const DONE: Reply = { payload: word.encode({ value: 0n }) };
const REFUSED: Reply = { payload: word.encode({ value: 1n }) };

/** One front-end's connection: its messages go to a back-end, and the answers back. */
export class Session implements Client {
  readonly finished: Promise<void>;
  readonly #channel: Channel;
  readonly #log: Log;
  /** Made at the first message, so that a mere probe of the socket is no host to the drive. */
  #backend: Backend | undefined;

  constructor(fd: number, parts: DoorParts) {
    let finish: () => void;
    this.finished = new Promise((resolve) => {
      finish = resolve;
    });
    this.#log = parts.log;
    this.#channel = new Channel(fd, framing, {
      message: (bytes, descriptors) => {
        this.#backend ??= new Backend(parts);
        this.#answer(this.#backend, bytes, descriptors);
      },
      closed: (fault) => {
        if (fault) this.#log.warn(`vhost-user: dropped the client: ${fault}`);
        this.#backend?.close();
        finish();
      },
    });
  }

  close(): void {
    this.#channel.close();
  }

  #answer(backend: Backend, bytes: Buffer, descriptors: number[]): void {
    const { request, flags } = header.decode(bytes);
    if ((flags & HeaderFlag.VersionMask) !== HeaderFlag.Version) throw new Error("it does not speak vhost-user");
    const payload = bytes.subarray(header.size);
    const wantsAck = (flags & HeaderFlag.NeedsReply) !== 0;
    const answer =
      backend.query(request, payload, descriptors) ??
      this.#obey(request, wantsAck, () => backend.set(request, payload, descriptors));
    if (answer instanceof Promise) {
      this.#channel.pause();
      void answer.then((reply) => this.#send(request, reply)).then(() => this.#channel.resume());
    } else this.#send(request, answer);
  }

  #obey(
    request: number,
    wantsAck: boolean,
    act: () => Promise<void> | undefined,
  ): Reply | undefined | Promise<Reply | undefined> {
    try {
      const ack = wantsAck ? DONE : undefined;
      return act()?.then(() => ack) ?? ack;
    } catch (error) {
      if (!wantsAck && error instanceof ReadOnlyConfig) return undefined;
      // A front-end that cannot be told would go on as if all were well.
      if (!wantsAck) throw error;
      this.#log.warn(`vhost-user: refused message ${request}: ${errorMessage(error)}`);
      return REFUSED;
    }
  }

  #send(request: number, reply: Reply | undefined): void {
    if (!reply) return;
    const message = encodeMessage(request, HeaderFlag.Reply, reply.payload);
    if (reply.fd === undefined) this.#channel.send(message);
    else this.#channel.sendAndClose(message, reply.fd);
  }
}
