import { type DataBuffer, type Direction, gather } from "../../media/data-buffer.js";
import type { Request } from "../../nvme/ports.js";
import { IoOpcode } from "../../nvme/spec/opcodes.js";
import { KiB } from "../../support/size.js";
import { blankSecrets } from "./blanking.js";

/** The largest ComPacket. */
const MOST_BYTES = 128 * KiB;
/** These carry lists of ranges. Every other I/O command's data is the user's. */
const LISTING_OPCODES: readonly number[] = [IoOpcode.DatasetManagement, IoOpcode.Copy];

/** What a capture needs of a command, beyond its event. */
export interface Recorded {
  readonly queueId: number;
  readonly commandId: number;
  /** Since 1970. */
  readonly submittedMs: number;
  readonly completedMs: number;
  /** The whole Status Field, and dword 0. */
  readonly status: number;
  readonly result: number;
  readonly direction: Direction;
  readonly length: number;
  /** In base 64. Absent for user data. */
  readonly data?: string;
}

const now = (): number => performance.timeOrigin + performance.now();

/** Stands in for a request's data, and notes what passes. */
export class Recording implements DataBuffer {
  readonly #submittedMs = now();
  #direction: Direction = "to-host";
  #length = 0;
  #sent: Buffer | undefined;

  constructor(private readonly request: Request) {}

  map(length: number, direction: Direction): readonly Uint8Array[] {
    const pieces = this.request.data.map(length, direction);
    if (length <= this.#length) return pieces;
    this.#direction = direction;
    this.#length = length;
    if (direction === "to-drive" && this.#isKept) this.#sent = gather(this.request.data, length);
    return pieces;
  }

  /** Call it before the request completes, while its buffer is still the drive's. */
  finish(status: number, result: number): Recorded {
    const { command, queueId } = this.request;
    const bytes = this.#isKept ? (this.#direction === "to-drive" ? this.#sent : this.#returned()) : undefined;
    return {
      queueId,
      commandId: command.id,
      submittedMs: this.#submittedMs,
      completedMs: now(),
      status,
      result,
      direction: this.#direction,
      length: this.#length,
      ...(bytes && { data: (queueId === 0 ? blankSecrets(command, bytes) : bytes).toString("base64") }),
    };
  }

  get #isKept(): boolean {
    const { command, queueId } = this.request;
    const isUserData = queueId !== 0 && !LISTING_OPCODES.includes(command.opcode);
    return !isUserData && this.#length > 0 && this.#length <= MOST_BYTES;
  }

  #returned(): Buffer | undefined {
    try {
      return Buffer.concat(this.request.data.map(this.#length, "to-host"));
    } catch {
      // The host has taken its buffer away.
      return undefined;
    }
  }
}
