// No false failure: the NVMe cases pass on every drive without quirks. With FUZZ_SCALE, every drive goes through every door.
import { expect, test } from "vitest";
import { NVME_GROUPS } from "../../src/conformance/cases/nvme/all.js";
import { runCases } from "../../src/conformance/run.js";
import { namedProfiles } from "../../src/profile/catalog.js";
import { fuzzRuns, fuzzSeed } from "../support/fuzz.js";
import { everyTraitValue, randomProfile } from "../support/random-profile.js";
import { DOORS, nvmeSubject } from "./nvme-subjects.js";

const CASES = NVME_GROUPS.flatMap(({ cases }) => cases);
const MIXTURES = fuzzRuns(3);
const IS_SCALED = MIXTURES > 3;

async function expectToPass(profile, door) {
  const report = await runCases(await nvmeSubject(profile, door), CASES);
  expect(report.cases.filter(({ failure }) => failure)).toEqual([]);
  expect(report).toMatchObject({ stopped: null, reverted: true });
  return report.cases;
}

const named = [...namedProfiles].flatMap(([name, { profile }]) => (profile.quirks?.length ? [] : [[name, profile]]));
const doors = Object.keys(DOORS);

/** Between them they have and lack every capability of the controller. */
const ORDINARY = [
  ["default", "pcie"],
  ["dual-port", "tcp"],
  ["integrity", "local"],
  ["laptop", "pcie"],
  ["no-tcg", "tcp"],
].map(([name, door]) => [name, door, namedProfiles.get(name).profile]);

const EVERY = [...named, ...everyTraitValue()].flatMap(([name, profile]) => doors.map((door) => [name, door, profile]));

test.for(IS_SCALED ? EVERY : ORDINARY)("%s passes, by the door %s", async ([, door, profile]) => {
  const results = await expectToPass(profile, door);
  expect(results.filter(({ outcome }) => outcome === "passed").length).toBeGreaterThan(door === "pcie" ? 90 : 50);
});

test.for(Array.from({ length: MIXTURES }, (_, index) => [fuzzSeed + index, doors[index % doors.length]]))(
  "mixture %i passes, by the door %s",
  async ([seed, door]) => {
    await expectToPass(randomProfile(seed), door);
  },
);
