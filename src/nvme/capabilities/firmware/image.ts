// An image is "OPALFIRM", a revision of 8 characters, any bytes, and the SHA-256 of all that in hexadecimal.
import { createHash } from "node:crypto";
import { gather } from "../../../media/data-buffer.js";
import { formatSize, MiB } from "../../../support/size.js";
import { type AdminCall, checkField, checkTransferSize } from "../../command-row.js";
import { NvmeError } from "../../error.js";
import { FIRMWARE_GRANULARITY_UNIT } from "../../spec/firmware.js";

const MAGIC = "OPALFIRM";
const HEADER_SIZE = 16;
const DIGEST_SIZE = 64;
const MAX_IMAGE_SIZE = 16 * MiB;

function checkImage(valid: boolean, reason: string): void {
  if (!valid) throw new NvmeError("InvalidFirmwareImage", reason);
}

function revisionOf(image: Buffer): string {
  const header = image.toString("latin1", 0, HEADER_SIZE);
  checkImage(header.startsWith(MAGIC), `the image does not begin with ${MAGIC}`);
  checkImage(image.length >= HEADER_SIZE + DIGEST_SIZE, "the image is cut short");
  const digest = createHash("sha256").update(image.subarray(0, -DIGEST_SIZE)).digest("hex");
  checkImage(image.subarray(-DIGEST_SIZE).toString("latin1") === digest, "the image does not end with its SHA-256");
  const revision = header.slice(MAGIC.length);
  checkImage(/^[!-~][ -~]*$/.test(revision), "the revision is not printable ASCII");
  return revision.trimEnd();
}

/** The pieces of an image, which may come in any order. */
export class Download {
  /** By offset. The granularity bounds their number. */
  readonly #pieces = new Map<number, Buffer>();

  get isEmpty(): boolean {
    return this.#pieces.size === 0;
  }

  add({ device, command, data }: AdminCall): void {
    const length = (command.cdw10 + 1) * 4;
    const offset = command.cdw11 * 4;
    checkTransferSize(device, length);
    checkField(offset % FIRMWARE_GRANULARITY_UNIT === 0, "a piece begins at a multiple of 4 KiB");
    checkField(offset + length <= MAX_IMAGE_SIZE, `an image has at most ${formatSize(MAX_IMAGE_SIZE)}`);
    const piece = gather(data, length);
    // A tool that was interrupted starts again without a reset.
    if (offset === 0 && this.#pieces.has(0)) this.discard();
    for (const [start, other] of this.#pieces) {
      if (start >= offset + length || offset >= start + other.length) continue;
      throw new NvmeError("OverlappingRange", `the piece overlaps the one at byte ${start}`);
    }
    this.#pieces.set(offset, piece);
  }

  /** Gives the image's revision, and uses the image up whether it is valid or not. */
  take(): string {
    const pieces = [...this.#pieces].sort(([one], [other]) => one - other);
    this.discard();
    checkImage(pieces.length > 0, "no image has been downloaded");
    let end = 0;
    for (const [start, piece] of pieces) {
      checkImage(start === end, `bytes ${end} to ${start - 1} of the image are missing`);
      end += piece.length;
    }
    return revisionOf(Buffer.concat(pieces.map(([, piece]) => piece)));
  }

  discard(): void {
    this.#pieces.clear();
  }
}
