import type { DoorName } from "../../nvme/ports.js";
import type { TcgEvent } from "../../tcg/hooks.js";

export interface CommandEvent {
  readonly kind: "admin" | "io";
  readonly door: DoorName;
  /** Its ID, on a drive with several. */
  readonly controller?: number;
  readonly command: string;
  readonly opcode: number;
  readonly nsid: number;
  /** The blocks that it names, if any. */
  readonly ranges: readonly { readonly lba: number; readonly blocks: number }[];
  /** Command dwords 10 to 15. */
  readonly dwords: readonly number[];
  readonly status: string;
  /** The status code type in bits 10:8, and the code. */
  readonly statusCode: number;
  readonly reason?: string;
}

/** Something that befell the whole drive, such as a power cycle or a fault. */
export interface DriveEvent {
  readonly kind: "drive";
  readonly text: string;
}

/** One line of `opaldrive trace --json`. It holds no PIN, key or user data. */
export type TraceEvent = (CommandEvent | TcgEvent | DriveEvent) & { readonly time: string };
