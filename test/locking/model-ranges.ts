// The methods of the Locking table, as the model has them. `Run` in model-run.ts says what an operation is.
import assert from "node:assert/strict";
import { admits, applying, factoryColumns, isLocked } from "./model.js";
import { sparingProtected } from "./model-protection.js";

/** Mostly a row that holds blocks. */
export function someRange(model, dice) {
  const inUse = [model.global, ...model.assigned, ...model.parts];
  return dice.chance(0.85) ? dice.pick(inUse).range : dice.below(model.rows.length);
}

/** Mostly a namespace that exists. */
export function someNsid(model, dice) {
  return model.namespaces.size > 0 && dice.chance(0.93) ? dice.pick([...model.namespaces.keys()]) : dice.below(6) + 1;
}

/** Mostly an authority that `may`. */
export function someone(model, dice, may) {
  const allowed = ["Anybody", ...model.enabled].filter(may);
  if (allowed.length > 0 && dice.chance(0.9)) return dice.pick(allowed);
  return dice.pick(dice.chance(0.7) ? ["Anybody", ...model.enabled] : Object.keys(model.authorities));
}

/** The namespace that a range lies in, or would. */
const nsidOf = (model, row) => row.namespaceId || Math.min(...model.namespaces.keys());

/**
 * Small enough to collide often, and to pass the end of a namespace of 4096-byte blocks now and then. Mostly on the grid,
 * and in a large namespace often about the end of the shadow MBR.
 */
function someBlocks(model, dice, nsid) {
  const namespace = model.namespaces.get(nsid);
  const shadowEnd = namespace ? model.opal.mbrSize / namespace.blockSize : 0;
  const { step, lowest } = namespace && dice.chance(0.85) ? model.gridOf(nsid) : { step: 1, lowest: 0 };
  const first = namespace?.blocks > shadowEnd && dice.chance(0.7) ? Math.floor(shadowEnd / step) - 3 : 0;
  const [place, steps] = [Math.max(0, first + dice.below(step > 1 ? 8 : 16)), dice.below(5)];
  if (place === 0 && dice.chance(0.5)) return { start: 0, length: lowest + steps * step };
  return { start: lowest + place * step, length: steps * step };
}

/** Opal 4.3.5.2.1 */
function misaligned(model, nsid, { start, length }) {
  if (!model.namespaces.has(nsid)) return false;
  const { step, lowest } = model.gridOf(nsid);
  return (start !== 0 && start % step !== lowest) || (length !== 0 && length % step !== (start === 0 ? lowest : 0));
}

function misplaced(model, nsid, { start, length }, itself) {
  if (misaligned(model, nsid, { start, length })) return true;
  if (length === 0) return false;
  const overlaps = (row) => row.length > 0 && start < row.start + row.length && row.start < start + length;
  const others = model.partsOf(nsid).filter((row) => row !== itself);
  return start + length > model.namespaces.get(nsid).blocks || others.some(overlaps);
}

/** CNL 4.6.2 */
const isGuarded = (model, row) => row.singleUser !== null && model.policy === "user";

/** The objects that Assign may take. CNL 3.1.1.1.3.1 leaves the choice open. */
function assignable(model) {
  const free = model.rows.filter(({ range, namespaceId }) => range !== 0 && namespaceId === 0);
  const outside = free.find(({ singleUser }) => !singleUser) ?? free[0];
  const orders = { lowest: [free[0]], highest: [free.at(-1)], seeded: free, "outside-single-user": [outside] };
  return orders[model.opal.assignOrder];
}

export const withCnl = (weight) => (model) => (model.opal.namespaceLocking ? weight : 0);

