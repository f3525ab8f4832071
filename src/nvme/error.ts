import { DO_NOT_RETRY, Status, type StatusName } from "./spec/status.js";

/** Failures that the same command may get past later. */
const RETRYABLE: ReadonlySet<StatusName> = new Set([
  "AbortRequested",
  "AbortedPowerLoss",
  "AbortedQueueDeletion",
  // Linux tries another path only if Do Not Retry is clear.
  "AnaInaccessible",
  "AnaPersistentLoss",
  "AnaTransition",
  "CommandInterrupted",
  "ConnectControllerBusy",
  // Linux asks for the other form of a Reservation Report only if it is clear.
  "HostIdInconsistent",
  "NamespaceNotReady",
  "SanitizeInProgress",
  "TransientTransportError",
]);

/** What the Error Information log says of a failure besides its status. */
export interface ErrorDetails {
  /** The first block at fault. */
  readonly lba?: number;
  readonly commandSpecific?: number;
}

/** A command's failure. The host gets the status; the message is the reason that a trace shows. */
export class NvmeError extends Error {
  override readonly name = "NvmeError";
  /** The completion's Status Field, Do Not Retry included. */
  readonly statusField: number;

  constructor(
    readonly status: StatusName,
    reason: string,
    readonly details: ErrorDetails = {},
  ) {
    super(reason);
    this.statusField = Status[status] | (RETRYABLE.has(status) ? 0 : DO_NOT_RETRY);
  }
}
