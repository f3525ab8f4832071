// The suite on drives whose namespace has metadata, and the metadata cases on drives that depart.
import { expect, test } from "vitest";
import { ALL_CASES } from "../../src/conformance/cases/all.js";
import { runCases } from "../../src/conformance/run.js";
import { APP, GUARD, GUARD_ERROR, PRACT, profileWith, REF, REF_ERROR } from "../nvme/metadata/rig.js";
import { fuzzRuns } from "../support/fuzz.js";
import { nvmeSubject } from "./nvme-subjects.js";
import { casesOf, expectNoFailure, reportOn, withOutcome } from "./subjects.js";
import { adminData, commands, nvmeStatus } from "./tamper.js";

const CASES = casesOf("nvme/metadata");
const MOVING_BLOCKS = casesOf("nvme/io", "nvme/format", "nvme/namespaces", "opal/mbr", "cnl/namespaces");
const profileOf = (namespace) => profileWith({ size: "64M", ...namespace });

test.each([
  ["pcie", []],
  ["tcp", ["nvme/metadata/separate"]],
])("every metadata case passes by the door %s", async (door, skipped) => {
  const report = await runCases(await nvmeSubject(profileOf(), door), CASES);
  expectNoFailure(report);
  expect(withOutcome(report, "passed")).toHaveLength(CASES.length - skipped.length);
  expect(withOutcome(report, "skipped").map(({ id }) => id)).toEqual(skipped);
});

/** With FUZZ_SCALE, each runs the whole suite. */
test.each([
  ["tcp", { metadataSize: 16, protectionType: 2 }],
  ["pcie", { blockSize: 4096, metadataSize: 64, guardBits: 64 }],
  ...(fuzzRuns(1) > 1
    ? [
        ["pcie", {}],
        ["tcp", {}],
        ["pcie", { inlineMetadata: true, protectionType: 0 }],
        ["local", { blockSize: 4096, metadataSize: 16, guardBits: 64, inlineMetadata: true, protectionType: 3 }],
      ]
    : []),
])("the other cases pass by the door %s on a namespace of %o, which stays so", async (door, namespace) => {
  const subject = await nvmeSubject(profileOf(namespace), door);
  const format = async () =>
    (await subject.initiator.admin({ opcode: 6, nsid: 1, receive: 4096 })).data.subarray(26, 30);
  const before = await format();
  const passed = expectNoFailure(await runCases(subject, fuzzRuns(1) > 1 ? ALL_CASES : MOVING_BLOCKS));
  expect(passed.length).toBeGreaterThan(30);
  expect(await format()).toEqual(before);
});

const io = (opcode, change) =>
  commands((set, command, pass) => (set === "io" && command.opcode === opcode ? change(command, pass) : pass()));
const ignoring = (opcode, flag) => io(opcode, (command, pass) => pass({ ...command, cdw12: command.cdw12 & ~flag }));
const withoutMetadata = async (_, pass) => {
  const completion = await pass();
  completion.metadata?.fill(0);
  return completion;
};

test.each([
  ["offer", "MC offers nothing", adminData(6, (bytes, { cdw10 }) => cdw10 === 0 && bytes.fill(0, 27, 28))],
  ["separate", "a read gives no metadata", io(2, withoutMetadata)],
  ["type-1", "a write's guard is not checked", ignoring(1, GUARD)],
  ["type-2", "a read's reference tag is not checked", ignoring(2, REF)],
  ["type-3", "a read's application tag is not checked", ignoring(2, APP)],
  ["wide-guard", "the reference tag's upper bits are dropped", io(2, (command, pass) => pass({ ...command, cdw3: 0 }))],
  ["last", "a guard error is reported as the tag's", nvmeStatus("io", 2, GUARD_ERROR, REF_ERROR)],
  ["mask", "the mask is ignored", io(2, (command, pass) => pass({ ...command, cdw15: command.cdw15 | 0xffff0000 }))],
  ["action-in-place", "PRACT is ignored", ignoring(1, PRACT)],
  ["verify", "Verify checks no guard", ignoring(0x0c, GUARD)],
  ["copy", "Copy checks no source", ignoring(0x19, GUARD >> 14)],
  ["compare", "Compare always succeeds", nvmeStatus("io", 5, 0x285, 0)],
  ["locked", "a locked read succeeds", nvmeStatus("io", 2, 0x286, 0)],
])("nvme/metadata/%s fails if %s", async (name, _, alter) => {
  const id = `nvme/metadata/${name}`;
  const report = await reportOn(profileOf(), casesOf(id), alter);
  expect(withOutcome(report, "failed").map((result) => result.id)).toEqual([id]);
});
