import type { DataBuffer, Direction } from "../../media/data-buffer.js";
import { NvmeError } from "../../nvme/error.js";
import type { NvmeCommand } from "../../nvme/spec/initiator.js";
import { PROTECTION_SHIFT } from "../../nvme/spec/metadata.js";

const NOTHING = new Uint8Array();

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

/**
 * Undefined for a command that moves whole blocks and says nothing of metadata. The drive then supplies and drops that
 * itself, so a program that knows only of blocks works on any format.
 */
export function metadataBufferOf(given: NvmeCommand, received: Uint8Array = NOTHING): DataBuffer | undefined {
  const { cdw12 = 0, data, receive, metadata = NOTHING } = given;
  const bytesPerBlock = (receive || (data?.length ?? 0)) / ((cdw12 & 0xffff) + 1);
  const isSilent = metadata.length + received.length === 0 && ((cdw12 >>> PROTECTION_SHIFT) & 0xf) === 0;
  return isSilent && (bytesPerBlock === 512 || bytesPerBlock === 4096) ? undefined : new BufferData(metadata, received);
}
