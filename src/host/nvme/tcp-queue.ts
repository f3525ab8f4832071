import { connect, type Socket } from "node:net";
import { addon } from "../../addon/addon.js";
import { encodeCommand, toCommand } from "../../nvme/spec/command.js";
import type { NvmeCommand, NvmeCompletion } from "../../nvme/spec/initiator.js";
import { AdminOpcode, IoOpcode } from "../../nvme/spec/opcodes.js";
import { STATUS_MASK, Status } from "../../nvme/spec/status.js";
import { errorCode, UserError } from "../../support/errors.js";
import { KiB } from "../../support/size.js";
import {
  DescriptorOffset,
  DescriptorType,
  decodeTransfer,
  FieldOffset,
  initialize,
  invalidField,
  LinkFormat,
  MAX_TERMINATION_DATA,
  PduError,
  PduFlag,
  PduType,
  ResponseOffset,
  terminationReason,
  USES_SGL,
} from "../../transport/tcp/spec/pdu.js";
import { PduReader, type PduReceiver } from "../../transport/tcp/spec/pdu-reader.js";
import { PduWriter } from "../../transport/tcp/spec/pdu-writer.js";
import { ProtocolError } from "../errors.js";
import { GREETING_TIMEOUT_MS } from "./timeouts.js";

const NO_DATA = new Uint8Array();
/** The least MAXH2CDATA that a controller may offer. */
const MIN_DATA_LIMIT = 4 * KiB;
/** FFFFh stands for no command in an error log. */
const COMMAND_IDS = 0xffff;
const READ_SIZE = 256 * KiB;

/** C2HData is held to what its command asked for. */
const MAX_DATA: ReadonlyMap<number, number> = new Map([
  [PduType.InitializeResponse, 0],
  [PduType.ControllerTermination, MAX_TERMINATION_DATA],
  [PduType.Response, 0],
  [PduType.ControllerData, Number.POSITIVE_INFINITY],
  [PduType.ReadyToTransfer, 0],
]);

export interface LinkOptions {
  readonly host: string;
  readonly port: number;
  readonly digests: boolean;
  readonly timeoutMs: number;
}

interface Job {
  readonly command: NvmeCommand;
  readonly data: Buffer;
  readonly resolve: (completion: NvmeCompletion) => void;
  readonly reject: (error: Error) => void;
  /** Bytes that have gone, whichever way the command's data goes. */
  moved: number;
  damaged: boolean;
  timer: NodeJS.Timeout | undefined;
}

/** A host's end of one NVMe/TCP connection. Commands may be given at once; they wait for ICResp and for room. */
export class TcpQueue implements PduReceiver {
  /** The most data to send in a command's capsule. */
  inCapsuleSize = 0;
  readonly #options: LinkOptions;
  readonly #socket: Socket;
  readonly #format = new LinkFormat(addon().crc32c);
  readonly #reader: PduReader = new PduReader(this.#format, MAX_DATA, this);
  readonly #writer: PduWriter;
  readonly #waiting: Job[] = [];
  readonly #running = new Map<number, Job>();
  readonly #closed: Promise<unknown>;
  readonly #greetingTimer: NodeJS.Timeout;
  /** MAXH2CDATA, once the controller has answered. */
  #dataLimit: number | undefined;
  #lastId = 0;
  #failure: Error | undefined;

