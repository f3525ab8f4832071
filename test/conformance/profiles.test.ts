// The cases are also this drive's own tests of the clauses.
import { describe, expect, test } from "vitest";
import { ALL_CASES } from "../../src/conformance/cases/all.js";
import { runCases } from "../../src/conformance/run.js";
import { builtInProfiles } from "../../src/profile/built-in.js";
import { casesOf, newSubject, withOutcome } from "./subjects.js";

async function expectToPass(subject, cases) {
  const report = await runCases(subject, cases);
  expect(withOutcome(report, "failed")).toEqual([]);
  expect(report).toMatchObject({ stopped: null, reverted: true });
  return report;
}

/** A drive with limits that the default one never reaches. */
const TIGHT = {
  nvme: { maxNamespaces: 6, blockSizes: [512], writeProtection: "none" },
  opal: {
    keys: 6,
    rangesPerNamespace: 2,
    tryLimit: 0,
    alignmentRequired: true,
    alignmentSize: 4096,
    lowestAlignedLba: 3,
  },
};

/** What the default drive skips, and the drive that runs it instead. */
const ELSEWHERE = {
  "opal/session/no-try-limit": TIGHT,
  "opal/ranges/start-alignment": TIGHT,
  "opal/ranges/length-alignment": TIGHT,
  "cnl/assign/no-range-c": builtInProfiles["minimal-cnl"],
  "cnl/assign/no-key": TIGHT,
  "cnl/assign/range-limit": TIGHT,
  "cnl/namespaces/create-no-key": TIGHT,
  "protection/guarded/unsupported": TIGHT,
};

/** It alone races a timer, and is skipped if the machine stalls for a second. */
const RACES = "protection/while-sanitizing";

describe.each(["in process", "over TCP"])("%s", (door) => {
  test("the default drive passes all that applies to it", async () => {
    const report = await expectToPass(await newSubject({}, door), ALL_CASES);
    const skipped = withOutcome(report, "skipped").map(({ id }) => id);
    expect(skipped.filter((id) => id !== RACES)).toEqual(Object.keys(ELSEWHERE));
  });

  test.each(Object.keys(builtInProfiles).filter((name) => name !== "default"))(
    "the %s profile passes",
    async (name) => {
      const report = await expectToPass(await newSubject(builtInProfiles[name], door), ALL_CASES);
      expect(withOutcome(report, "passed").length).toBeGreaterThan(150);
    },
  );
});

test.each(Object.entries(ELSEWHERE))("%s passes on a drive that it applies to", async (id, profile) => {
  expect((await runCases(await newSubject(profile), casesOf(id))).cases).toMatchObject([{ outcome: "passed" }]);
});

test("a drive with tight limits and an odd alignment passes", async () => {
  await expectToPass(await newSubject(TIGHT), casesOf("opal/ranges", "opal/mbr", "cnl"));
});