const assign = {
  weight: withCnl(14),
  choose(model, dice) {
    const nsid = someNsid(model, dice);
    const plain = model.wholeOf(nsid) === model.global ? dice.chance(0.9) : dice.chance(0.1);
    const who = someone(model, dice, (name) => admits(model.aces.assign, name));
    return { who, nsid, ...(plain ? { start: 0, length: 0 } : someBlocks(model, dice, nsid)) };
  },
  /** CNL 3.1.1.1.3 */
  refusals(model, { who, nsid, start, length }) {
    if (!admits(model.aces.assign, who)) return ["NOT_AUTHORIZED"];
    const limit = model.opal.rangesPerNamespace;
    const exists = model.namespaces.has(nsid);
    const first = model.wholeOf(nsid) === model.global;
    const refusals = applying(
      [!exists, "INVALID_PARAMETER"],
      [model.rows.some((row) => row.namespaceId === 0 && (row.start || row.length)), "INVALID_PARAMETER"],
      [model.assigned.length === model.opal.ranges, "INSUFFICIENT_ROWS"],
      [first && isLocked(model.global), "FAIL"],
      [first && (start || length), "INVALID_PARAMETER"],
      [!first && misplaced(model, nsid, { start, length }), "INVALID_PARAMETER"],
      [!first && model.partsOf(nsid).length >= (limit === "unlimited" ? Infinity : limit), "INVALID_PARAMETER"],
      [!first && model.unusedKeys === 0, "FAIL"],
    );
    return refusals.length > 0 ? refusals : applying([isGuarded(model, model.wholeOf(nsid)), "NOT_AUTHORIZED"]);
  },
  inSession: (session, { nsid, start, length }) => session.assign(nsid, { start, length }),
  apply(model, { nsid, start, length }, taken) {
    const namespaceGlobal = model.wholeOf(nsid) === model.global;
    const row = assignable(model).find(({ range }) => !taken || range === taken.range);
    assert.ok(row, `Assign took range ${taken?.range}`);
    Object.assign(row, { namespaceId: nsid, namespaceGlobal, start, length });
    row.key = namespaceGlobal ? undefined : (row.key ?? model.newKey());
    return { range: row.range, namespaceGlobal };
  },
};

const deassign = {
  weight: withCnl(7),
  choose(model, dice) {
    const range = someRange(model, dice);
    const who = someone(model, dice, (name) => admits(model.aces.deassign, name));
    return { who, range, keepKey: dice.chance(model.rows[range].namespaceGlobal ? 0.5 : 0.1) };
  },
  /** CNL 3.1.1.2.2 */
  refusals(model, { who, range, keepKey }) {
    if (!admits(model.aces.deassign, who)) return ["NOT_AUTHORIZED"];
    const row = model.rows[range];
    const whole = row.namespaceGlobal;
    const refusals = applying(
      [row.namespaceId === 0, "INVALID_PARAMETER"],
      [!whole && keepKey, "INVALID_PARAMETER"],
      [whole && model.partsOf(row.namespaceId).length > 0, "INVALID_PARAMETER"],
      [isLocked(row) || (whole && isLocked(model.global)), "FAIL"],
    );
    if (refusals.length > 0) return refusals;
    const heir = whole ? model.global : model.wholeOf(row.namespaceId);
    return applying([isGuarded(model, row) || isGuarded(model, heir), "NOT_AUTHORIZED"]);
  },
  inSession: (session, { range, keepKey }) => session.deassign(range, { keepKey }),
  apply(model, { range, keepKey }) {
    if (!keepKey) model.replaceKeysOf(model.rows[range]);
    Object.assign(model.rows[range], factoryColumns(range));
  },
};

/** Set on a Locking object. The operations differ only in the cells that they choose. */
function setting(weight, chooseCells, chooseRange = someRange) {
  return {
    weight,
    choose(model, dice) {
      const range = chooseRange(model, dice);
      const cells = chooseCells(dice, model, model.rows[range]);
      const may = (name) => Object.keys(cells).every((column) => model.maySet(name, model.rows[range], column));
      return { who: someone(model, dice, may), range, cells };
    },
    refusals(model, { who, range, cells }) {
      const row = model.rows[range];
      if (!Object.keys(cells).every((column) => model.maySet(who, row, column))) return ["NOT_AUTHORIZED"];
      if (range === 0) return [];
      // CNL 3.1.2.1.1
      if (row.namespaceId === 0 && model.assigned.length > 0) return ["INVALID_PARAMETER"];
      return "start" in cells || "length" in cells ? placingRefusals(model, row, { ...row, ...cells }) : [];
    },
    inSession: (session, { range, cells }) => session.setRange(range, cells),
    apply(model, { range, cells }) {
      const row = model.rows[range];
      row.key ??= model.newKey();
      Object.assign(row, cells);
    },
  };
}

