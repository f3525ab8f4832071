// The cases are also this drive's own tests of the clauses.
import { expect, test } from "vitest";
import { ALL_CASES } from "../../src/conformance/cases/all.js";
import { runCases } from "../../src/conformance/run.js";
import { builtInProfiles } from "../../src/profile/built-in.js";
import { simulatedSubject } from "./simulated.js";
import { withOutcome } from "./subjects.js";

test.each(Object.keys(builtInProfiles))("the %s profile passes", async (name) => {
  const subject = await simulatedSubject(builtInProfiles[name]);
  const report = await runCases(
    subject,
    ALL_CASES.filter(({ id }) => !id.startsWith("nvme/")),
  ).finally(() => subject.drive.close());
  expect(withOutcome(report, "failed")).toEqual([]);
  expect(report).toMatchObject({ stopped: null, reverted: true });
  expect(withOutcome(report, "passed").length).toBeGreaterThan(150);
});
