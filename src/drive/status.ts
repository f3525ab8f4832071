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
}
