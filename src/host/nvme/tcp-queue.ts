import { connect, type Socket } from "node:net";
import { addon } from "../../addon/addon.js";
import { encodeCommand, toCommand } from "../../nvme/spec/command.js";
import { completionEntry } from "../../nvme/spec/completion.js";
import type { NvmeCommand, NvmeCompletion } from "../../nvme/spec/initiator.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import { STATUS_MASK, Status } from "../../nvme/spec/status.js";
import { errorCode, UserError } from "../../support/errors.js";
import { MiB } from "../../support/size.js";
import { Framing, type Pdu, PduError } from "../../transport/tcp/spec/framing.js";
import {
  commandCapsule,
  DescriptorType,
  dataDescriptor,
  FieldOffset,
  initialize,
  MAX_ALIGNMENT_0_BASED,
  MAX_TERMINATION_DATA,
  PduType,
  responseCapsule,
  termination,
  transfer,
  USES_SGL,
} from "../../transport/tcp/spec/pdu.js";

const NO_DATA = new Uint8Array();
const DATA_POINTER = 24;
/** The least MAXH2CDATA that a controller may offer. */
const MIN_DATA_LIMIT = 4096;
/** FFFFh stands for no command in an error log. */
const COMMAND_IDS = 0xffff;

const MAX_DATA: ReadonlyMap<number, number> = new Map([
  [PduType.InitializeResponse, 0],
  [PduType.ControllerTermination, MAX_TERMINATION_DATA],
  [PduType.Response, 0],
  [PduType.ControllerData, 64 * MiB],
  [PduType.ReadyToTransfer, 0],
]);

export interface LinkOptions {
  readonly host: string;
  readonly port: number;
  readonly digests: boolean;
  readonly timeoutMs: number;
}

export interface WideCompletion extends NvmeCompletion {
  readonly resultHigh: number;
}

interface Job {
  readonly command: NvmeCommand;
  readonly received: Buffer;
  readonly resolve: (completion: WideCompletion) => void;
  readonly reject: (error: Error) => void;
  damaged?: boolean;
  timer?: NodeJS.Timeout;
}

/** A host's end of one NVMe/TCP connection. Commands may be given at once; they wait for ICResp and for room. */
export class TcpQueue {
  /** The most data to send in a command's capsule. */
  inCapsuleSize = 0;
  readonly #options: LinkOptions;
  readonly #depth: number;
  readonly #socket: Socket;
  readonly #framing = new Framing(MAX_DATA, (bytes) => addon().crc32c(bytes));
  readonly #waiting: Job[] = [];
  readonly #running = new Map<number, Job>();
  readonly #closed: Promise<unknown>;
  readonly #greetingTimer: NodeJS.Timeout;
  /** MAXH2CDATA, once the controller has answered. */
  #dataLimit: number | undefined;
  #lastId = 0;
  #failure: Error | undefined;

