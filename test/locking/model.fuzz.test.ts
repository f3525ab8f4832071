import { createHash } from "node:crypto";
import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { MiB } from "../../src/support/size.js";
import { FAMILY, METADATA_KEYS, profilesOf, runsOn } from "../support/family.js";
import { fuzzRuns, fuzzSeed } from "../support/fuzz.js";
import { mergeProfiles } from "../support/random-profile.js";
import { WATCHED_BYTES } from "./model.js";
import { GOALS } from "./model-goals.js";
import { OPERATIONS, Run } from "./model-run.js";
import { someOf, weightOf } from "./model-weights.js";

const MAX_STEPS = 180;
const RUNS = fuzzRuns(30);
/** A seed that misses a rare goal gets further runs, a few at a time. */
const FURTHER = { rounds: 60, runs: 5 };

const tally = { drives: 0, steps: 0 };
afterAll(() => console.log(`${tally.steps} steps on ${tally.drives} drives`));

/** A step is a seed, and draws its operation to suit the state. Any step can then be dropped when a failure is shrunk. */
function diceOf(seed) {
  let draws = 0;
  const fraction = () => createHash("md5").update(`${seed} ${draws++}`).digest().readUInt32LE() / 2 ** 32;
  const below = (count) => Math.floor(fraction() * count);
  return { below, fraction, chance: (odds) => fraction() < odds, pick: (list) => list[below(list.length)] };
}

function someOperation(model, dice, favourite) {
  if (model.ssc && !model.active && dice.chance(0.7)) return model.sidBlocked ? "revert" : "activate";
  if (favourite && weightOf(OPERATIONS[favourite], model) > 0 && dice.chance(0.3)) return favourite;
  return someOf(OPERATIONS, model, dice);
}

/** Some states, such as a full Locking table, are reached only by doing one thing often. */
const favourites = fc.constantFrom(undefined, "assign", "assign", "place", "editRangeAce", "reactivate", "transaction");
const seeds = fc.array(fc.noShrink(fc.nat()), { maxLength: MAX_STEPS, size: "max" });

/** The property that drive and model agree, on each of `profiles`. */
function agreement(profiles, note) {
  return fc.asyncProperty(fc.noShrink(profiles), fc.noShrink(favourites), seeds, async (profile, favourite, steps) => {
    const run = await Run.start(profile, note);
    try {
      for (const dice of steps.map(diceOf)) {
        const name = someOperation(run.model, dice, favourite);
        if (name === "powerCycle") await run.openAsEveryone();
        await run.step(name, OPERATIONS[name].choose(run.model, dice));
      }
      await run.openAsEveryone();
    } catch (error) {
      throw new Error(`after\n${run.log.join("\n")}\n${error.message}`, { cause: error });
    } finally {
      tally.drives++;
      tally.steps += run.log.length;
      await run.drive.close();
    }
  });
}

/** All under the shadow MBR, or reaching beyond it. */
const sizes = fc.constantFrom({ size: WATCHED_BYTES }, { size: 128 * MiB + WATCHED_BYTES / 2 });

const namespaces = fc.constantFrom(1, 1, 1, 2, 3, 4).chain((count) => fc.tuple(...Array(count).fill(sizes)));

const fullDrives = fc
  .record({
    namespaces,
    keys: fc.constantFrom(4, 6, 15, 15),
    rangesPerNamespace: fc.constantFrom("unlimited", "unlimited", "unlimited", 2, 0),
    grid: fc.constantFrom(
      {},
      { alignmentSize: 4096 },
      { alignmentRequired: true, alignmentSize: 2048 },
      { alignmentRequired: true, alignmentSize: 8192, lowestAlignedLba: 1 },
    ),
  })
  .map(({ namespaces, grid, ...limits }) => ({
    namespaces,
    nvme: { maxNamespaces: 4 },
    opal: { ranges: 8, users: 9, tryLimit: 0, ...limits, ...grid },
  }));

test("random sequences leave the drive as they leave the model", { timeout: RUNS * 20_000 }, async () => {
  const reached = new Set();
  const property = agreement(fullDrives, (goal) => reached.add(goal));
  const unreached = () => GOALS.filter((goal) => !reached.has(goal));
  await fc.assert(property, { numRuns: RUNS, unbiased: true });
  for (let round = 1; round <= FURTHER.rounds && unreached().length > 0; round++) {
    await fc.assert(property, { numRuns: FURTHER.runs, seed: fuzzSeed + 1000 * round, unbiased: true });
  }
  expect(unreached()).toEqual([]);
});

/** The model counts no wrong PINs. */
const modelled = namespaces.map((namespaces) => ({ namespaces, opal: { tryLimit: 0 } }));

test("and so they do with metadata and protection information", () => {
  const profiles = profilesOf(
    "opal2",
    modelled.map((keys) => mergeProfiles(keys, METADATA_KEYS)),
  );
  return fc.assert(
    agreement(profiles, () => {}),
    runsOn("opal2", 3),
  );
});

test.each(FAMILY)("and so they do on random profiles of %s", (_title, ssc) =>
  fc.assert(
    agreement(profilesOf(ssc, modelled), () => {}),
    runsOn(ssc, 2),
  ),
);
