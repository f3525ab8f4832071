// A command is one row. Dispatch, the effects log, Identify and the checks all follow from the rows.
import type { Pending } from "../media/media.js";
import type { ControllerState } from "./controller/controller-state.js";
import type { Device } from "./device.js";
import { NvmeError } from "./error.js";
import type { Namespace } from "./namespace.js";
import type { Request } from "./ports.js";
import type { BlockRange } from "./scratch.js";

/** Where a command runs. */
export interface Site {
  readonly device: Device;
  readonly controller: ControllerState;
}

/** The rows that one controller offers, by opcode. */
export interface CommandTable {
  readonly admin: ReadonlyMap<number, AdminCommand>;
  readonly io: ReadonlyMap<number, IoCommand>;
}

export interface AdminCall extends Site, Pick<Request, "command" | "data"> {
  readonly table: CommandTable;
}

/** Completion dword 0, or nothing for 0. */
// biome-ignore lint/suspicious/noConfusingVoidType: most handlers return nothing.
export type Result = number | void;

interface Row {
  readonly opcode: number;
  /** For the Commands Supported and Effects log. */
  readonly effects?: number;
}

export interface AdminCommand extends Row {
  /** Left out: always. */
  offered?(site: Site): boolean;
  /** Runs during a sanitize, and after one has failed. */
  readonly whileSanitizing?: true;
  /** May name a write-protected namespace; `run` refuses whatever would change one. */
  readonly whileProtected?: true;
  /** A power cycle does not wait for it to end. */
  readonly outlastsPower?: true;
  /** It makes the door abandon other commands. */
  readonly abandons?: true;
  run(call: AdminCall): Result | Promise<Result>;
}

/** Blocks that an I/O command touches. */
export interface Footprint {
  readonly reads: readonly BlockRange[];
  readonly writes: readonly BlockRange[];
}

/** Bounds, locks and write protection are checked against `access` and `list`, before `run`. */
export interface IoCommand extends Row {
  /** What it does to the blocks that SLBA and NLB name. */
  readonly access?: "read" | "write";
  /** The blocks of a command that names them in its data. The host's list is read once, here. */
  list?(request: Request): Footprint;
  /** Its blocks travel to or from the host, so MDTS limits them. */
  readonly transfers?: true;
  /** While the shadow MBR shows, it gets zeros from a read-locked range. Every other command that reads is refused. */
  readonly getsZeros?: true;
  /** Takes the NSID of all namespaces. */
  readonly broadcasts?: true;
  /** It leaves the blocks that it writes unreadable, where every other write mends them. */
  readonly spoils?: true;
  /** Limits of its own, checked before the blocks are. */
  check?(device: Device, namespace: Namespace, listed: Footprint): void;
  run(device: Device, namespace: Namespace, request: Request, listed: Footprint): Pending;
}

/** Refuses the command with Invalid Field in Command unless `valid`. */
export function checkField(valid: boolean, reason: string): asserts valid {
  if (!valid) throw new NvmeError("InvalidField", reason);
}

export function checkTransferSize({ profile }: Device, bytes: number): void {
  const limit = profile.nvme.maxTransferSize;
  if (bytes > limit) throw new NvmeError("InvalidField", `${bytes} bytes exceed the most per command, ${limit}`);
}
