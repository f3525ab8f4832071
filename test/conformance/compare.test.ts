import { expect, test } from "vitest";
import { makeReference } from "../../src/cli/conformance/reference.js";
import { compare } from "../../src/conformance/compare/compare.js";
import { formatSequence, parseSequence } from "../../src/conformance/compare/sequence.js";
import { builtInProfiles } from "../../src/profile/built-in.js";
import { fuzzRuns, fuzzSeed } from "../support/fuzz.js";
import { CHOICES, DEPARTURES } from "./departures.js";
import { newSubject, withOutcome } from "./subjects.js";

const plan = (sequences) => ({ seed: 1, sequences, steps: 40 });

test.each(Object.keys(builtInProfiles))("the %s profile agrees with a reference shaped after it", async (name) => {
  const sequences = fuzzRuns(4);
  const report = await compare(await newSubject(builtInProfiles[name]), makeReference, {
    ...plan(sequences),
    seed: fuzzSeed,
  });
  expect(report).toMatchObject({ stopped: null, reverted: true });
  expect(report.cases).toMatchObject(Array(sequences).fill({ outcome: "passed" }));
});

test.each([
  ["GenKey does nothing", ["genkey"]],
  ["Deassign always keeps the key", ["assign", "deassign"]],
  ["Range_P stays clear", ["assign", "assign"]],
  ["a power cycle lifts protection", ["protect", "power-cycle", "format"]],
])("finds that %s, in the fewest steps, which replay", async (name, actions) => {
  const faulty = async () => DEPARTURES[name].plant(await newSubject());
  const [{ failure }] = withOutcome(await compare(await faulty(), makeReference, plan(40)), "failed");
  expect(failure.sequence.map((step) => step.do)).toEqual(actions);

  const replay = parseSequence(Buffer.from(formatSequence(failure.sequence)), "saved");
  const { step, expected, actual } = failure;
  expect((await compare(await faulty(), makeReference, { replay })).cases).toMatchObject([
    { failure: { step, expected, actual } },
  ]);
  expect((await compare(await newSubject(), makeReference, { replay })).cases).toMatchObject([{ outcome: "passed" }]);
});

test("a drive that selects other objects is no disagreement", async () => {
  const subject = CHOICES["Assign selects another object"].plant(await newSubject({ opal: { singleUserMode: false } }));
  expect(withOutcome(await compare(subject, makeReference, plan(2)), "passed")).toHaveLength(2);
});

test("a saved sequence is refused if the drive cannot play all of it", async () => {
  const subject = { ...(await newSubject()), powerCycle: undefined };
  const report = await compare(subject, makeReference, { replay: [{ do: "power-cycle" }] });
  expect(report).toMatchObject({ cases: [], stopped: expect.stringContaining("needs --power-cycle-command") });
});

test.each([
  ["{", /steps.json is not JSON/],
  ['[{"do":"fly"}]', /no sequence of steps: \[0\].do/],
  ['[{"do":"format","namespace":9}]', /\[0\].namespace/],
])("refuses the saved sequence %s", (text, message) => {
  expect(() => parseSequence(Buffer.from(text), "steps.json")).toThrow(message);
});
