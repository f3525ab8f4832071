import type { DoorSide } from "../../nvme/ports.js";
import type { Clock } from "../../support/clock.js";
import { errorMessage } from "../../support/errors.js";
import type { Log } from "../../support/log.js";
import { Channel } from "../socket/channel.js";
import type { Client } from "../socket/listener.js";
import { Backend } from "./backend.js";
import { encodeMessage, framing, HeaderFlag, header, word } from "./protocol.js";

/** One front-end's connection: its messages go to a back-end, and the answers back. */
export class Session implements Client {
  readonly finished: Promise<void>;
  readonly #channel: Channel;
  readonly #log: Log;
  /** Made at the first message, so that a mere probe of the socket is no host to the drive. */
  #backend: Backend | undefined;

  constructor(fd: number, drive: DoorSide, nsid: number, log: Log, clock: Clock) {
    let finish: () => void;
    this.finished = new Promise((resolve) => {
      finish = resolve;
    });
    this.#log = log;
    this.#channel = new Channel(fd, framing, {
      message: (bytes, descriptors) => {
        this.#backend ??= new Backend(drive, nsid, log, clock);
        this.#answer(this.#backend, bytes, descriptors);
      },
      closed: (fault) => {
        if (fault) log.warn(`vhost-user: dropped the client: ${fault}`);
        this.#backend?.close();
        if (this.#backend) drive.disconnected();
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
    const reply = (payload: Buffer): void => this.#channel.send(encodeMessage(request, HeaderFlag.Reply, payload));
    const wantsAck = (flags & HeaderFlag.NeedsReply) !== 0;
    const payload = bytes.subarray(header.size);
    const answer = backend.query(request, payload);
    if (answer instanceof Promise) {
      this.#channel.pause();
      void answer.then(reply).then(() => this.#channel.resume());
    } else if (answer) {
      reply(answer);
    } else {
      try {
        backend.set(request, payload, descriptors);
        if (wantsAck) reply(word.encode({ value: 0n }));
      } catch (error) {
        // A front-end that cannot be told would go on as if all were well.
        if (!wantsAck) throw error;
        this.#log.warn(`vhost-user: refused message ${request}: ${errorMessage(error)}`);
        reply(word.encode({ value: 1n }));
      }
    }
  }
}