  constructor(options: LinkOptions, depth: number) {
    const { host, port, digests } = options;
    this.#options = options;
    this.#depth = depth;
    this.#socket = connect({ host, port, noDelay: true });
    this.#closed = new Promise((resolve) => this.#socket.on("close", resolve));
    this.#socket.on("data", (chunk) => this.#receive(chunk));
    this.#socket.on("end", () => this.#fail("closed the connection; check that it is still running"));
    this.#socket.on("error", (error) =>
      this.#fail(`cannot be reached (${errorCode(error) ?? error.message}); check the address and that it is running`),
    );
    this.#greetingTimer = this.#startTimer();
    this.#send(PduType.InitializeRequest, initialize.encode({ headerDigest: digests, dataDigest: digests }));
  }

  run(command: NvmeCommand): Promise<WideCompletion> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure;
      if (command.data?.length && command.receive) throw new UserError("over NVMe/TCP, data goes one way per command");
      this.#waiting.push({ command, received: Buffer.alloc(command.receive ?? 0), resolve, reject });
      this.#startWaiting();
    });
  }

  async close(): Promise<void> {
    this.#fail("is no longer connected");
    await this.#closed;
  }

  #startTimer(): NodeJS.Timeout {
    const { timeoutMs } = this.#options;
    return setTimeout(() => this.#fail(`did not answer within ${timeoutMs / 1000} s`), timeoutMs);
  }

  #fail(what: string): void {
    this.#failure ??= new UserError(
      `the NVMe/TCP target on port ${this.#options.port} of ${this.#options.host} ${what}`,
    );
    clearTimeout(this.#greetingTimer);
    for (const job of [...this.#running.values(), ...this.#waiting.splice(0)]) {
      clearTimeout(job.timer);
      job.reject(this.#failure);
    }
    this.#running.clear();
    this.#socket.destroy();
  }

  #startWaiting(): void {
    while (this.#dataLimit !== undefined && this.#running.size < this.#depth) {
      const job = this.#waiting.shift();
      if (!job) return;
      do this.#lastId = (this.#lastId + 1) % COMMAND_IDS;
      while (this.#running.has(this.#lastId));
      this.#running.set(this.#lastId, job);
      if (job.command.opcode !== AdminOpcode.AsyncEventRequest) job.timer = this.#startTimer();
      this.#sendCommand(job.command, this.#lastId);
    }
  }

  #sendCommand(command: NvmeCommand, id: number): void {
    const { data = NO_DATA, receive = 0 } = command;
    const inCapsule = data.length > 0 && data.length <= this.inCapsuleSize;
    const type = inCapsule ? DescriptorType.InCapsule : DescriptorType.Transport;
    const entry = encodeCommand(toCommand(command, id, USES_SGL));
    dataDescriptor.encode({ type, length: data.length || receive }).copy(entry, DATA_POINTER, DATA_POINTER);
    this.#send(PduType.Command, commandCapsule.encode({ entry }), inCapsule ? data : undefined);
  }

  #send(type: number, header: Buffer, data?: Uint8Array): void {
    this.#socket.cork();
    for (const piece of this.#framing.encode(type, header, data)) this.#socket.write(piece);
    this.#socket.uncork();
  }

  #receive(chunk: Buffer): void {
    try {
      for (const pdu of this.#framing.decode(chunk)) if (!this.#failure) this.#handle(pdu);
    } catch (error) {
      if (!(error instanceof PduError)) throw error;
      this.#socket.write(Buffer.concat(this.#framing.encodeFault(PduType.HostTermination, error)));
      this.#fail(`does not follow the protocol (${error.message}); check the port`);
    }
  }

  #handle(pdu: Pdu): void {
    if (pdu.type === PduType.ControllerTermination) {
      this.#fail(`ended the connection with fatal error status ${termination.decode(pdu.header).status}`);
    } else if ((pdu.type === PduType.InitializeResponse) !== (this.#dataLimit === undefined)) {
      throw new PduError("SequenceError", "ICResp must come first, and only once", pdu.header);
    } else if (pdu.type === PduType.InitializeResponse) {
      this.#initialize(pdu.header);
    } else if (pdu.type === PduType.Response) {
      const { commandId, status, result, resultHigh } = completionEntry.decode(
        responseCapsule.decode(pdu.header).entry,
      );
      this.#finish(commandId, pdu, { status: status & STATUS_MASK, result, resultHigh });
    } else if (pdu.type === PduType.ControllerData) {
      this.#takeData(pdu);
    } else {
      this.#sendData(pdu);
    }
  }

  #initialize(header: Buffer): void {
    const { version, alignment0Based, headerDigest, dataDigest, limit } = initialize.decode(header);
    if (version !== 0 || alignment0Based > MAX_ALIGNMENT_0_BASED || limit < MIN_DATA_LIMIT) {
      throw new PduError("UnsupportedParameter", "its ICResp cannot be used", header, FieldOffset.Version);
    }
    if (headerDigest !== this.#options.digests || dataDigest !== this.#options.digests) {
      this.#fail(`does not agree to digests being ${this.#options.digests ? "on" : "off"}`);
      return;
    }
    clearTimeout(this.#greetingTimer);
    Object.assign(this.#framing, { headerDigest, dataDigest, peerAlignment: 4 * (alignment0Based + 1) });
    this.#dataLimit = limit;
    this.#startWaiting();
  }

  #job(id: number, { header }: Pdu): Job {
    const job = this.#running.get(id);
    if (!job) throw new PduError("InvalidHeaderField", `command ${id} is not running`, header, FieldOffset.CommandId);
    return job;
  }

  #takeData(pdu: Pdu): void {
    const { commandId, offset, length, last, success } = transfer.decode(pdu.header);
    const job = this.#job(commandId, pdu);
    if (length !== pdu.data.length || offset + length > job.received.length) {
      throw new PduError("DataOutOfRange", "it sent data that was not asked for", pdu.header);
    }
    pdu.data.copy(job.received, offset);
    job.damaged ||= !pdu.intact;
    if (last && success) this.#finish(commandId, pdu, { status: Status.Success, result: 0, resultHigh: 0 });
  }

  #sendData(pdu: Pdu): void {
    const { commandId, tag, offset: start, length } = transfer.decode(pdu.header);
    const { data = NO_DATA } = this.#job(commandId, pdu).command;
    const end = start + length;
    if (length === 0 || end > data.length) throw new PduError("DataOutOfRange", "it asked for too much", pdu.header);
    const limit = this.#dataLimit ?? MIN_DATA_LIMIT;
    for (let offset = start; offset < end; offset += limit) {
      const piece = data.subarray(offset, Math.min(end, offset + limit));
      const header = transfer.encode({ commandId, tag, offset, length: piece.length, last: offset + limit >= end });
      this.#send(PduType.HostData, header, piece);
    }
  }

  #finish(id: number, pdu: Pdu, outcome: Omit<WideCompletion, "data">): void {
    const { timer, damaged, received, resolve } = this.#job(id, pdu);
    clearTimeout(timer);
    this.#running.delete(id);
    const status = damaged && outcome.status === Status.Success ? Status.TransientTransportError : outcome.status;
    resolve({ ...outcome, status, data: received });
    this.#startWaiting();
  }
}
