import type { DataBuffer, Direction } from "../../media/data-buffer.js";
import { NvmeError } from "../../nvme/error.js";
import type { Request } from "../../nvme/ports.js";
import type { Command } from "../../nvme/spec/command.js";
import { STATUS_MASK, Status } from "../../nvme/spec/status.js";
import type { Buffers, Chain } from "./chain.js";
import { BlockStatus } from "./virtio.js";

/** A virtio-blk request, from when it is taken off its ring until it is put back. */
export class BlockRequest {
  /** A `BlockStatus`, once it has ended. */
  status: number | undefined;
  /** Bytes given to the guest, the status aside. */
  written = 0;
  abandoned = false;

  constructor(
    readonly chain: Chain,
    readonly queueIndex: number,
    private readonly ended: () => void,
  ) {}

  end(status: number): void {
    if (this.abandoned) return;
    this.status = status;
    this.ended();
  }
}

/** One NVMe command on behalf of a request. If it succeeds, the request goes on with `next`, or else ends well. */
export class BlockCommand implements Request {
  constructor(
    private readonly request: BlockRequest,
    readonly command: Command,
    readonly queueId: number,
    readonly data: DataBuffer,
    private readonly next: (() => void) | undefined,
  ) {}

  get abandoned(): boolean {
    return this.request.abandoned;
  }

  complete(status: number): void {
    const code = status & STATUS_MASK;
    if (code === Status.InvalidOpcode) this.request.end(BlockStatus.Unsupported);
    else if (code !== Status.Success) this.request.end(BlockStatus.IoError);
    // A request may be gigabytes long, so others get a turn between its commands.
    else if (this.next) setImmediate(this.next);
    else this.request.end(BlockStatus.Ok);
  }
}

/** The part of a request's buffers that one command moves. */
export class ChainData implements DataBuffer {
  constructor(
    private readonly request: BlockRequest,
    private readonly buffers: Buffers,
    private readonly offset: number,
    private readonly length: number,
  ) {}

  map(length: number, direction: Direction): readonly Uint8Array[] {
    const { abandoned, chain } = this.request;
    if (abandoned) throw new NvmeError("AbortedQueueDeletion", "the virtqueue has stopped");
    if (length !== this.length || this.buffers !== (direction === "to-host" ? chain.writable : chain.readable)) {
      throw new NvmeError("InvalidField", "the namespace's format changed under the request");
    }
    const pieces = this.buffers.pieces(this.offset, length);
    if (!pieces) throw new NvmeError("DataTransferError", "a buffer lies outside the guest's memory");
    return pieces;
  }
}
