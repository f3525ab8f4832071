import type { DataBuffer, Direction } from "../../media/data-buffer.js";
import { NvmeError } from "../../nvme/error.js";
import type { Request } from "../../nvme/ports.js";
import { type Command, decodeCommand } from "../../nvme/spec/command.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import { Pieces, qwordAt, walkMetadataSgl, walkPrps, walkSgl } from "./data-pointer.js";
import type { SubmissionQueue } from "./queues.js";
import type { Page } from "./shared-pages.js";

const METADATA_POINTER_DWORD = 4;
const DATA_POINTER_DWORD = 6;
const Psdt = { Prp: 0, MetadataSgl: 2, Reserved: 3 } as const;

/** A command taken from a submission queue. It holds a slot of the completion queue until it ends. */
export class PcieRequest implements Request, DataBuffer {
  readonly command: Command;
  readonly queueId: number;
  readonly data: DataBuffer = this;
  abandoned = false;
  readonly #queue: SubmissionQueue;
  readonly #slots: number;
  readonly #address: number;
  readonly #third: number;
  readonly #fourth: number;
  readonly #metadataAddress: number;

  constructor(queue: SubmissionQueue, { bytes, dwords }: Page, offset: number) {
    this.command = decodeCommand(bytes, offset);
    this.queueId = queue.id;
    this.#queue = queue;
    const pointer = offset / 4 + DATA_POINTER_DWORD;
    this.#address = qwordAt(dwords, pointer);
    this.#third = dwords[pointer + 2] ?? 0;
    this.#fourth = dwords[pointer + 3] ?? 0;
    this.#metadataAddress = qwordAt(dwords, offset / 4 + METADATA_POINTER_DWORD);
    // An event may never come, and must not keep a small admin queue from serving other commands.
    this.#slots = queue.id === 0 && this.command.opcode === AdminOpcode.AsyncEventRequest ? 0 : 1;
    queue.completions.reserved += this.#slots;
    queue.outstanding.add(this);
  }

  get metadata(): DataBuffer {
    return { map: (length, direction) => this.#mapMetadata(length, direction) };
  }

  map(length: number, direction: Direction): readonly Uint8Array[] {
    const psdt = this.#checkedPsdt();
    if (length === 0) return [];
    const pieces = new Pieces(this.#queue.bus.memory, direction);
    if (psdt === Psdt.Prp) walkPrps(pieces, this.#address, this.#third + this.#fourth * 2 ** 32, length);
    else walkSgl(pieces, { address: this.#address, length: this.#third, type: this.#fourth >>> 24 }, length);
    return pieces.finish();
  }

  complete(status: number, result: number): void {
    if (this.abandoned) return;
    this.abandon();
    this.#queue.completions.post(this.#queue, this.command.id, status, result);
    this.#queue.bus.completed();
  }

  abandon(): void {
    this.abandoned = true;
    this.#queue.completions.reserved -= this.#slots;
    this.#queue.outstanding.delete(this);
  }

  #mapMetadata(length: number, direction: Direction): readonly Uint8Array[] {
    const psdt = this.#checkedPsdt();
    const address = this.#metadataAddress;
    if (psdt === Psdt.Prp && address % 4 !== 0) throw new NvmeError("InvalidField", "MPTR is not dword aligned");
    const pieces = new Pieces(this.#queue.bus.memory, direction);
    if (psdt === Psdt.MetadataSgl) walkMetadataSgl(pieces, address, length);
    else pieces.add(address, length);
    return pieces.finish();
  }

  /** Throws unless the command may reach the host's memory. */
  #checkedPsdt(): number {
    if (this.abandoned) throw new NvmeError("AbortedQueueDeletion", "the command's queue is gone");
    if (!this.#queue.bus.mastering) throw new NvmeError("DataTransferError", "bus mastering is off");
    const psdt = this.command.flags >> 6;
    if (psdt === Psdt.Reserved) throw new NvmeError("InvalidField", "PSDT 11b is reserved");
    if (psdt !== Psdt.Prp && this.queueId === 0) throw new NvmeError("InvalidField", "admin commands take no SGL");
    return psdt;
  }
}
