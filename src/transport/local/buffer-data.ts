import type { DataBuffer, Direction } from "../../media/data-buffer.js";
import { NvmeError } from "../../nvme/error.js";

/** A command's data in buffers of our own: `sent` goes to the drive, and `received` is filled by it. */
export class BufferData implements DataBuffer {
  constructor(
    readonly sent: Uint8Array,
    readonly received: Uint8Array = sent,
  ) {}

  map(length: number, direction: Direction): readonly Uint8Array[] {
    const bytes = direction === "to-drive" ? this.sent : this.received;
    if (length > bytes.length) {
      throw new NvmeError(
        "InvalidSglDataLength",
        `the command moves ${length} bytes and its buffer has ${bytes.length}`,
      );
    }
    return [bytes.subarray(0, length)];
  }
}
