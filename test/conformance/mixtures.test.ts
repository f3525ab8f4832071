// No false failure, on seeded mixtures of the traits. MIXTURES=500 runs more, and MIXTURES=17-20 those seeds.
import { expect, test } from "vitest";
import { ALL_CASES } from "../../src/conformance/cases/all.js";
import { randomProfile } from "../support/random-profile.js";
import { expectNoFailure, reportOn, shareOf } from "./subjects.js";

const [last, first = 1] = (process.env.MIXTURES ?? "3").split("-").map(Number).reverse();
const seeds = Array.from({ length: last - first + 1 }, (_, index) => first + index);

test.each(seeds)("mixture %i passes", async (seed) => {
  const passed = expectNoFailure(await reportOn(randomProfile(seed), shareOf(ALL_CASES, seed, 3)));
  expect(passed).not.toEqual([]);
});
