// The shadow MBR, as the model has it (Core 5.7.2.5 and 5.7.3.6).
import { admits, applying } from "./model.js";
import { isAdmin, setAce, someNames } from "./model-authorities.js";
import { someone } from "./model-ranges.js";

const RESET_TYPES = { power: 0, programmatic: 3 };

/** Opal Table 30. Opal 1.00's ACEs leave DoneOnReset out (4.3.1.7). */
function maySet(model, who, column) {
  if (!model.opal.shadowMbr || (column === "doneOnReset" && model.ssc === "opal1")) return false;
  return isAdmin(who) || (column !== "enabled" && admits(model.mbr.doneAce, who));
}

const setMbr = {
  weight: (model) => (model.opal.shadowMbr ? 5 : 1),
  choose(model, dice) {
    const cells = dice.pick([
      { enabled: true, done: false },
      { enabled: dice.chance(0.5) },
      { done: model.shadowing },
      { done: model.shadowing },
      { done: true, doneOnReset: dice.pick([[], ["power"], ["power", "programmatic"]]) },
    ]);
    const may = (who) => Object.keys(cells).every((column) => maySet(model, who, column));
    return { who: someone(model, dice, may), cells };
  },
  refusals: (model, { who, cells }) =>
    applying([!Object.keys(cells).every((column) => maySet(model, who, column)), "NOT_AUTHORIZED"]),
  inSession(session, { cells: { enabled, done, doneOnReset } }) {
    const columns = Object.entries({ 1: enabled, 2: done, 3: doneOnReset?.map((kind) => RESET_TYPES[kind]) });
    return session.set("MBRControlObj", Object.fromEntries(columns.filter(([, value]) => value !== undefined)));
  },
  apply(model, { cells }) {
    Object.assign(model.mbr, cells);
  },
};

const writeMbr = {
  weight: (model) => (model.opal.shadowMbr ? 3 : 0),
  choose(model, dice) {
    const { mbrGranularity: step, mbrSize } = model.opal;
    const rounded = (bytes) => step * Math.ceil(bytes / step) + (dice.chance(0.1) ? 1 : 0);
    const length = rounded(1 + dice.below(900));
    const offset = dice.pick([rounded(dice.below(6000)), mbrSize - rounded(dice.below(3000))]);
    return { who: someone(model, dice, isAdmin), offset, length, fill: 1 + dice.below(255) };
  },
  /** Core 5.3.4.2.6 and Opal 5.3.1.2.2 */
  refusals({ opal }, { who, offset, length }) {
    if (!isAdmin(who)) return ["NOT_AUTHORIZED"];
    const ragged = offset % opal.mbrGranularity !== 0 || length % opal.mbrGranularity !== 0;
    return applying([ragged || offset + length > opal.mbrSize, "INVALID_PARAMETER"]);
  },
  inSession: (session, { offset, length, fill }) =>
    session.call("MBR", "Set", [], { Where: offset, Values: Buffer.alloc(length, fill) }),
  apply(model, { offset, length, fill }) {
    model.mbr.writes.push({ offset, length, fill });
  },
};

const editDoneAce = {
  weight: (model) => (model.opal.shadowMbr ? 1 : 0),
  choose: (model, dice) => ({ who: someone(model, dice, isAdmin), names: someNames(model, dice) }),
  refusals: (_model, { who }) => applying([!isAdmin(who), "NOT_AUTHORIZED"]),
  inSession: (session, { names }) => setAce(session, "ACE_MBRControl_Set_DoneToDOR", names),
  apply(model, { names }) {
    model.mbr.doneAce = names;
  },
};

export const mbrOperations = { setMbr, writeMbr, editDoneAce };
