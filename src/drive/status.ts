import type { ControllerReport } from "../nvme/controller-report.js";
import type { LockingReport } from "../tcg/report.js";

export type { ControllerReport };

/** What is printed on the drive. */
export interface Label {
  readonly model: string;
  readonly firmware: string;
  readonly serial: string;
  readonly nqn: string;
  readonly msid: string;
  /** Null if the drive has no PSID authority. */
  readonly psid: string | null;
  /** The SID's PIN, on a drive that does not come with the MSID for it. */
  readonly sid?: string;
}

export interface NamespaceStatus {
  readonly nsid: number;
  readonly blockSize: number;
  readonly blocks: number;
  readonly attached: boolean;
  readonly writeProtection: "none" | "protected" | "until-power-cycle" | "permanent";
  /** If its format has any. */
  readonly metadata?: MetadataStatus;
  /** On a drive with several controllers. */
  readonly shared?: boolean;
  /** On a drive with ANA. */
  readonly anaGroup?: number;
  /** On a drive with reservations. */
  readonly reservation?: ReservationStatus;
}

export interface MetadataStatus {
  /** Bytes for each block. */
  readonly size: number;
  readonly inline: boolean;
  /** 1 to 3, or 0 for no protection information. */
  readonly protectionType: number;
  readonly protectionFirst: boolean;
  readonly guardBits: number;
}

export interface ReservationStatus {
  /** 1 to 6, or 0 for none. */
  readonly type: number;
  readonly generation: number;
  /** Through power loss. */
  readonly persists: boolean;
  /** A host is its Host Identifier in hex, or "controller N" if it has set none. A key is in hex. */
  readonly registrants: readonly { readonly host: string; readonly key: string; readonly holds: boolean }[];
}

export interface ControllerStatus {
  readonly id: number;
  readonly connected: boolean;
  /** If it was made for a host over TCP: which of the drive's TCP ports that host uses, from 1, and its name. */
  readonly tcp?: { readonly port: number; readonly hostNqn: string };
  /** Those attached to it. */
  readonly namespaces: readonly {
    readonly nsid: number;
    readonly anaState?: "optimized" | "non-optimized" | "inaccessible" | "persistent-loss" | "change";
  }[];
}

export interface DriveStatus extends ControllerReport {
  readonly label: Label;
  readonly namespaces: readonly NamespaceStatus[];
  /** On a drive with several. */
  readonly controllers?: readonly ControllerStatus[];
  readonly locking: LockingReport;
  /** The SSCs that it reports, by their names in a profile; none if it has no TCG. */
  readonly sscs: readonly string[];
  /** Its departures from the specifications, likewise. */
  readonly quirks: readonly string[];
}
