import { DO_NOT_RETRY, Status, type StatusName } from "./spec/status.js";

/** Failures that the same command may get past later. */
const RETRYABLE: ReadonlySet<StatusName> = new Set([
  "AbortRequested",
  "AbortedPowerLoss",
  "AbortedQueueDeletion",
  "CommandInterrupted",
  "ConnectControllerBusy",
  "NamespaceNotReady",
  "SanitizeInProgress",
  "TransientTransportError",
]);

/** A command's failure. The host gets the status; the message is the reason that a trace shows. */
export class NvmeError extends Error {
  override readonly name = "NvmeError";
  /** The completion's Status Field, Do Not Retry included. */
  readonly statusField: number;

  constructor(
    readonly status: StatusName,
    reason: string,
    /** The first block at fault, for the Error Information log. */
    readonly lba?: number,
  ) {
    super(reason);
    this.statusField = Status[status] | (RETRYABLE.has(status) ? 0 : DO_NOT_RETRY);
  }
}
