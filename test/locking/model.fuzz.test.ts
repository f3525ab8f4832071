import { createHash } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { fuzzRuns, fuzzSeed } from "../support/fuzz.js";
import { OPERATIONS, Run } from "./model-run.js";

const MAX_STEPS = 140;
const RUNS = fuzzRuns(30);
/** A seed that misses a rare goal gets further rounds. */
const MAX_ROUNDS = 8;

/** What the runs must reach, beyond every operation's success, or they prove too little. */
const REFUSALS = {
  assign: ["NOT_AUTHORIZED", "INVALID_PARAMETER", "FAIL", "INSUFFICIENT_ROWS"],
  deassign: ["NOT_AUTHORIZED", "INVALID_PARAMETER", "FAIL"],
  place: ["NOT_AUTHORIZED", "INVALID_PARAMETER"],
  configure: ["NOT_AUTHORIZED", "INVALID_PARAMETER"],
  editAssignAce: ["NOT_AUTHORIZED", "INVALID_PARAMETER"],
  reactivate: ["NOT_AUTHORIZED", "FAIL"],
  revertSp: ["NOT_AUTHORIZED", "FAIL"],
  create: ["Operation Denied"],
  delete: ["Operation Denied"],
  format: ["Invalid Format"],
  powerCycle: [],
};
const GOALS = [
  ...Object.keys(OPERATIONS).flatMap((name) =>
    ["SUCCESS", ...(REFUSALS[name] ?? ["NOT_AUTHORIZED"])].map((status) => `${name} ${status}`),
  ),
  ...[
    "changeOwnPin",
    "resetPin",
    "enable",
    "disable",
    "editRangeAce",
    "assign",
    "deassign",
    "genKey",
    "erase",
    "format",
  ].map((name) => `${name} beside a sealed, locked range`),
  ...["Admin1", "Admin2", "a user", "its owner"].map((who) => `sealed range opened by ${who}`),
  ...["Global LO / Multiple NS", "Multiple LO / Single NS", "Multiple LO / Multiple NS", null].map(
    (mode) => `mode ${mode}`,
  ),
];

/** A step is a seed, and draws its operation to suit the state. Any step can then be dropped when a failure is shrunk. */
function diceOf(seed) {
  let draws = 0;
  const fraction = () => createHash("md5").update(`${seed} ${draws++}`).digest().readUInt32LE() / 2 ** 32;
  const below = (count) => Math.floor(fraction() * count);
  return { below, fraction, chance: (odds) => fraction() < odds, pick: (list) => list[below(list.length)] };
}

function someOperation(model, dice, favourite) {
  if (!model.active && dice.chance(0.7)) return "activate";
  if (favourite && dice.chance(0.3)) return favourite;
  const weighted = Object.entries(OPERATIONS).map(([name, { weight }]) => [
    name,
    typeof weight === "function" ? weight(model) : weight,
  ]);
  let left = dice.fraction() * weighted.reduce((sum, [, weight]) => sum + weight, 0);
  for (const [name, weight] of weighted) {
    left -= weight;
    if (left < 0) return name;
  }
}

const drives = fc.noShrink(
  fc.record({
    namespaces: fc.constantFrom(1, 1, 2, 3, 4),
    keys: fc.constantFrom(4, 6, 15, 15),
    rangesPerNamespace: fc.constantFrom("unlimited", "unlimited", "unlimited", 2, 0),
    // Some states, such as a full Locking table, are reached only by doing one thing often.
    favourite: fc.constantFrom(undefined, "assign", "assign", "place", "editRangeAce", "reactivate"),
  }),
);
const seeds = fc.array(fc.noShrink(fc.nat()), { maxLength: MAX_STEPS, size: "max" });

test("random sequences leave the drive as they leave the model", { timeout: RUNS * 20_000 }, async () => {
  const reached = new Set();
  const agree = async (shape, steps) => {
    const run = await Run.start(shape, (goal) => reached.add(goal));
    try {
      for (const dice of steps.map(diceOf)) {
        const name = someOperation(run.model, dice, shape.favourite);
        if (name === "powerCycle") await run.openAsEveryone();
        await run.step(name, OPERATIONS[name].choose(run.model, dice));
      }
      await run.openAsEveryone();
    } catch (error) {
      throw new Error(`after\n${run.log.join("\n")}\n${error.message}`, { cause: error });
    } finally {
      await run.drive.close();
    }
  };
  const unreached = () => GOALS.filter((goal) => !reached.has(goal));
  for (let round = 0; round < MAX_ROUNDS && unreached().length > 0; round++) {
    await fc.assert(fc.asyncProperty(drives, seeds, agree), { numRuns: RUNS, seed: fuzzSeed + round, unbiased: true });
  }
  expect(unreached()).toEqual([]);
});
