import type { Profile } from "../../profile/schema.js";
import { sscOf } from "../family/sscs.js";
import type { KeyReport, LockingReport, RangeReport } from "../report.js";
import { ResetType } from "../spec/columns.js";
import { Authority } from "../spec/uids.js";
import { FACTORY_RANGE, type TcgState } from "../state.js";
import { forEachKey, GLOBAL, isAssigned, isPlaced, modeOf, singleUserRanges, unusedKeys } from "./ranges.js";

const FINGERPRINT_DIGITS = 8;
const RESET_NAMES = {
  [ResetType.PowerCycle]: "power",
  [ResetType.Hardware]: "hardware",
  [ResetType.Programmatic]: "programmatic",
} as const;

export function isOwned(state: TcgState): boolean {
  return state.authorities[Authority.SID]?.pin !== undefined;
}

function reportRanges(state: TcgState, encrypts: boolean): RangeReport[] {
  const ranges = state.locking?.ranges ?? [FACTORY_RANGE];
  const keysByRange = ranges.map((): KeyReport[] => []);
  forEachKey(state, (key, { nsid, index }) => {
    keysByRange[index]?.push({ nsid, fingerprint: key.id.slice(0, FINGERPRINT_DIGITS), sealed: "sealed" in key });
  });
  const singleUser = new Set(singleUserRanges(state));
  return ranges.flatMap((range, index) => {
    const { namespaceId, start, length, readLockEnabled, writeLockEnabled, readLocked, writeLocked } = range;
    const inUse = isAssigned(range) || isPlaced(range) || readLockEnabled || writeLockEnabled || singleUser.has(index);
    if (index !== GLOBAL && !inUse) return [];
    const keys = keysByRange[index] ?? [];
    return {
      range: index,
      namespaces: keys.map(({ nsid }) => nsid),
      namespaceId,
      namespaceGlobal: index === GLOBAL || range.namespaceGlobal,
      start,
      length,
      readLockEnabled,
      writeLockEnabled,
      readLocked,
      writeLocked,
      lockOnReset: range.lockOnReset.map((reset) => RESET_NAMES[reset]),
      singleUser: singleUser.has(index) ? `User${index + 1}` : null,
      keys: encrypts ? keys : [],
    };
  });
}

export function reportOf(state: TcgState, profile: Profile): LockingReport {
  const { enabled = false, done = false } = state.locking?.mbr ?? {};
  // The folder of a Pyrite drive holds keys too, but they are no part of the drive that a host sees.
  const encrypts = sscOf(profile).mediaEncryption;
  return {
    owned: isOwned(state),
    active: state.locking !== null,
    mode: modeOf(state),
    maxKeys: encrypts ? profile.opal.keys : 0,
    unusedKeys: encrypts ? unusedKeys(state, profile) : 0,
    mbr: { enabled, done },
    ranges: reportRanges(state, encrypts),
  };
}
