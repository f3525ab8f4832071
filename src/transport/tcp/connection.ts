import type { Socket } from "node:net";
import { addon } from "../../addon/addon.js";
import { NvmeError } from "../../nvme/error.js";
import { IN_CAPSULE_DATA_SIZE } from "../../nvme/spec/identify.js";
import { Status } from "../../nvme/spec/status.js";
import type { Clock } from "../../support/clock.js";
import { errorMessage } from "../../support/errors.js";
import { put16, put32 } from "../../support/little-endian.js";
import type { Log } from "../../support/log.js";
import { KiB, MiB } from "../../support/size.js";
import type { BufferPool } from "./buffer-pool.js";
import { Capsule, type CapsuleHome } from "./capsule.js";
import {
  decodeTransfer,
  initialize,
  invalidField,
  LinkFormat,
  MAX_TERMINATION_DATA,
  PduError,
  PduType,
  ResponseOffset,
  terminationReason,
} from "./spec/pdu.js";
import { PduReader, type PduReceiver } from "./spec/pdu-reader.js";
import { PduWriter } from "./spec/pdu-writer.js";

/** Commands wait while this much is held in buffers or not yet sent. */
const MAX_BUFFERED_BYTES = 4 * MiB;
/** This much goes out at once, so that the host can take it in while the next command runs. */
const FLUSH_BYTES = 512 * KiB;
/** After starting commands for this much data, a connection lets the others have their turn. */
const TURN_BYTES = MiB;
/** Commands that may be outstanding before Connect has given the queue its size. */
const UNCONNECTED_ENTRIES = 32;
/** How long a closing connection's peer has to take the last bytes. */
const LINGER_MS = 5000;

/** What stands behind a connection. */
interface QueueOwner {
  /** The command's data, if it has any for the drive, is all there. */
  execute(capsule: Capsule): void;
  /** The connection takes no more commands. */
  closed(): void;
}

interface ConnectionSettings {
  readonly maxTransferSize: number;
  readonly pool: BufferPool;
  readonly clock: Clock;
  readonly log: Log;
}

/** One TCP connection, which is one queue pair: PDUs in and out, data transfers and flow control. */
export class Connection implements PduReceiver, CapsuleHome {
  queueId = 0;
  entries = UNCONNECTED_ENTRIES;
  readonly maxTransferSize: number;
  readonly pool: BufferPool;

  readonly #socket: Socket;
  readonly #settings: ConnectionSettings;
  readonly #owner: QueueOwner;
  readonly #format = new LinkFormat(addon().crc32c);
  readonly #reader: PduReader;
  readonly #writer: PduWriter;
  #state: "new" | "open" | "closed" = "new";
  #head = 0;
  /** The command of the PDU that is being read. */
  #arriving: Capsule | undefined;
  #waiting: Capsule[] = [];
  /** Each at its `place`. A Set that changes this often keeps the garbage collector busy. */
  readonly #started: Capsule[] = [];
  #startedBytes = 0;
  #starting = false;
  #turnBytes = 0;
  /** By transfer tag. */
  readonly #transfers = new Map<number, Capsule>();
  #lastTag = 0;

