import type { Socket } from "node:net";
import { addon } from "../../addon/addon.js";
import { completionEntry } from "../../nvme/spec/completion.js";
import { Status } from "../../nvme/spec/status.js";
import type { Clock } from "../../support/clock.js";
import type { Log } from "../../support/log.js";
import { MiB } from "../../support/size.js";
import { Capsule } from "./capsule.js";
import { Framing, type Pdu, PduError } from "./spec/framing.js";
import {
  FieldOffset,
  IN_CAPSULE_SIZE,
  initialize,
  MAX_ALIGNMENT_0_BASED,
  MAX_TERMINATION_DATA,
  PduType,
  responseCapsule,
  termination,
  transfer,
} from "./spec/pdu.js";

/** Commands wait while this much is held in buffers or not yet sent. */
const MAX_BUFFERED_BYTES = 4 * MiB;
/** Commands that may be outstanding before Connect has given the queue its size. */
const UNCONNECTED_ENTRIES = 32;
/** How long a closing connection's peer has to take the last bytes. */
const LINGER_MS = 5000;

/** What stands behind a connection. */
export interface QueueOwner {
  /** The command's data, if it has any for the drive, is all there. */
  execute(capsule: Capsule): void;
  /** The connection takes no more commands. */
  closed(): void;
}

export interface ConnectionSettings {
  readonly maxTransferSize: number;
  readonly clock: Clock;
  readonly log: Log;
}

/** One TCP connection, which is one queue pair: PDUs in and out, data transfers and flow control. */
export class Connection {
  queueId = 0;
  entries = UNCONNECTED_ENTRIES;

  readonly #socket: Socket;
  readonly #settings: ConnectionSettings;
  readonly #owner: QueueOwner;
  readonly #framing: Framing;
  #state: "new" | "open" | "closed" = "new";
  #head = 0;
  #waiting: Capsule[] = [];
  readonly #started = new Set<Capsule>();
  #startedBytes = 0;
  #starting = false;
  /** By transfer tag. */
  readonly #transfers = new Map<number, Capsule>();
  #lastTag = 0;

