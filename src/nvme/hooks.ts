// Where a capability has a say in what the core does.
import type { Pending } from "../media/media.js";
import type { Footprint } from "./block-range.js";
import type { ControllerState } from "./controller/controller-state.js";
import type { NvmeError } from "./error.js";
import type { Namespace } from "./namespace.js";
import type { ControllerPort, Request } from "./ports.js";
import type { NamespaceRecord } from "./saved/records.js";

/** What one part of the device tells the others, once it is durable. A capability adds its own by `declare module`. */
export interface DeviceEvents {
  /** These attached namespaces were formatted. */
  formatted: { readonly nsids: readonly number[] };
  /** An injected fault has come or gone. */
  faultsChanged: undefined;
  /** Blocks were made uncorrectable, or mended. */
  marksChanged: { readonly nsid: number; readonly spoiled: boolean };
  /** These Critical Warning bits have just been set. */
  criticalWarning: { readonly bits: number };
  /** CSTS.CFS has just been set. */
  controllerFailed: { readonly controller: ControllerState; readonly reason: string };
}

export type Listeners = { readonly [Name in keyof DeviceEvents]?: (event: DeviceEvents[Name]) => void };

/** Of a command's row. */
export interface CommandKind {
  readonly opcode: number;
  readonly effects?: number;
}

/** An I/O command that has passed the core's checks. */
export interface AdmittedIo {
  readonly controller: ControllerState;
  readonly namespace: Namespace;
  readonly request: Request;
  readonly footprint: Footprint;
}

/** A hook refuses by throwing `NvmeError`. One that no capability has costs the I/O path nothing. */
export interface DeviceHooks {
  readonly on?: Listeners;
  /** Before any command. What it `note`s is saved with the power-on. */
  powerOn?(): void;
  /** No command is under way. Stop timers and background work; the next power-on makes a new capability. */
  powerOff?(): void | Promise<void>;
  /** Makes each controller a path of its own, with this ID. Without it, every door leads to the drive's one port. */
  controllerIdFor?(port: ControllerPort): number;
  /** Whether an attached namespace is attached to this controller. It looks at nothing but the record. */
  isAttachedTo?(record: NamespaceRecord, controllerId: number): boolean;
  /** A Controller Level Reset, or its host's leaving. It comes again when the commands from before have ended. */
  controllerReset?(controller: ControllerState): void;
  /** Gives a register's dword in place of `value`. */
  readRegister?(offset: number, value: number, controller: ControllerState): number;
  /** CC.EN was set: the milliseconds until CSTS.RDY may follow. */
  readyDelay?(controller: ControllerState): number;
  /** CRD, for a failure that may be retried. */
  retryDelay?(error: NvmeError, controller: ControllerState): number;
  /** Sees each command but Keep Alive before its checks. One that is made to wait comes again; `powerOff` ends the wait. */
  beforeCommand?(controller: ControllerState, request: Request): Pending;
  /** Refuses while the capability keeps the media to itself: all I/O, and every change to a namespace when its turn comes. */
  refuseIfBusy?(): void;
  /** Refuses an I/O command for the way by which it reaches the namespace, before its blocks are looked at. */
  admitToNamespace?(controller: ControllerState, namespace: Namespace, row: CommandKind): void;
  admitIo?(io: AdmittedIo): void;
  /** Work that must end before blocks may change. The command is then checked anew. */
  beforeWrite?(): Pending;
}