function placingRefusals(model, row, { start, length }) {
  // Bounds that stay as they are pass, even where a Format has since moved the namespace's end (Core 5.7.3.4).
  if ((start === 0 && length === 0) || (start === row.start && length === row.length)) return [];
  if (row.namespaceGlobal) return ["INVALID_PARAMETER"];
  // Set alone makes ranges only on a drive with one namespace (CNL 2.1).
  if (row.namespaceId === 0 && model.namespaces.size !== 1) return ["INVALID_PARAMETER"];
  const nsid = nsidOf(model, row);
  return applying(
    [misplaced(model, nsid, { start, length }, row), "INVALID_PARAMETER"],
    [length > 0 && !model.parts.includes(row) && model.unusedKeys === 0, "FAIL"],
  );
}

function someBounds(dice, model, row) {
  const { start, length } = dice.chance(0.15) ? { start: 0, length: 0 } : someBlocks(model, dice, nsidOf(model, row));
  return dice.pick([{ start }, { length }, ...Array(6).fill({ start, length })]);
}

const place = {
  ...sparingProtected(
    setting(
      (model) => (model.opal.ranges > 0 ? 8 : 1),
      someBounds,
      (model, dice) =>
        model.assigned.length > 0 ? someRange(model, dice) : dice.below(Math.min(4, model.rows.length)),
    ),
  ),
  meets(model, { range, cells }) {
    const row = model.rows[range];
    const nsid = nsidOf(model, row);
    if (row.namespaceGlobal || !model.namespaces.has(nsid) || !(cells.length > 0)) return undefined;
    if (model.namespaces.get(nsid).protection !== "none") return "write protection";
    return model.gridOf(nsid).step > 1 && (misaligned(model, nsid, { ...row, ...cells }) ? "a misfit" : "the grid");
  },
};

const configure = setting(12, (dice) => {
  const enabled = dice.chance(0.75);
  return {
    readLockEnabled: dice.chance(0.8) === enabled,
    writeLockEnabled: dice.chance(0.8) === enabled,
    ...(dice.chance(0.3) && { lockOnReset: dice.pick([[], ["power"], ["power", "programmatic"]]) }),
  };
});

const someLocks = (locked) => (dice) =>
  dice.pick([
    { readLocked: locked },
    { writeLocked: locked },
    ...Array(3).fill({ readLocked: locked, writeLocked: locked }),
  ]);

const genKey = {
  weight: (model) => (model.encrypts ? 4 : 0),
  may: (row, who) => (row.singleUser ? who === row.singleUser : admits(row.aces.genKey, who)),
  choose(model, dice) {
    const range = someRange(model, dice);
    return { who: someone(model, dice, (name) => this.may(model.rows[range], name)), range };
  },
  refusals(model, { who, range }) {
    return applying([!this.may(model.rows[range], who), "NOT_AUTHORIZED"]);
  },
  inSession: (session, { range }) => session.genKey(range),
  apply: (model, { range }) => model.replaceKeysOf(model.rows[range]),
};

const erase = {
  ...genKey,
  weight: (model) => (model.opal.singleUserMode ? 3 : 0),
  may: (row, who) => row.singleUser !== null && admits(["Admins", row.singleUser], who),
  inSession: (session, { range }) =>
    session.call(range === 0 ? "Locking_GlobalRange" : `Locking_Range${range}`, "Erase"),
  apply(model, { range }) {
    const row = model.rows[range];
    model.replaceKeysOf(row);
    Object.assign(row, { readLockEnabled: false, writeLockEnabled: false, readLocked: false, writeLocked: false });
    model.authorities[row.singleUser].pin = "";
  },
};

export const rangeOperations = {
  assign: sparingProtected(assign),
  deassign: sparingProtected(deassign),
  place,
  configure,
  lock: setting(4, someLocks(true)),
  unlock: setting(10, someLocks(false)),
  genKey: sparingProtected(genKey),
  erase: sparingProtected(erase),
};
