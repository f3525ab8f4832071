import { NvmeError } from "../../nvme/error.js";
import type { KeptBytes } from "../../nvme/ports.js";
import { blockDwords } from "../../nvme/spec/io.js";
import { IoOpcode } from "../../nvme/spec/opcodes.js";
import { KiB } from "../../support/size.js";
import type { BlockRequest } from "./block-request.js";
import type { Commands, Errand } from "./commands.js";
import { REQUEST_HEADER_SIZE } from "./virtio.js";

const ZEROS = Buffer.alloc(128 * KiB);

export interface Span {
  readonly position: number;
  readonly length: number;
  readonly blockSize: number;
}

/** Sectors that begin or end inside a block. One command names the blocks around them, and the drive keeps the rest. */
export class PartialRun implements Errand {
  readonly kept: KeptBytes | undefined;
  readonly #around: KeptBytes;

  constructor(
    readonly request: BlockRequest,
    private readonly kind: "read" | "write" | "zero",
    private readonly span: Span,
  ) {
    const { position, length, blockSize } = span;
    this.#around = { before: position % blockSize, after: (blockSize - ((position + length) % blockSize)) % blockSize };
    this.kept = kind === "read" ? undefined : this.#around;
  }

  submit(commands: Commands): void {
    const { position, length, blockSize } = this.span;
    const { before, after } = this.#around;
    const dwords = blockDwords((position - before) / blockSize, (before + length + after) / blockSize);
    commands.submit(this.kind === "read" ? IoOpcode.Read : IoOpcode.Write, dwords, this);
  }

  map(wanted: number): readonly Uint8Array[] {
    const { chain, abandoned } = this.request;
    const { length } = this.span;
    const { before, after } = this.kept ? { before: 0, after: 0 } : this.#around;
    if (abandoned) throw new NvmeError("AbortedQueueDeletion", "the virtqueue has stopped");
    if (wanted !== before + length + after) {
      throw new NvmeError("InvalidField", "the namespace's format changed under the request");
    }
    const pieces: Uint8Array[] = before > 0 ? [Buffer.alloc(before)] : [];
    if (this.kind === "zero") {
      for (let left = length; left > 0; left -= ZEROS.length) pieces.push(ZEROS.subarray(0, left));
    } else if (!chain.collect(this.kind === "write" ? REQUEST_HEADER_SIZE : chain.readable, length, pieces)) {
      throw new NvmeError("DataTransferError", "a buffer lies outside the guest's memory");
    }
    if (after > 0) pieces.push(Buffer.alloc(after));
    return pieces;
  }

  end(status: number): void {
    this.request.end(status);
  }
}