  constructor(socket: Socket, settings: ConnectionSettings, owner: QueueOwner) {
    this.#socket = socket;
    this.#settings = settings;
    this.#owner = owner;
    const maxData = new Map([
      [PduType.InitializeRequest, 0],
      [PduType.HostTermination, MAX_TERMINATION_DATA],
      [PduType.Command, IN_CAPSULE_SIZE],
      [PduType.HostData, settings.maxTransferSize],
    ]);
    this.#framing = new Framing(maxData, (bytes) => addon().crc32c(bytes));
    socket.on("data", (chunk) => this.#receive(chunk));
    socket.on("drain", () => this.#startWaiting());
    socket.on("error", (error) => settings.log.debug(`NVMe/TCP: ${error.message}`));
    socket.on("end", () => this.close());
    socket.on("close", () => this.close());
  }

  /** Gives up every outstanding command but `spared`. None of them gets a response. */
  abandonCommands(spared?: Capsule): void {
    this.#waiting = [];
    this.#transfers.clear();
    for (const capsule of this.#started) if (capsule !== spared) this.#retire(capsule);
  }

  /** Ends the connection, after what has been sent. */
  close(): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.abandonCommands();
    if (!this.#socket.destroyed) {
      this.#socket.end();
      this.#socket.once(
        "close",
        this.#settings.clock.after(LINGER_MS, () => this.#socket.destroy()),
      );
    }
    this.#owner.closed();
  }

  /** Ends the connection at once. */
  destroy(): void {
    this.#socket.destroy();
    this.close();
  }

  #receive(chunk: Buffer): void {
    if (this.#state === "closed") return;
    try {
      for (const pdu of this.#framing.decode(chunk)) {
        this.#handle(pdu);
        if (!this.#socket.writable) return;
      }
    } catch (error) {
      if (!(error instanceof PduError)) throw error;
      this.#settings.log.warn(`NVMe/TCP: ending a connection, because ${error.message}`);
      this.#send(this.#framing.encodeFault(PduType.ControllerTermination, error));
      this.close();
    }
  }

  #handle(pdu: Pdu): void {
    if (pdu.type === PduType.HostTermination) {
      const { status } = termination.decode(pdu.header);
      this.#settings.log.warn(`NVMe/TCP: a host ended its connection with fatal error status ${status}`);
      this.close();
    } else if ((pdu.type === PduType.InitializeRequest) !== (this.#state === "new")) {
      throw new PduError("SequenceError", "ICReq must come first, and only once", pdu.header);
    } else if (pdu.type === PduType.InitializeRequest) {
      this.#initialize(pdu.header);
    } else if (pdu.type === PduType.Command) {
      this.#takeCommand(pdu);
    } else {
      this.#takeData(pdu);
    }
  }

  #initialize(header: Buffer): void {
    const { version, alignment0Based, headerDigest, dataDigest } = initialize.decode(header);
    if (version !== 0) {
      throw new PduError("UnsupportedParameter", `PDU format ${version} is unknown`, header, FieldOffset.Version);
    }
    if (alignment0Based > MAX_ALIGNMENT_0_BASED) {
      throw new PduError("InvalidHeaderField", "HPDA is too large", header, FieldOffset.Alignment);
    }
    this.#state = "open";
    Object.assign(this.#framing, { headerDigest, dataDigest, peerAlignment: 4 * (alignment0Based + 1) });
    // Linux before 5.17 ignores MAXH2CDATA and answers an R2T with one PDU, so one PDU may hold a whole transfer.
    const response = initialize.encode({ headerDigest, dataDigest, limit: this.#settings.maxTransferSize });
    this.#send(this.#framing.encode(PduType.InitializeResponse, response));
  }

  #takeCommand(pdu: Pdu): void {
    if (this.#waiting.length + this.#started.size >= this.entries) {
      throw new PduError("SequenceError", `more than the queue's ${this.entries} commands are outstanding`, pdu.header);
    }
    this.#waiting.push(new Capsule(pdu, this.queueId, this.#settings.maxTransferSize, this.#respond));
    this.#startWaiting();
  }

  /** The socket is never paused, since data that started commands wait for may lie behind further commands. */
  #startWaiting(): void {
    if (this.#starting) return;
    this.#starting = true;
    while (this.#startedBytes + this.#socket.writableLength < MAX_BUFFERED_BYTES) {
      const capsule = this.#waiting.shift();
      if (!capsule) break;
      this.#head = (this.#head + 1) % this.entries;
      this.#started.add(capsule);
      this.#startedBytes += capsule.length;
      if (capsule.awaitsData) this.#requestData(capsule);
      else this.#execute(capsule);
    }
    this.#starting = false;
  }

  #requestData(capsule: Capsule): void {
    do this.#lastTag = (this.#lastTag + 1) & 0xffff;
    while (this.#transfers.has(this.#lastTag));
    this.#transfers.set(this.#lastTag, capsule);
    const request = transfer.encode({ commandId: capsule.command.id, tag: this.#lastTag, length: capsule.length });
    this.#send(this.#framing.encode(PduType.ReadyToTransfer, request));
  }

  #takeData(pdu: Pdu): void {
    const { commandId, tag, offset, length, last } = transfer.decode(pdu.header);
    const invalid = (field: keyof typeof FieldOffset): PduError =>
      new PduError("InvalidHeaderField", `H2CData has a bad ${field} field`, pdu.header, FieldOffset[field]);
    const capsule = this.#transfers.get(tag);
    if (!capsule) throw invalid("TransferTag");
    if (commandId !== capsule.command.id) throw invalid("CommandId");
    if (length === 0 || length !== pdu.data.length) throw invalid("TransferLength");
    if (offset + length > capsule.length) throw new PduError("DataOutOfRange", "H2CData exceeds its R2T", pdu.header);
    if (offset !== capsule.received) throw invalid("TransferOffset");
    if (last !== (offset + length === capsule.length)) throw invalid("Flags");
    capsule.receive(pdu);
    if (!last) return;
    this.#transfers.delete(tag);
    this.#execute(capsule);
  }

  #execute(capsule: Capsule): void {
    if (!capsule.fault) {
      this.#owner.execute(capsule);
      return;
    }
    this.#settings.log.debug(`NVMe/TCP: refused a command: ${capsule.fault.message}`);
    capsule.complete(capsule.fault.statusField, 0);
  }

  readonly #respond = (capsule: Capsule, status: number, result: number, resultHigh: number): void => {
    const commandId = capsule.command.id;
    const output = capsule.output;
    if (status === Status.Success && output) {
      const header = transfer.encode({ commandId, length: output.length, last: true });
      this.#send(this.#framing.encode(PduType.ControllerData, header, output));
    }
    const entry = completionEntry.encode({
      result: result >>> 0,
      resultHigh,
      submissionQueueHead: this.#head,
      submissionQueueId: this.queueId,
      commandId,
      status,
    });
    this.#send(this.#framing.encode(PduType.Response, responseCapsule.encode({ entry })));
    this.#retire(capsule);
    this.#startWaiting();
  };

  #retire(capsule: Capsule): void {
    capsule.abandoned = true;
    this.#started.delete(capsule);
    this.#startedBytes -= capsule.length;
  }

  /** All that one turn of the event loop sends goes out in one system call. */
  #send(pieces: readonly Uint8Array[]): void {
    if (this.#socket.writableCorked === 0) {
      this.#socket.cork();
      process.nextTick(() => this.#socket.uncork());
    }
    for (const piece of pieces) this.#socket.write(piece);
  }
}
