// What the runs must reach, or they prove too little.
import { OPERATIONS } from "./model-run.js";

const READS = ["Access Denied", "LBA Out of Range"];
const WRITES = [...READS, "Namespace is Write Protected"];

/** Beyond every operation's success. One that is not listed must meet NOT_AUTHORIZED. */
const REFUSALS = {
  assign: ["NOT_AUTHORIZED", "INVALID_PARAMETER", "FAIL", "INSUFFICIENT_ROWS"],
  deassign: ["NOT_AUTHORIZED", "INVALID_PARAMETER", "FAIL"],
  place: ["NOT_AUTHORIZED", "INVALID_PARAMETER"],
  configure: ["NOT_AUTHORIZED", "INVALID_PARAMETER"],
  editAssignAce: ["NOT_AUTHORIZED", "INVALID_PARAMETER"],
  reactivate: ["NOT_AUTHORIZED", "FAIL"],
  revertSp: ["NOT_AUTHORIZED", "FAIL"],
  writeMbr: ["NOT_AUTHORIZED", "INVALID_PARAMETER"],
  transaction: [],
  create: ["Operation Denied"],
  delete: ["Operation Denied", "Namespace is Write Protected"],
  format: ["Invalid Format", "Namespace is Write Protected"],
  protect: ["Feature Not Changeable"],
  permit: [],
  powerCycle: [],
  read: READS,
  verify: READS,
  compare: [...READS, "Compare Failure"],
  write: WRITES,
  writeZeroes: WRITES,
  deallocate: WRITES,
  copy: WRITES,
  flush: [],
};

const each = (names, goal) => names.split(" ").map((name) => `${name} ${goal}`);

export const GOALS = [
  ...Object.keys(OPERATIONS).flatMap((name) =>
    ["SUCCESS", ...(REFUSALS[name] ?? ["NOT_AUTHORIZED"])].map((status) => `${name} ${status}`),
  ),
  ...each("changeOwnPin resetPin enable disable editRangeAce transaction", "beside a sealed, locked range"),
  ...each("assign deassign genKey erase format", "beside a sealed, locked range"),
  ...["Admin1", "Admin2", "a user", "its owner"].map((who) => `sealed range opened by ${who}`),
  ...["Global LO / Multiple NS", "Multiple LO / Single NS", "Multiple LO / Multiple NS", null].map(
    (mode) => `mode ${mode}`,
  ),
  ...each("assign deassign place configure lock unlock genKey setMbr writeMbr resetPin", "SUCCESS in a transaction"),
  "place INVALID_PARAMETER in a transaction",
  ...["abort", "power loss", "a detour"].map((what) => `transaction SUCCESS, meeting ${what}`),
  ...each("read verify compare copy", "SUCCESS, meeting shadow"),
  "read SUCCESS, meeting zeros",
  ...each("verify compare copy", "Access Denied, meeting zeros"),
  "read Access Denied, meeting mixed blocks",
  "place SUCCESS, meeting the grid",
  "place INVALID_PARAMETER, meeting a misfit",
  ...each("assign deassign place genKey", "FAIL, meeting write protection"),
  "assign SUCCESS, meeting write protection",
  ...["none", "protected", "until-power-cycle", "permanent"].map((state) => `protect SUCCESS, meeting ${state}`),
];
