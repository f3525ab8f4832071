import type { LockingReport } from "../tcg/report.js";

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
}

export interface DriveStatus {
  readonly label: Label;
  readonly namespaces: readonly NamespaceStatus[];
  readonly locking: LockingReport;
  /** The SSCs that it reports, by their names in a profile; none if it has no TCG. */
  readonly sscs: readonly string[];
  /** Its departures from the specifications, likewise. */
  readonly quirks: readonly string[];
}
