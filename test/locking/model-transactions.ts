// Transactions, as the model has them (Core 3.3.7.3).
import { authorityOperations } from "./model-authorities.js";
import { mbrOperations } from "./model-mbr.js";
import { namespaceOperations } from "./model-namespaces.js";
import { rangeOperations, someone } from "./model-ranges.js";
import { someOf } from "./model-weights.js";

const { resetPin, enable, disable, editRangeAce } = authorityOperations;
const METHODS = { ...rangeOperations, ...mbrOperations, resetPin, enable, disable, editRangeAce };

class Abort extends Error {}

/** Empties a range that holds blocks, or moves it, and at the end puts it back. */
function someDetour(model, dice) {
  const { range, start, length } = dice.pick(model.parts);
  const away = dice.pick([{ length: 0 }, { start: 0, length: 0 }, { start: start + length, length }]);
  return [away, { start, length }].map((cells) => ["place", { range, cells }]);
}

const transaction = {
  weight: (model) => (model.parts.length > 0 ? 12 : 6),
  choose(model, dice) {
    const who = dice.chance(0.7) ? "Admin1" : someone(model, dice, () => true);
    const [away, back] = model.parts.length > 0 && dice.chance(0.5) ? someDetour(model, dice) : [];
    const draft = model.draft();
    const methods = [];
    const add = ([name, args]) => {
      methods.push([name, { ...args, who }]);
      if (METHODS[name].refusals(draft, { ...args, who }).length === 0) METHODS[name].apply(draft, args);
    };
    if (away) add(away);
    for (let left = dice.below(away ? 3 : 6); left > 0; left--) {
      const name = someOf(METHODS, draft, dice);
      add([name, METHODS[name].choose(draft, dice)]);
    }
    if (back) add(back);
    return { who, methods, end: dice.chance(0.7) ? "commit" : dice.pick(["abort", "power loss"]) };
  },
  refusals: () => [],
  meets(model, { end, methods }) {
    if (end !== "commit") return end;
    const [[, first] = [], [, last] = []] = [methods[0], methods.at(-1)];
    const row = model.rows[first?.range];
    const comesBack = row?.length > 0 && first.cells?.length === 0 && last.cells?.length === row.length;
    return (
      comesBack && row.namespaceId === 0 && rangeOperations.place.refusals(model, first).length === 0 && "a detour"
    );
  },
  async inSession(session, { who, methods, end }, run) {
    const draft = run.model.draft();
    const work = async () => {
      // A method that fails leaves the transaction as it was.
      for (const [name, args] of methods) await run.attempt(draft, name, args, METHODS[name].inSession(session, args));
      // The session sees the changes, and nothing else does yet.
      if (who === "Admin1") await run.compareRows(draft, session);
      await run.compareAllBlocks();
      if (end === "power loss") await run.drive.powerCycle();
      if (end !== "commit") throw new Abort();
    };
    await session.transaction(work).catch((error) => {
      if (!(error instanceof Abort)) throw error;
    });
    return draft;
  },
  apply(model, { end }, draft) {
    if (end === "commit") Object.assign(model, draft);
    if (end === "power loss") namespaceOperations.powerCycle.apply(model);
  },
};

export const transactionOperations = { transaction };
