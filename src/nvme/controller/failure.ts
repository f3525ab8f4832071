import { MediaError } from "../../media/media.js";
import { type SiisCondition, SiisError } from "../../siis/interface.js";
import { StoreError } from "../../store/store.js";
import { NvmeError } from "../error.js";
import type { StatusName } from "../spec/status.js";

const SIIS_STATUSES: Record<SiisCondition, StatusName> = {
  "invalid-protocol": "InvalidField",
  "invalid-transfer-length": "InvalidField",
  "invalid-parameter": "InvalidField",
  "protocol-violation": "CommandSequenceError",
  "invalid-security-state": "InvalidFormat",
  "operation-denied": "OperationDenied",
  "data-protection": "AccessDenied",
};

const MEDIA_STATUSES: Record<MediaError["kind"], StatusName> = {
  "no-space": "CapacityExceeded",
  read: "UnrecoveredReadError",
  write: "WriteFault",
};

/** The status for what a command threw. Undefined means a fault in the drive's own code. */
export function asNvmeError(error: unknown): NvmeError | undefined {
  if (error instanceof NvmeError) return error;
  if (error instanceof SiisError) return new NvmeError(SIIS_STATUSES[error.condition], error.message);
  if (error instanceof MediaError) return new NvmeError(MEDIA_STATUSES[error.kind], error.message);
  if (error instanceof StoreError) return new NvmeError("WriteFault", error.message);
  return undefined;
}
