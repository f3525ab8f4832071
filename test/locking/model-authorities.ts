// PINs, ACEs and the life cycle, as the model has them.
import { anyOf, encodeBooleanExpr } from "../../src/tcg/spec/boolean-expr.js";
import { uidNamed } from "../../src/tcg/spec/names.js";
import { admits, applying, isReadLocked, isWriteLocked } from "./model.js";
import { sparingProtected } from "./model-protection.js";
import { someone, someRange, withCnl } from "./model-ranges.js";

export const isAdmin = (who) => admits(["Admins"], who);
const somePin = (dice) => (dice.chance(0.1) ? "" : `pin ${dice.below(1e6)}`);
/** Few enough that the same ones are enabled, named in ACEs and given ranges. */
const favourites = (model) => [...model.admins.slice(1), ...model.users.slice(0, 4)];

function pinChange(weight, signers, chooseWhose) {
  return {
    weight,
    choose(model, dice) {
      const who = someone(model, dice, signers);
      return { who, whose: chooseWhose(model, dice, who), pin: somePin(dice) };
    },
    refusals(model, { who, whose }) {
      const allowed = who === whose || (isAdmin(who) && !model.owners.includes(whose));
      return applying([!allowed, "NOT_AUTHORIZED"]);
    },
    inSession: (session, { whose, pin }) => session.setPassword(whose, pin),
    apply(model, { whose, pin }) {
      Object.assign(model.authorities[whose], { pin, oldPin: model.authorities[whose].pin });
    },
  };
}

function enabling(weight, enabled) {
  return {
    weight,
    choose: (model, dice) => ({
      who: someone(model, dice, isAdmin),
      whose: dice.pick(["Admin1", ...favourites(model)]),
    }),
    refusals: (model, { who, whose }) =>
      applying([!isAdmin(who) || whose === "Admin1" || model.owners.includes(whose), "NOT_AUTHORIZED"]),
    inSession: (session, { whose }) => session.setEnabled(whose, enabled),
    apply(model, { whose }) {
      model.authorities[whose].enabled = enabled;
    },
  };
}

/** Signs in with the PIN before the last change, which works only if the two are the same. */
const useOldPin = {
  weight: 2,
  choose(model, dice) {
    const who = dice.pick(model.enabled);
    return { who, password: model.authorities[who].oldPin ?? model.authorities[who].pin };
  },
  refusals: (model, { who, password }) => applying([password !== model.authorities[who].pin, "NOT_AUTHORIZED"]),
  inSession: () => {},
  apply: () => {},
};

const RANGE_ACES = {
  readLocked: "Locking_#_Set_RdLocked",
  writeLocked: "Locking_#_Set_WrLocked",
  genKey: "K_AES_256_#_GenKey",
};

export function someNames(model, dice) {
  const names = [...favourites(model), "Admins", "Admins", "Admin1", "Users", "Anybody"];
  return [...new Set(Array.from({ length: 1 + dice.below(3) }, () => dice.pick(names)))];
}

export const setAce = (session, ace, names) =>
  session.set(ace, { BooleanExpr: encodeBooleanExpr(anyOf(...names.map(uidNamed))) });

const editRangeAce = {
  weight: 9,
  choose: (model, dice) => ({
    who: someone(model, dice, isAdmin),
    range: someRange(model, dice),
    ace: dice.pick(["readLocked", "readLocked", "writeLocked", model.encrypts ? "genKey" : "writeLocked"]),
    names: someNames(model, dice),
  }),
  // In Single User Mode the other two can still be set, but no longer count.
  refusals: (model, { who, range, ace }) =>
    applying([!isAdmin(who) || (ace === "genKey" && model.rows[range].singleUser), "NOT_AUTHORIZED"]),
  inSession: (session, { range, ace, names }) =>
    setAce(session, `ACE_${RANGE_ACES[ace].replace("#", range === 0 ? "GlobalRange" : `Range${range}`)}`, names),
  apply(model, { range, ace, names }) {
    model.rows[range].aces[ace] = names;
  },
};

/** Whether a name in an ACE would let the owner of a range in Single User Mode in (CNL 4.6.2.4). */
const coversOwner = (model, name) => model.owners.some((owner) => name !== "Anybody" && admits([name], owner));

const editAssignAce = {
  weight: withCnl(2),
  choose: (model, dice) => ({
    who: someone(model, dice, isAdmin),
    ace: dice.pick(["assign", "deassign"]),
    names: ["Admins", dice.pick([...model.users.slice(0, 4), "Users"])],
  }),
  refusals(model, { who, names }) {
    if (!isAdmin(who)) return ["NOT_AUTHORIZED"];
    return applying([names.some((name) => coversOwner(model, name)), "INVALID_PARAMETER"]);
  },
  inSession: (session, { ace, names }) => setAce(session, `ACE_${ace}`, names),
  apply(model, { ace, names }) {
    model.aces[ace] = names;
  },
};

function someSelection(model, dice) {
  if (!model.opal.singleUserMode) return {};
  if (dice.chance(0.35)) return { singleUser: [] };
  const some = model.rows
    .map(({ range }) => range)
    .filter((range) => (range < 4 || range === model.opal.ranges) && dice.chance(0.5));
  return { singleUser: dice.chance(0.1) ? "all" : some, policy: dice.pick(["user", "admins"]) };
}

/** Range n goes to User n+1, who is enabled with an empty PIN. */
function select(model, { singleUser = [], policy = "user" }) {
  for (const row of model.rows.filter(({ range }) => singleUser === "all" || singleUser.includes(range))) {
    row.singleUser = model.users[row.range];
    model.authorities[row.singleUser].enabled = true;
    model.policy = policy;
  }
}

