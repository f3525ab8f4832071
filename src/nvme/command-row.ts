// A command, a feature or a log page is one row. Dispatch, the effects log, Identify and the checks follow from the rows.
import type { Pending } from "../media/media.js";
import type { Footprint } from "./block-range.js";
import type { ControllerState, Settings } from "./controller/controller-state.js";
import type { Device } from "./device.js";
import { NvmeError } from "./error.js";
import type { Namespace } from "./namespace.js";
import type { Request } from "./ports.js";
import type { FeatureValues } from "./saved/records.js";

/** Where a command runs. */
export interface Site {
  readonly device: Device;
  readonly controller: ControllerState;
}

/** The rows that one controller offers, by opcode or identifier. */
export interface CommandTable {
  readonly admin: ReadonlyMap<number, AdminCommand>;
  readonly io: ReadonlyMap<number, IoCommand | NamespaceCommand>;
  readonly features: ReadonlyMap<number, Feature>;
  readonly logs: ReadonlyMap<number, LogPage>;
  readonly structures: ReadonlyMap<number, IdentifyStructure>;
  readonly securityProtocols: ReadonlyMap<number, SecurityProtocolRow>;
  readonly hooks: readonly AdminHooks[];
}

/** A capability's say in the admin commands of others. */
export interface AdminHooks {
  /** Bits of the Asynchronous Event Configuration feature that it brings. */
  readonly notices?: number;
  /** Refuses, by throwing, a command that the capability's present state rules out. */
  admitAdmin?(call: AdminCall): void;
  /** Stands around each admitted command, to prepare for it or to see how it ends. It must call `run` once. */
  aroundAdmin?(call: AdminCall, run: () => Result | Promise<Result>): Result | Promise<Result>;
  /** Sets its fields in the Identify Controller data. */
  describeController?(bytes: Buffer, call: AdminCall): void;
  /** The same for Identify Namespace. Without `namespace`, the data says what all namespaces have in common. */
  describeNamespace?(bytes: Buffer, namespace: Namespace | undefined, call: AdminCall): void;
  /** Checks its fields in the data that creates a namespace, and gives a patch for the new record. */
  createNamespace?(bytes: Buffer): object;
}

export interface AdminCall extends Site, Pick<Request, "command" | "data"> {
  readonly table: CommandTable;
}

/** Completion dword 0, or nothing for 0. */
// biome-ignore lint/suspicious/noConfusingVoidType: most handlers return nothing.
export type Result = number | void;

interface Offer {
  /** Left out: on every controller. */
  offered?(site: Site): boolean;
}

interface Row extends Offer {
  readonly opcode: number;
  /** For the Commands Supported and Effects log. */
  readonly effects?: number;
}

export interface AdminCommand extends Row {
  /** A power cycle does not wait for it to end. */
  readonly outlastsPower?: true;
  /** It makes the door abandon other commands. */
  readonly abandons?: true;
  run(call: AdminCall): Result | Promise<Result>;
}

/** Bounds, locks and a read-only namespace are checked against `access` and `list`, before `run`. */
export interface IoCommand extends Row {
  readonly handle?: undefined;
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
  run(device: Device, namespace: Namespace, request: Request, listed: Footprint, controller: ControllerState): Pending;
}

/** A command of the I/O queues that touches no block, and so may wait for the store as an admin command does. */
export interface NamespaceCommand extends Row {
  handle(site: Site, namespace: Namespace, request: Request): Pending;
}

export interface Feature extends Offer {
  readonly perNamespace?: true;
  /** Present if it is saveable: which of the saved values the command sets. */
  savedAs?(call: AdminCall): keyof FeatureValues;
  /** `settings` are the current ones, the defaults or the saved ones, as `select` says. */
  get(call: AdminCall, settings: Settings, select: number): Result;
  /** Left out if it cannot be changed. */
  set?(call: AdminCall): Result | Promise<Result>;
}

export interface LogPage extends Offer {
  /** The whole page. */
  build(call: AdminCall): Buffer;
  /** `length` bytes of it have gone to the host. */
  sent?(call: AdminCall, length: number): void;
  /** The host has read it, and not asked to retain its event. */
  acknowledge?(call: AdminCall): void;
}

export interface IdentifyStructure extends Offer {
  build(call: AdminCall): Buffer;
}

export interface SecurityProtocolRow extends Offer {
  send(call: AdminCall): Promise<void>;
  receive(call: AdminCall): void | Promise<void>;
}

/** Refuses the command with Invalid Field in Command unless `valid`. */
export function checkField(valid: boolean, reason: string): asserts valid {
  if (!valid) throw new NvmeError("InvalidField", reason);
}

export function checkTransferSize({ profile }: Device, bytes: number): void {
  const limit = profile.nvme.maxTransferSize;
  if (bytes > limit) throw new NvmeError("InvalidField", `${bytes} bytes exceed the most per command, ${limit}`);
}