  constructor(
    options: LinkOptions,
    readonly id: number,
    readonly entries: number,
  ) {
    const { host, port, digests, timeoutMs } = options;
    this.#options = options;
    const buffer = Buffer.allocUnsafeSlow(READ_SIZE);
    const onread = { buffer, callback: (size: number) => this.#receive(buffer, size) };
    this.#socket = connect({ host, port, noDelay: true, onread });
    this.#writer = new PduWriter(this.#format, this.#socket);
    this.#closed = new Promise((resolve) => this.#socket.on("close", resolve));
    this.#socket.on("end", () => this.#fail("closed the connection; check that it is still running"));
    this.#socket.on("error", (error) =>
      this.#fail(`cannot be reached (${errorCode(error) ?? error.message}); check the address and that it is running`),
    );
    this.#greetingTimer = this.#startTimer(Math.min(timeoutMs, GREETING_TIMEOUT_MS));
    this.#writer.sendFields(
      PduType.InitializeRequest,
      initialize.encode({ headerDigest: digests, dataDigest: digests }),
    );
  }

  run(command: NvmeCommand): Promise<NvmeCompletion> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure;
      if (command.data?.length && command.receive) throw new UserError("over NVMe/TCP, data goes one way per command");
      const data = Buffer.alloc(command.receive ?? 0);
      this.#waiting.push({ command, data, resolve, reject, moved: 0, damaged: false, timer: undefined });
      this.#startWaiting();
    });
  }

  async close(): Promise<void> {
    this.#fail("is no longer connected");
    await this.#closed;
  }

  begin(type: number, header: Buffer, dataLength: number): Uint8Array | undefined {
    if (type === PduType.ControllerTermination) {
      this.#fail(`ended the connection with ${terminationReason(header)}; its log may say why`, ProtocolError);
    } else if ((type === PduType.InitializeResponse) !== (this.#dataLimit === undefined)) {
      throw new PduError("SequenceError", "ICResp must come first, and only once");
    } else if (type === PduType.InitializeResponse) {
      this.#initialize(header);
    } else if (type === PduType.Response) {
      const status = (header.readUInt16LE(ResponseOffset.Status) >> 1) & STATUS_MASK;
      this.#finish(header.readUInt16LE(ResponseOffset.CommandId), status, header.readUInt32LE(ResponseOffset.Result));
    } else if (type === PduType.ReadyToTransfer) {
      this.#sendData(header);
    } else {
      return this.#roomForData(header, dataLength);
    }
    return undefined;
  }

  end(type: number, header: Buffer, intact: boolean): void {
    if (type !== PduType.ControllerData) return;
    const { commandId, last } = decodeTransfer(header);
    this.#job(commandId).damaged ||= !intact;
    if ((header.readUInt8(FieldOffset.Flags) & PduFlag.Success) === 0) return;
    if (!last) throw invalidField(type, "Flags");
    this.#finish(commandId, Status.Success, 0);
  }

  #startTimer(milliseconds: number): NodeJS.Timeout {
    return setTimeout(() => {
      this.#fail(
        `did not answer within ${milliseconds / 1000} s; check the address and that it is running`,
        ProtocolError,
      );
    }, milliseconds);
  }

  #fail(what: string, Failure: typeof UserError = UserError): void {
    const { host, port } = this.#options;
    this.#failure ??= new Failure(`the NVMe/TCP target on port ${port} of ${host} ${what}`);
    this.#reader.stop();
    clearTimeout(this.#greetingTimer);
    for (const job of [...this.#running.values(), ...this.#waiting.splice(0)]) {
      clearTimeout(job.timer);
      job.reject(this.#failure);
    }
    this.#running.clear();
    this.#socket.destroy();
  }

  #startWaiting(): void {
    while (this.#dataLimit !== undefined && this.#running.size < this.entries - 1) {
      const job = this.#waiting.shift();
      if (!job) return;
      do this.#lastId = (this.#lastId + 1) % COMMAND_IDS;
      while (this.#running.has(this.#lastId));
      this.#running.set(this.#lastId, job);
      const waitsForEvent = this.id === 0 && job.command.opcode === AdminOpcode.AsyncEventRequest;
      if (!waitsForEvent) job.timer = this.#startTimer(this.#options.timeoutMs);
      this.#sendCommand(job, this.#lastId);
    }
  }

  #sendCommand(job: Job, id: number): void {
    const { data = NO_DATA } = job.command;
    const inCapsule = data.length > 0 && data.length <= this.inCapsuleSize;
    if (inCapsule) job.moved = data.length;
    const header = this.#writer.header(PduType.Command, job.moved);
    header.set(encodeCommand(toCommand(job.command, id, USES_SGL)), FieldOffset.Specific);
    header.writeUInt32LE(data.length || job.data.length, DescriptorOffset.Length);
    header.writeUInt8(inCapsule ? DescriptorType.InCapsule : DescriptorType.Transport, DescriptorOffset.Type);
    this.#writer.send(header, inCapsule ? data : undefined);
  }

  #receive(buffer: Buffer, size: number): boolean {
    try {
      this.#reader.read(buffer, size);
    } catch (error) {
      if (!(error instanceof PduError)) throw error;
      this.#writer.sendTermination("Host", error, this.#reader.header);
      const cure = this.#dataLimit === undefined ? "check the port" : "report it to the target's makers";
      this.#fail(`does not follow the protocol (${error.message}); ${cure}`, ProtocolError);
    }
    return true;
  }

  #initialize(header: Buffer): void {
    const limit = this.#format.adopt(header);
    if (limit < MIN_DATA_LIMIT)
      throw new PduError("InvalidHeaderField", "its MAXH2CDATA is too small", FieldOffset.Limit);
    const { digests } = this.#options;
    if (this.#format.headerDigest !== digests || this.#format.dataDigest !== digests) {
      this.#fail(`does not agree to digests being ${digests ? "on" : "off"}; turn them ${digests ? "off" : "on"}`);
      return;
    }
    clearTimeout(this.#greetingTimer);
    this.#dataLimit = limit - (limit % 4);
    this.#startWaiting();
  }

  #job(id: number): Job {
    const job = this.#running.get(id);
    if (!job) throw new PduError("InvalidHeaderField", `command ${id} is not running`, FieldOffset.CommandId);
    return job;
  }

  /** Data goes in order and once, so a target can neither leave a gap nor keep a command busy for ever. */
  #advance(type: number, job: Job, offset: number, length: number, size: number): void {
    if (length === 0) throw invalidField(type, "TransferLength");
    if (offset + length > size) throw new PduError("DataOutOfRange", "a transfer exceeds its command's buffer");
    if (offset !== job.moved) throw invalidField(type, "TransferOffset");
    job.moved += length;
  }

  #roomForData(header: Buffer, dataLength: number): Uint8Array {
    const { commandId, offset, length } = decodeTransfer(header);
    const job = this.#job(commandId);
    if (length !== dataLength) throw invalidField(PduType.ControllerData, "TransferLength");
    this.#advance(PduType.ControllerData, job, offset, length, job.data.length);
    return length === job.data.length ? job.data : job.data.subarray(offset, offset + length);
  }

  #sendData(header: Buffer): void {
    const { commandId, tag, offset: start, length } = decodeTransfer(header);
    const job = this.#job(commandId);
    const { data = NO_DATA } = job.command;
    this.#advance(PduType.ReadyToTransfer, job, start, length, data.length);
    const end = start + length;
    const limit = this.#dataLimit ?? MIN_DATA_LIMIT;
    for (let offset = start; offset < end; offset += limit) {
      const piece = data.subarray(offset, Math.min(end, offset + limit));
      const transfer = { commandId, tag, offset, length: piece.length, last: offset + limit >= end };
      this.#writer.sendTransfer(PduType.HostData, transfer, piece);
    }
  }

  #finish(id: number, status: number, result: number): void {
    const { command, timer, damaged, data, moved, resolve } = this.#job(id);
    const succeeded = status === Status.Success;
    // Zeros must not pass for blocks. An admin command may fairly have less to say than its buffer holds.
    if (succeeded && this.id !== 0 && command.opcode === IoOpcode.Read && moved < data.length) {
      throw new PduError("SequenceError", `a Read succeeded with ${moved} of its ${data.length} bytes`);
    }
    clearTimeout(timer);
    this.#running.delete(id);
    resolve({ status: damaged && succeeded ? Status.TransientTransportError : status, result, data });
    this.#startWaiting();
  }
}