  constructor(socket: Socket, settings: ConnectionSettings, owner: QueueOwner) {
    this.#socket = socket;
    this.#settings = settings;
    this.#owner = owner;
    this.maxTransferSize = settings.maxTransferSize;
    this.pool = settings.pool;
    const maxData = new Map([
      [PduType.InitializeRequest, 0],
      [PduType.HostTermination, MAX_TERMINATION_DATA],
      [PduType.Command, IN_CAPSULE_DATA_SIZE],
      [PduType.HostData, settings.maxTransferSize],
    ]);
    this.#reader = new PduReader(this.#format, maxData, this);
    this.#writer = new PduWriter(this.#format, socket);
    socket.on("data", (chunk) => this.#writer.gather(() => this.#receive(chunk)));
    socket.on("drain", () => this.#startWaiting());
    socket.on("error", (error) => settings.log.debug(`NVMe/TCP: ${error.message}`));
    socket.on("end", () => this.close());
    socket.on("close", () => this.close());
  }

  /** Gives up every outstanding command but `spared`. None of them gets a response. */
  abandonCommands(spared?: Capsule): void {
    this.#waiting = [];
    this.#transfers.clear();
    for (const capsule of [...this.#started]) if (capsule !== spared) this.#retire(capsule);
  }

  /** Ends the connection, after what has been sent. */
  close(): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.#reader.stop();
    this.abandonCommands();
    if (!this.#socket.destroyed) {
      this.#writer.flush();
      const cancelLinger = this.#settings.clock.after(LINGER_MS, () => this.#socket.destroy());
      this.#socket.end().once("close", cancelLinger);
    }
    this.#owner.closed();
  }

  /** Ends the connection at once. */
  destroy(): void {
    this.#socket.destroy();
    this.close();
  }

  begin(type: number, header: Buffer, dataLength: number): Uint8Array | undefined {
    if (type === PduType.HostTermination) {
      this.#settings.log.warn(`NVMe/TCP: a host ended its connection with ${terminationReason(header)}`);
      this.close();
    } else if ((type === PduType.InitializeRequest) !== (this.#state === "new")) {
      throw new PduError("SequenceError", "ICReq must come first, and only once");
    } else if (type === PduType.InitializeRequest) {
      this.#initialize(header);
    } else {
      return type === PduType.Command ? this.#beginCommand(header, dataLength) : this.#beginData(header, dataLength);
    }
    return undefined;
  }

  end(type: number, _header: Buffer, intact: boolean): void {
    const capsule = this.#arriving;
    this.#arriving = undefined;
    if (!capsule || capsule.abandoned) return;
    if (!intact) capsule.fault = new NvmeError("TransientTransportError", "the data's digest is wrong");
    if (type === PduType.Command) {
      this.#waiting.push(capsule);
      this.#startWaiting();
    } else if (!capsule.awaitsData) {
      this.#execute(capsule);
    }
  }

  respond(capsule: Capsule, status: number, result: number, resultHigh: number): void {
    const commandId = capsule.command.id;
    const output = status === Status.Success ? capsule.output : undefined;
    if (output) {
      const transfer = { commandId, tag: 0, offset: 0, length: output.length, last: true };
      this.#writer.sendTransfer(PduType.ControllerData, transfer, output, () => capsule.release());
    } else {
      capsule.release();
    }
    const response = this.#writer.header(PduType.Response);
    put32(response, ResponseOffset.Result, result);
    put32(response, ResponseOffset.ResultHigh, resultHigh);
    put16(response, ResponseOffset.Head, this.#head);
    put16(response, ResponseOffset.QueueId, this.queueId);
    put16(response, ResponseOffset.CommandId, commandId);
    put16(response, ResponseOffset.Status, status << 1);
    this.#writer.send(response);
    if (this.#writer.unsent >= FLUSH_BYTES) this.#writer.flush();
    this.#retire(capsule);
    this.#startWaiting();
  }

  #receive(chunk: Buffer): void {
    try {
      this.#reader.read(chunk, chunk.length);
    } catch (error) {
      const { log } = this.#settings;
      if (error instanceof PduError) {
        log.warn(`NVMe/TCP: ending a connection, because ${error.message}`);
        this.#writer.sendTermination("Controller", error, this.#reader.header);
      } else {
        log.error(`NVMe/TCP: a connection met a fault in opaldrive; please report it: ${errorMessage(error)}`);
      }
      this.close();
    }
  }

  #initialize(header: Buffer): void {
    this.#format.adopt(header);
    this.#state = "open";
    const { headerDigest, dataDigest } = this.#format;
    // Old versions of Linux ignore MAXH2CDATA and answer an R2T with one PDU, so one PDU may hold a whole transfer.
    const fields = initialize.encode({ headerDigest, dataDigest, limit: this.maxTransferSize });
    this.#writer.sendFields(PduType.InitializeResponse, fields);
  }

  #beginCommand(header: Buffer, dataLength: number): Uint8Array | undefined {
    if (this.#waiting.length + this.#started.length >= this.entries) {
      throw new PduError("SequenceError", `more than the queue's ${this.entries} commands are outstanding`);
    }
    this.#arriving = new Capsule(header, dataLength, this);
    return this.#arriving.inCapsuleRoom(dataLength);
  }

  #beginData(header: Buffer, dataLength: number): Uint8Array | undefined {
    const { commandId, tag, offset, length, last } = decodeTransfer(header);
    const capsule = this.#transfers.get(tag);
    if (!capsule) throw invalidField(PduType.HostData, "TransferTag");
    if (commandId !== capsule.command.id) throw invalidField(PduType.HostData, "CommandId");
    if (length === 0 || length !== dataLength) throw invalidField(PduType.HostData, "TransferLength");
    if (offset + length > capsule.length) throw new PduError("DataOutOfRange", "H2CData exceeds its R2T");
    if (offset !== capsule.received) throw invalidField(PduType.HostData, "TransferOffset");
    if (last !== (offset + length === capsule.length)) throw invalidField(PduType.HostData, "Flags");
    if (last) this.#transfers.delete(tag);
    this.#arriving = capsule;
    return capsule.room(length);
  }

  /** The socket is never paused, since data that started commands wait for may lie behind further commands. */
  #startWaiting(): void {
    if (this.#starting) return;
    this.#starting = true;
    while (this.#turnBytes < TURN_BYTES && this.#startedBytes + this.#writer.unsent < MAX_BUFFERED_BYTES) {
      const capsule = this.#waiting.shift();
      if (!capsule) break;
      this.#head = (this.#head + 1) % this.entries;
      capsule.place = this.#started.push(capsule) - 1;
      this.#startedBytes += capsule.length;
      this.#turnBytes += capsule.length;
      if (this.#turnBytes >= TURN_BYTES) setImmediate(this.#nextTurn);
      if (capsule.awaitsData) this.#requestData(capsule);
      else this.#execute(capsule);
    }
    this.#starting = false;
  }

  readonly #nextTurn = (): void => {
    this.#turnBytes = 0;
    this.#startWaiting();
  };

  #requestData(capsule: Capsule): void {
    do this.#lastTag = (this.#lastTag + 1) & 0xffff;
    while (this.#transfers.has(this.#lastTag));
    const tag = this.#lastTag;
    this.#transfers.set(tag, capsule);
    const transfer = { commandId: capsule.command.id, tag, offset: 0, length: capsule.length, last: false };
    this.#writer.sendTransfer(PduType.ReadyToTransfer, transfer);
  }

  #execute(capsule: Capsule): void {
    if (!capsule.fault) {
      this.#owner.execute(capsule);
      return;
    }
    this.#settings.log.debug(`NVMe/TCP: refused a command: ${capsule.fault.message}`);
    capsule.complete(capsule.fault.statusField, 0);
  }

  #retire(capsule: Capsule): void {
    capsule.abandoned = true;
    if (this.#started[capsule.place] !== capsule) return;
    const last = this.#started.pop() as Capsule;
    last.place = capsule.place;
    if (last !== capsule) this.#started[last.place] = last;
    this.#startedBytes -= capsule.length;
  }
}
