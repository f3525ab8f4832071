// What a refusal most likely means. The drive gives only a status, so these list the specifications' causes.
import { NvmeStatusError } from "../../host/nvme/error.js";
import { TcgStatusError } from "../../host/tcg/error.js";
import { PSID_FORM } from "../../host/tcg/pins.js";
import { Status } from "../../nvme/spec/status.js";
import type { UserError } from "../../support/errors.js";
import type { Target } from "../target.js";

const PROTECTED = "a namespace may be write protected";
const BUSY = 'another session is open; if its host has gone, the verb "reset" ends it';

/** By "Method STATUS", then by the status alone. `kindOf` gives some calls a name of their own. */
const HINTS: Readonly<Record<string, string>> = {
  "StartSession NOT_AUTHORIZED":
    "the password is wrong (was it set with another --hash?), or the authority is disabled",
  "PSID NOT_AUTHORIZED": `${PSID_FORM}, in their own case and with nothing between them; not every drive has one`,
  "StartSession INVALID_PARAMETER": "the drive has no such authority in that SP, or it is a class",
  "Assign INVALID_PARAMETER":
    "the namespace must exist, its first assign takes no blocks, later ones must lie in it, be aligned and overlap no other, and no range may have been placed without assign",
  "Assign FAIL": `the Global Range may be locked, no key may be unused, or ${PROTECTED}`,
  "Assign INSUFFICIENT_ROWS": "every range is assigned; deassign one",
  "Assign NOT_AUTHORIZED": "the authority lacks the right, or the namespace's range is in Single User Mode",
  "Deassign INVALID_PARAMETER":
    "the range must be assigned, a namespace's other ranges go first, and only a whole namespace can keep its key",
  "Deassign FAIL": `the range or the Global Range may be locked, or ${PROTECTED}`,
  "Deassign NOT_AUTHORIZED": "the authority lacks the right, or a range concerned is in Single User Mode",
  "SetRange INVALID_PARAMETER":
    "a range must lie in its namespace, be aligned, overlap no other, and be assigned if there are several namespaces or any other is",
  "SetRange NOT_AUTHORIZED":
    "the authority lacks the right (see --as), Single User Mode reserves it for the owner, or there is no such range",
  "SetRange FAIL": `no key may be unused, or ${PROTECTED}`,
  "SetMbr NOT_AUTHORIZED": "the authority lacks the right (see --as), or the drive has no shadow MBR",
  "Reactivate FAIL": "turn locking off on every range first",
  "RevertSP FAIL": `the Global Range must be unlocked to keep its key, and ${PROTECTED}`,
  NOT_AUTHORIZED: "the authority lacks the right, or there is no such object; see --as",
  AUTHORITY_LOCKED_OUT: "too many wrong passwords; power-cycle the drive, or have an admin set a new one",
  SP_FROZEN: "Block SID has frozen the Locking SP until the next power cycle",
  SP_BUSY: BUSY,
  NO_SESSIONS_AVAILABLE: BUSY,
  INVALID_PARAMETER: "the drive does not take one of the values",
  INSUFFICIENT_SPACE: "the drive has no room for that",
  INCOMPATIBLE_MBR_FORMAT: "the namespaces differ in block size",
  TPER_MALFUNCTION: "the drive has a fault; if it is an opaldrive, see its log and whether its disk is full",
  FAIL: PROTECTED,
};

/** The methods that a lock can make fail. */
const NEED_UNLOCKING = ["Assign", "Deassign", "RevertSP"];

/** The error's message, and what to do about it. */
export function explain(error: UserError, target: Target | undefined): string {
  if (error instanceof NvmeStatusError && error.code === Status.CommandSequenceError) {
    return `${error.message}; some host has left a reply unread, which the verb "reset" drops`;
  }
  if (!(error instanceof TcgStatusError)) return error.message;
  const { message, status } = error;
  const method = kindOf(error);
  const relocks = target?.kind === "folder" && status === "FAIL" && NEED_UNLOCKING.includes(method);
  const cure = relocks && "a folder that is not being served locks again for each verb, so serve it first";
  return [message, HINTS[`${method} ${status}`] ?? HINTS[status], cure].filter(Boolean).join("; ");
}

function kindOf({ object, method }: TcgStatusError): string {
  if (method === "StartSession" && object === "PSID") return object;
  if (method === "Set" && object.startsWith("Locking_")) return "SetRange";
  return method === "Set" && object.startsWith("MBRControl") ? "SetMbr" : method;
}