const reactivate = {
  weight: (model) => (model.opal.singleUserMode ? 4 : 0),
  choose: (model, dice) => ({
    who: someone(model, dice, isAdmin),
    ...someSelection(model, dice),
    ...(dice.chance(0.3) && { admin1Password: somePin(dice) }),
  }),
  refusals(model, { who }) {
    if (!isAdmin(who)) return ["NOT_AUTHORIZED"];
    return applying([model.rows.some((row) => row.readLockEnabled || row.writeLockEnabled), "FAIL"]);
  },
  inSession: (session, options) => session.reactivate(options),
  /** CNL 4.6.2.3 and Note 5.6 */
  apply(model, options) {
    const { rows, aces, authorities } = model;
    model.resetLockingSp();
    for (const { range, namespaceId, namespaceGlobal, start, length, key } of rows) {
      Object.assign(model.rows[range], { namespaceId, namespaceGlobal, start, length, key });
    }
    model.authorities.Admin1.pin = options.admin1Password ?? authorities.Admin1.pin;
    select(model, options);
    for (const [ace, names] of Object.entries(aces))
      model.aces[ace] = names.filter((name) => !coversOwner(model, name));
  },
};

const someSidPin = (model, dice) => (dice.chance(0.8) ? model.sidPin : "wrong");
const wrongSidPin = (model, { password }) =>
  applying([password !== model.sidPin || model.sidBlocked, "NOT_AUTHORIZED"]);

const withTcg = (model) => (model.ssc ? 1 : 0);

const setSidPin = {
  weight: withTcg,
  choose: (model, dice) => ({ password: someSidPin(model, dice), pin: somePin(dice) }),
  refusals: wrongSidPin,
  run: ({ opal }, { password, pin }) =>
    opal.session({ authority: "SID", password }, (session) => session.setPassword("SID", pin)),
  apply(model, { pin }) {
    Object.assign(model, { sidPin: pin, sidHasSignedIn: true });
  },
};

const activate = {
  weight: withTcg,
  choose: (model, dice) => ({ password: someSidPin(model, dice), ...someSelection(model, dice) }),
  refusals: wrongSidPin,
  run: ({ opal }, { password, ...selection }) => opal.activate(password, selection),
  /** Opal 5.1.1 */
  apply(model, selection) {
    model.sidHasSignedIn = true;
    if (model.active) return;
    model.active = true;
    model.authorities.Admin1.pin = model.sidPin;
    select(model, selection);
  },
};

/** Opal 5.1.2.2 and CNL 3.1.2.3 */
function deactivate(model, keepKey) {
  if (!model.active) return;
  // Pyrite 2.01 removes the data by other means (5.1.2.2), and Pyrite 1.00 leaves it.
  if (model.ssc !== "pyrite1") for (const row of model.rows.slice(keepKey ? 1 : 0)) model.replaceKeysOf(row);
  model.resetLockingSp();
  model.leaveFactory();
}

const revertSp = {
  slow: true,
  // Success wipes out all that a run has built up, so it is tried mostly where it should fail.
  weight: (model) => (isReadLocked(model.global) && isWriteLocked(model.global) ? 4 : 1),
  choose: (model, dice) => ({ who: someone(model, dice, isAdmin), keepKey: dice.chance(0.7) }),
  /** Opal 5.1.3.2 */
  refusals(model, { who, keepKey }) {
    if (!isAdmin(who)) return ["NOT_AUTHORIZED"];
    return applying([keepKey && isReadLocked(model.global) && isWriteLocked(model.global), "FAIL"]);
  },
  inSession: (session, options) => session.revertLocking(options),
  apply: (model, { keepKey }) => deactivate(model, keepKey),
};

const revert = {
  slow: true,
  weight: withTcg,
  choose(model, dice) {
    const [authority, sp] = dice.pick([
      ["SID", "AdminSP"],
      ["SID", "LockingSP"],
      [model.opal.psid ? "PSID" : "SID", "AdminSP"],
    ]);
    // The drive saves the first sign-in with a PIN from the label, even if the method then fails.
    const leavesTrace = model.sidPin === model.identity.sid && model.protectedNamespaces.length > 0;
    return { authority, sp, right: dice.chance(0.6) && !leavesTrace };
  },
  refusals: (model, { authority, right }) =>
    applying([!right || (authority === "SID" && model.sidBlocked), "NOT_AUTHORIZED"]),
  run({ opal, drive, model }, { authority, sp, right }) {
    const password = (authority === "SID" ? model.sidPin : drive.label.psid).slice(0, right ? undefined : 1);
    return opal.session({ authority, password: right ? password : `${password}?` }, (session) =>
      session.call(sp, "Revert"),
    );
  },
  apply(model, { authority, sp }) {
    model.sidHasSignedIn ||= authority === "SID";
    deactivate(model, false);
    if (sp !== "AdminSP") return;
    // Opal 5.1.2.2.1
    if (model.sidHasSignedIn) model.sidPin = model.identity[model.opal.revertedSidPin === "label" ? "sid" : "msid"];
    model.sidBlocked = false;
  },
};

export const authorityOperations = {
  changeOwnPin: pinChange(
    3,
    () => true,
    (_model, _dice, who) => (who === "Anybody" ? "User1" : who),
  ),
  resetPin: pinChange(4, isAdmin, (model, dice) => dice.pick([...model.admins, ...favourites(model)])),
  useOldPin,
  enable: enabling(7, true),
  disable: enabling(2, false),
  editRangeAce,
  editAssignAce,
  reactivate,
  setSidPin,
  activate,
  revertSp: sparingProtected(revertSp),
  revert: sparingProtected(revert),
};
