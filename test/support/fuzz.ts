import fc from "fast-check";

// Ordinary runs are seeded, so that a failure repeats. `npm run fuzz` scales them up under a new seed.
const scale = Number(process.env.FUZZ_SCALE ?? 1);
export const fuzzSeed = Number(process.env.FUZZ_SEED ?? 1);

fc.configureGlobal({ seed: fuzzSeed });

/** The number of inputs for a property that tries `base` of them in an ordinary run. */
export function fuzzRuns(base) {
  return Math.ceil(base * scale);
}
