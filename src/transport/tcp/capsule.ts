import type { DataBuffer, Direction } from "../../media/data-buffer.js";
import { NvmeError } from "../../nvme/error.js";
import type { Request } from "../../nvme/ports.js";
import { type Command, decodeCommand } from "../../nvme/spec/command.js";
import { AdminOpcode, IoOpcode } from "../../nvme/spec/opcodes.js";
import { Status } from "../../nvme/spec/status.js";
import { get8, get32 } from "../../support/little-endian.js";
import type { BufferPool } from "./buffer-pool.js";
import { DescriptorOffset, DescriptorType, FieldOffset, USES_SGL } from "./spec/pdu.js";

const PSDT = 0xc0;
const DIRECTIONS = [undefined, "to-drive", "to-host", undefined] as const;

/** What a command needs from its connection. */
export interface CapsuleHome {
  readonly queueId: number;
  readonly maxTransferSize: number;
  readonly pool: BufferPool;
  respond(capsule: Capsule, status: number, result: number, resultHigh: number): void;
}

/** A command that arrived in a capsule, with the buffer for its data. */
export class Capsule implements Request, DataBuffer {
  readonly command: Command;
  readonly queueId: number;
  readonly data: DataBuffer = this;
  readonly direction: Direction | undefined;
  abandoned = false;
  /** Why the command must fail without running. */
  fault: NvmeError | undefined;
  /** Bytes of buffer that the command's SGL describes. */
  length = 0;
  /** Bytes of it that the host has sent. */
  received = 0;
  /** Among the commands that its connection has started. */
  place = 0;
  readonly #home: CapsuleHome;
  #buffer: Buffer | undefined;
  /** Where in the buffer the SGL starts. */
  #start = 0;

  /** `dataLength` bytes follow the header in the capsule. */
  constructor(header: Buffer, dataLength: number, home: CapsuleHome) {
    this.#home = home;
    this.queueId = home.queueId;
    this.command = decodeCommand(header, FieldOffset.Specific);
    const { opcode, nsid } = this.command;
    this.direction = DIRECTIONS[(opcode === AdminOpcode.Fabrics ? nsid : opcode) & 3];
    this.fault = this.#locateData(header, dataLength);
  }

  /** Whether the host has data left to send. */
  get awaitsData(): boolean {
    return this.direction === "to-drive" && this.received < this.length;
  }

  /** What the command has put in the buffer for the host. */
  get output(): Buffer | undefined {
    return this.direction === "to-host" ? this.#bytes(0, this.length) : undefined;
  }

  /** Where the capsule's own data goes, if the command wants it. */
  inCapsuleRoom(dataLength: number): Buffer | undefined {
    return this.#buffer && this.#bytes(0, dataLength);
  }

  /** Where the next `length` bytes of H2CData go. */
  room(length: number): Buffer | undefined {
    this.#buffer ??= this.#home.pool.take(this.length);
    this.received += length;
    return this.#bytes(this.received - length, length);
  }

  map(length: number, direction: Direction): readonly Uint8Array[] {
    if (this.abandoned) throw new NvmeError("AbortedQueueDeletion", "the command's connection is gone");
    if (length === 0) return [];
    if (length > this.length || direction !== this.direction) {
      throw new NvmeError("InvalidSglDataLength", `the SGL does not describe the command's ${length} bytes`);
    }
    this.#buffer ??= this.#takeOutput(length);
    return [this.#bytes(this.#start, length) as Buffer];
  }

  complete(status: number, result: number): void {
    if (!this.abandoned) this.#home.respond(this, status, result, 0);
  }

  /** Succeeds with a result of 64 bits. */
  completeWide(low: number, high: number): void {
    this.#home.respond(this, Status.Success, low, high);
  }

  /** Only for a command that has completed: the data of an abandoned one may still be arriving. */
  release(): void {
    if (this.#buffer) this.#home.pool.give(this.#buffer);
    this.#buffer = undefined;
  }

  /** All that the SGL describes is sent, however little the command fills. A Read that succeeds fills all that it maps. */
  #takeOutput(mapped: number): Buffer {
    const buffer = this.#home.pool.take(this.length);
    const filled = this.queueId !== 0 && this.command.opcode === IoOpcode.Read ? mapped : 0;
    return filled < this.length ? buffer.fill(0, filled, this.length) : buffer;
  }

  #bytes(offset: number, length: number): Buffer | undefined {
    return length === this.#buffer?.length ? this.#buffer : this.#buffer?.subarray(offset, offset + length);
  }

  #locateData(header: Buffer, dataLength: number): NvmeError | undefined {
    if ((this.command.flags & PSDT) !== USES_SGL) return new NvmeError("InvalidField", "PSDT must be 01b on a fabric");
    const length = get32(header, DescriptorOffset.Length);
    const type = get8(header, DescriptorOffset.Type);
    if (length === 0) return undefined;
    if (length > this.#home.maxTransferSize)
      return new NvmeError("InvalidField", `${length} bytes is more than MDTS allows`);
    if (type === DescriptorType.Transport) {
      this.length = length;
      return undefined;
    }
    if (type !== DescriptorType.InCapsule || this.direction !== "to-drive") {
      return new NvmeError("InvalidSglType", "the SGL is neither a transport data block nor data in the capsule");
    }
    const offset = get32(header, DescriptorOffset.Address) + get32(header, DescriptorOffset.AddressHigh) * 2 ** 32;
    if (offset > dataLength) return new NvmeError("InvalidSglOffset", "the SGL starts past the capsule");
    if (offset + length > dataLength) return new NvmeError("InvalidSglDataLength", "the SGL ends past the capsule");
    this.length = length;
    this.received = length;
    this.#start = offset;
    this.#buffer = this.#home.pool.take(dataLength);
    return undefined;
  }
}
