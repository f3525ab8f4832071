import type { DataBuffer, Direction } from "../../media/data-buffer.js";
import { NvmeError } from "../../nvme/error.js";
import type { Request } from "../../nvme/ports.js";
import { type Command, decodeCommand } from "../../nvme/spec/command.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import { Status } from "../../nvme/spec/status.js";
import type { Pdu } from "./spec/framing.js";
import { commandCapsule, DescriptorType, dataDescriptor, USES_SGL } from "./spec/pdu.js";

const PSDT = 0xc0;
const DIRECTIONS = [undefined, "to-drive", "to-host", undefined] as const;

type Respond = (capsule: Capsule, status: number, result: number, resultHigh: number) => void;

/** A command that arrived in a capsule, with the buffer for its data. */
export class Capsule implements Request, DataBuffer {
  readonly entry: Buffer;
  readonly command: Command;
  readonly data: DataBuffer = this;
  readonly direction: Direction | undefined;
  abandoned = false;
  /** Why the command must fail without running. */
  fault: NvmeError | undefined;
  /** Bytes of buffer that the command's SGL describes. */
  length = 0;
  /** Bytes of it that the host has sent. */
  received = 0;
  #bytes: Buffer | undefined;
  readonly #respond: Respond;

  constructor(
    pdu: Pdu,
    readonly queueId: number,
    maxTransferSize: number,
    respond: Respond,
  ) {
    this.#respond = respond;
    this.entry = commandCapsule.decode(pdu.header).entry;
    this.command = decodeCommand(this.entry);
    const { opcode, nsid } = this.command;
    this.direction = DIRECTIONS[(opcode === AdminOpcode.Fabrics ? nsid : opcode) & 3];
    this.fault = this.#locateData(pdu, maxTransferSize);
  }

  /** Whether the host has data left to send. */
  get awaitsData(): boolean {
    return this.direction === "to-drive" && this.received < this.length;
  }

  /** What the command has put in the buffer for the host. */
  get output(): Buffer | undefined {
    return this.direction === "to-host" ? this.#bytes : undefined;
  }

  receive({ data, intact }: Pick<Pdu, "data" | "intact">): void {
    this.#bytes ??= Buffer.allocUnsafe(this.length);
    this.received += data.copy(this.#bytes, this.received);
    if (!intact) this.fault = new NvmeError("TransientTransportError", "the data's digest is wrong");
  }

  map(length: number, direction: Direction): readonly Uint8Array[] {
    if (this.abandoned) throw new NvmeError("AbortedQueueDeletion", "the command's connection is gone");
    if (length === 0) return [];
    if (length > this.length || direction !== this.direction) {
      throw new NvmeError("InvalidSglDataLength", `the SGL does not describe the command's ${length} bytes`);
    }
    this.#bytes ??= Buffer.alloc(this.length);
    return [this.#bytes.subarray(0, length)];
  }

  complete(status: number, result: number): void {
    if (!this.abandoned) this.#respond(this, status, result, 0);
  }

  /** Succeeds with a result of 64 bits. */
  completeWide(low: number, high: number): void {
    this.#respond(this, Status.Success, low, high);
  }

  #locateData({ data, intact }: Pdu, maxTransferSize: number): NvmeError | undefined {
    if ((this.command.flags & PSDT) !== USES_SGL) return new NvmeError("InvalidField", "PSDT must be 01b on a fabric");
    const { type, offset, offsetHigh, length } = dataDescriptor.decode(this.entry);
    if (length === 0) return undefined;
    if (length > maxTransferSize) return new NvmeError("InvalidField", `${length} bytes is more than MDTS allows`);
    if (type === DescriptorType.Transport) {
      this.length = length;
      return undefined;
    }
    if (type !== DescriptorType.InCapsule || this.direction !== "to-drive") {
      return new NvmeError("InvalidSglType", "the SGL is neither a transport data block nor data in the capsule");
    }
    if (offsetHigh !== 0 || offset > data.length) return new NvmeError("InvalidSglOffset", "it lies past the capsule");
    if (offset + length > data.length) return new NvmeError("InvalidSglDataLength", "the SGL ends past the capsule");
    this.length = length;
    this.receive({ data: data.subarray(offset, offset + length), intact });
    return this.fault;
  }
}
