import { expect, test } from "vitest";
import { runCases } from "../../src/conformance/run.js";
import { CHOICES, DEPARTURES } from "./departures.js";
import { casesOf, newSubject, withOutcome } from "./subjects.js";
import { SUBTLE_DEPARTURES } from "./subtle-departures.js";

const BYSTANDER = "opal/tables/tper-info";

const FAULTS = Object.entries({ ...DEPARTURES, ...SUBTLE_DEPARTURES });

test.each(FAULTS)("catches it if %s", async (_, { profile, plant, caught: [id, clause, step] }) => {
  const report = await runCases(plant(await newSubject(profile)), [...casesOf(id), ...casesOf(BYSTANDER)]);
  expect(report).toMatchObject({ stopped: null, reverted: true });
  expect(report.cases).toMatchObject([
    {
      id,
      outcome: "failed",
      clauses: expect.arrayContaining([clause]),
      failure: { step: expect.stringMatching(step) },
    },
    { id: BYSTANDER, outcome: "passed" },
  ]);
});

test.each(Object.entries(CHOICES))("accepts it if %s", async (_, { plant, cases }) => {
  const report = await runCases(plant(await newSubject()), casesOf(...cases));
  expect(withOutcome(report, "failed")).toEqual([]);
  expect(withOutcome(report, "passed").length).toBeGreaterThanOrEqual(cases.length);
});
