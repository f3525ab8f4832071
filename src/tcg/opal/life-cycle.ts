// Activate, Revert and RevertSP (Opal 5.1; CNL 3.1.2.2 and 3.1.2.3).
import { asBoolean, given } from "../engine/arguments.js";
import type { Invocation, MethodRow } from "../engine/catalog.js";
import { MethodError } from "../error.js";
import { sscOf } from "../family/sscs.js";
import { newCredential } from "../keys/credential.js";
import { GLOBAL, isAssigned, isFullyLocked, needsKey, rangesOf, withNewKeys } from "../locking/ranges.js";
import { Parameter } from "../spec/parameters.js";
import type { Uid } from "../spec/uid.js";
import { Authority, Sp } from "../spec/uids.js";
import { factoryLocking, factoryState, lockingOf, rangeOf, withAuthority } from "../state.js";

export const MBR_FILE = "mbr";
export const dataStoreFile = (table: number): string => `datastore-${table}`;

/** Erases all personalization of the Locking SP, and leaves it inactive. The namespaces' keys stay. */
export function clearLockingSp(call: Invocation): void {
  const dataStores = lockingOf(call.state).setup.dataStoreSizes.map((_size, index) => dataStoreFile(index + 1));
  call.byteEdits.push(...[MBR_FILE, ...dataStores].map((file) => ({ file })));
  const isOfAdminSp = (uid: Uid): boolean =>
    (Authority.admin.indexOf(uid) ?? Authority.user.indexOf(uid)) === undefined;
  const authorities = Object.entries(call.state.authorities).filter(([uid]) => isOfAdminSp(uid as Uid));
  call.state = { ...call.state, authorities: Object.fromEntries(authorities), locking: null };
}

/** An inactive Locking SP is left alone, and so is the data (Opal 5.1.2.2). */
function revertLockingSp(call: Invocation, keepGlobalRangeKey: boolean): void {
  if (!call.state.locking) return;
  // With the Global Range's data kept, there may be none to remove, and so no time to spend (Pyrite 5.1.3.3).
  const hasOtherData = rangesOf(call.state).some((range) => isAssigned(range) || needsKey(range));
  if (sscOf(call.profile).revertRemovesData && (!keepGlobalRangeKey || hasOtherData)) {
    const state = withNewKeys(call.state, call.random, ({ index }) => !keepGlobalRangeKey || index !== GLOBAL);
    call.state = { ...state, removalUnfinished: undefined };
    call.removesData = true;
  }
  clearLockingSp(call);
}

/** For a feature set's parameters: Activate on an SP that is already active has no effect (Opal 5.1.1). */
export function activates({ object, before }: Invocation): boolean {
  return object === Sp.Locking && !before.locking;
}

export const activate: MethodRow = {
  changes: "life-cycle",
  async run(call) {
    if (!activates(call)) return;
    const { profile, state, random } = call;
    // Opal 5.1.1.2
    const pin =
      state.authorities[Authority.SID]?.pin ??
      (await newCredential(Buffer.from(profile.identity.msid), profile.opal.pinCost, random));
    call.state = withAuthority({ ...state, locking: factoryLocking(profile) }, Authority.admin(1), { pin });
  },
};

export const revert: MethodRow = {
  changes: "life-cycle",
  run(call) {
    revertLockingSp(call, false);
    if (call.object !== Sp.Admin) return;
    call.state = factoryState(call.state.namespaceKeys);
    call.ending = "reverted-tper";
  },
};

export const revertSp: MethodRow = {
  optional: Parameter.RevertSP,
  changes: "life-cycle",
  run(call) {
    const keep = given(call.args, "KeepGlobalRangeKey", asBoolean) ?? false;
    if (keep && isFullyLocked(rangeOf(call.state, GLOBAL))) {
      throw new MethodError(
        "FAIL",
        "the Global Range is read- and write-locked, so its key cannot be kept (Opal 5.1.3.2)",
      );
    }
    revertLockingSp(call, keep);
    call.ending = "session";
  },
};
