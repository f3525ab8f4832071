import { NvmeError } from "../../nvme/error.js";
import { blockDwords } from "../../nvme/spec/io.js";
import { IoOpcode } from "../../nvme/spec/opcodes.js";
import { KiB } from "../../support/size.js";
import type { BlockRequest } from "./block-request.js";
import { type Commands, type Errand, MAX_COMMAND_SECTORS } from "./commands.js";
import { BlockStatus, REQUEST_HEADER_SIZE, SECTOR_SIZE } from "./virtio.js";

/** The data path moves no more than this at a time, so merging further would save nothing. */
export const MAX_MERGED_BYTES = 128 * KiB;

/** The bytes that a read or a write request moves. */
export function dataLength({ chain }: BlockRequest, writes: boolean): number {
  return writes ? chain.readable - REQUEST_HEADER_SIZE : chain.writable - 1;
}

/**
 * Reads, or writes, of neighbouring blocks, which go as one command. If that fails they are tried one by one, so each
 * gets the status that it would have had alone. A request too large for one command goes as several.
 */
export class Run implements Errand {
  readonly #requests: BlockRequest[];
  #length: number;
  #done = 0;

  constructor(
    private readonly commands: Commands,
    readonly request: BlockRequest,
    private readonly writes: boolean,
    private readonly position: number,
    private readonly blockSize: number,
  ) {
    this.#requests = [request];
    this.#length = dataLength(request, writes);
  }

  /** Takes the request in if it carries straight on. */
  tryJoin(request: BlockRequest, writes: boolean, position: number): boolean {
    const length = this.#length + dataLength(request, writes);
    if (writes !== this.writes || position !== this.position + this.#length || length > MAX_MERGED_BYTES) return false;
    this.#requests.push(request);
    this.#length = length;
    return true;
  }

  submit(): void {
    const dwords = blockDwords((this.position + this.#done) / this.blockSize, this.#commandSize() / this.blockSize);
    this.commands.submit(this.writes ? IoOpcode.Write : IoOpcode.Read, dwords, this);
  }

  map(length: number): readonly Uint8Array[] {
    if (this.request.abandoned) throw new NvmeError("AbortedQueueDeletion", "the virtqueue has stopped");
    if (length !== this.#commandSize()) {
      throw new NvmeError("InvalidField", "the namespace's format changed under the request");
    }
    const pieces: Uint8Array[] = [];
    for (const request of this.#requests) {
      const offset = this.#done + (this.writes ? REQUEST_HEADER_SIZE : request.chain.readable);
      if (!request.chain.collect(offset, Math.min(length, dataLength(request, this.writes)), pieces)) {
        throw new NvmeError("DataTransferError", "a buffer lies outside the guest's memory");
      }
    }
    return pieces;
  }

  end(status: number): void {
    this.#done += this.#commandSize();
    // A request may be gigabytes long, so others get a turn between its commands.
    if (status === BlockStatus.Ok && this.#done < this.#length) setImmediate(() => this.submit());
    else if (status !== BlockStatus.Ok && this.#requests.length > 1) this.#submitApart();
    else for (const request of this.#requests) request.end(status);
  }

  #commandSize(): number {
    return Math.min(this.#length - this.#done, MAX_COMMAND_SECTORS * SECTOR_SIZE);
  }

  #submitApart(): void {
    let { position } = this;
    for (const request of this.#requests) {
      new Run(this.commands, request, this.writes, position, this.blockSize).submit();
      position += dataLength(request, this.writes);
    }
  }
}
