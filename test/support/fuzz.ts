import { appendFileSync } from "node:fs";
import fc from "fast-check";

// Ordinary runs are seeded, so that a failure repeats. `npm run fuzz` scales them up under a new seed, and keeps a tally.
const { FUZZ_SCALE = 1, FUZZ_SEED = 1, FUZZ_TALLY } = process.env;
export const fuzzSeed = Number(FUZZ_SEED);

fc.configureGlobal({ seed: fuzzSeed });

/** The number of inputs for a property that tries `base` of them in an ordinary run. Call it once per property. */
export function fuzzRuns(base) {
  const runs = Math.ceil(base * Number(FUZZ_SCALE));
  if (FUZZ_TALLY) appendFileSync(FUZZ_TALLY, `${runs}\n`);
  return runs;
}
