// Single User Mode: range n belongs to User n+1 alone, and Admins can only erase it.
import { asBoolean, asList, asUid, given } from "../engine/arguments.js";
import type { Catalog, Invocation, MethodRow } from "../engine/catalog.js";
import type { Feature } from "../engine/feature.js";
import { checkParameter, MethodError } from "../error.js";
import { GLOBAL, rangesOf, singleUserRanges } from "../locking/ranges.js";
import { member, setPin } from "../opal/authorities.js";
import { ADMINS, ALL_BUT_PIN, ANYBODY } from "../opal/base.js";
import { activates, clearLockingSp } from "../opal/life-cycle.js";
import { BOUNDS_COLUMNS, LOCKS_TO_RESET_COLUMNS, START_TO_KEY_COLUMNS } from "../opal/locking-sp.js";
import { numberIn, rangeNumbers, replaceKeysOf } from "../opal/locking-tables.js";
import { anyOf } from "../spec/boolean-expr.js";
import { Column, RangePolicy } from "../spec/columns.js";
import { rangeName } from "../spec/names.js";
import { Parameter } from "../spec/parameters.js";
import type { Value } from "../spec/tokens.js";
import { type Uid, uidFrom } from "../spec/uid.js";
import { Ace, Authority, CPin, lockingRange, Method, Table, THIS_SP } from "../spec/uids.js";
import {
  FACTORY_RANGE,
  factoryLocking,
  lockingOf,
  type Setup,
  withAuthority,
  withLocking,
  withRange,
} from "../state.js";

const CLAUSE = "(Single User Mode)";
const { SingleUserModeSelectionList, RangeStartLengthPolicy, Admin1PIN } = Parameter.Reactivate;

export const ownerOf = (range: number): Uid => Authority.user(range + 1);

function readSelection({ profile }: Invocation, value: Value): Setup["singleUser"] {
  if (uidFrom(value) === Table.Locking) return "all";
  const ranges = asList(value, "SingleUserModeSelectionList").map((item) => {
    const range = lockingRange.indexOf(asUid(item, "a selected range"));
    checkParameter(
      range !== undefined && range <= profile.opal.ranges,
      `a selected UID is no Locking object ${CLAUSE}`,
    );
    return range;
  });
  return [...new Set(ranges)].sort((a, b) => a - b);
}

/** With no range selected there is no user to leave the bounds to. */
function select(call: Invocation): void {
  const singleUser = given(call.args, "SingleUserModeSelectionList", (value) => readSelection(call, value)) ?? [];
  const adminsPlace = given(call.args, "RangeStartLengthPolicy", asBoolean) || singleUser.length === 0;
  const rangePolicy = adminsPlace ? "admins" : "user";
  call.state = withLocking(call.state, { setup: { ...lockingOf(call.state).setup, singleUser, rangePolicy } });
}

/** Keys, bounds, assignments (CNL 4.6.2.3) and Admin1's PIN stay; all else is as after Activate. */
const reactivate: MethodRow = {
  optional: { SingleUserModeSelectionList, RangeStartLengthPolicy, Admin1PIN },
  changes: "life-cycle",
  async run(call) {
    const { before, profile, args } = call;
    const admin1 = Authority.admin(1);
    const ranges = rangesOf(before).map(({ start, length, namespaceId, namespaceGlobal, key }) => {
      return { ...FACTORY_RANGE, start, length, namespaceId, namespaceGlobal, key };
    });
    clearLockingSp(call);
    const locking = { ...factoryLocking(profile), ranges };
    call.state = withAuthority({ ...call.state, locking }, admin1, { pin: before.authorities[admin1]?.pin });
    select(call);
    if (args.Admin1PIN !== undefined) await setPin(call, admin1, args.Admin1PIN, "Admin1PIN");
    const enabled = rangesOf(before).findIndex((range) => range.readLockEnabled || range.writeLockEnabled);
    if (enabled >= 0) throw new MethodError("FAIL", `${rangeName(enabled)} has locking enabled ${CLAUSE}`);
    call.ending = "session";
  },
};

const erase: MethodRow = {
  changes: "tables",
  run(call) {
    const range = numberIn(lockingRange, call.object);
    replaceKeysOf(call, range);
    const unlocked = { readLockEnabled: false, writeLockEnabled: false, readLocked: false, writeLocked: false };
    call.state = withAuthority(withRange(call.state, range, unlocked), ownerOf(range), { pin: undefined, tries: 0 });
  },
};

function handOver(sp: Catalog, range: number, { rangePolicy }: Setup): void {
  const user = range + 1;
  const owner = anyOf(ownerOf(range));
  const adminsOrOwner = anyOf(Authority.Admins, ownerOf(range));

  sp.authorities.set(ownerOf(range), member(Authority.Users, true));
  sp.allow(ownerOf(range), Method.Set, Ace.userSetCommonName(user));
  sp.alsoAllow(CPin.user(user), Method.Get, Ace.CPIN_Anybody_Get_NoPIN);
  sp.ace(Ace.userSetPin(user), owner, [Column.C_PIN.PIN]);
  sp.forbid(Ace.userSetPin(user), Method.Set);
  sp.ace(Ace.rangeGenKey(range), owner);
  sp.forbid(Ace.rangeGenKey(range), Method.Set);

  sp.ace(Ace.rangeGet(range), adminsOrOwner, START_TO_KEY_COLUMNS);
  sp.ace(Ace.rangeSetLocks(range), owner, LOCKS_TO_RESET_COLUMNS);
  const setBounds = range === GLOBAL ? [] : [Ace.rangeSetBounds(range)];
  for (const ace of setBounds) sp.ace(ace, rangePolicy === "user" ? owner : ADMINS, BOUNDS_COLUMNS);
  sp.allow(lockingRange(range), Method.Set, Ace.rangeSetLocks(range), ...setBounds, Ace.Admins_Set_CommonName);
  sp.ace(Ace.rangeErase(range), adminsOrOwner);
  sp.allow(lockingRange(range), Method.Erase, Ace.rangeErase(range));
}

export const singleUserMode: Feature = {
  level0({ profile, state }) {
    const lockingObjects = profile.opal.ranges + 1;
    const selected = singleUserRanges(state).length;
    const policy = state.locking?.setup.rangePolicy !== "user";
    return { singleUserMode: { lockingObjects, any: selected > 0, all: selected === lockingObjects, policy } };
  },

  adminSp(sp) {
    sp.amend(Method.Activate, {
      optional: { SingleUserModeSelectionList, RangeStartLengthPolicy },
      after(call) {
        if (activates(call)) select(call);
      },
    });
  },

  lockingSp(sp, setup) {
    const { singleUser, rangePolicy } = setup;
    sp.widen("LockingInfo", () => ({
      SingleUserModeRanges: singleUser === "all" ? Table.Locking : singleUser.map((range) => lockingRange(range)),
      RangeStartLengthPolicy: rangePolicy === "user" ? RangePolicy.User : RangePolicy.Admins,
    }));
    sp.ace(Ace.CPIN_Anybody_Get_NoPIN, ANYBODY, ALL_BUT_PIN);
    sp.ace(Ace.SP_Reactivate_Admin, ADMINS);
    sp.allow(THIS_SP, Method.Reactivate, Ace.SP_Reactivate_Admin);
    sp.methods.set(Method.Reactivate, reactivate);
    sp.methods.set(Method.Erase, erase);
    for (const range of singleUser === "all" ? rangeNumbers(sp) : singleUser) handOver(sp, range, setup);
  },
};
