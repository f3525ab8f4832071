// No false pass, and no harm: each NVMe case catches a departure, and leaves the drive as it found it.
import { expect, test } from "vitest";
import { NVME_GROUPS } from "../../src/conformance/cases/nvme/all.js";
import { runCases } from "../../src/conformance/run.js";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { RpmbClient } from "../../src/host/nvme/rpmb.js";
import { DEPARTURES } from "./nvme-departures.js";
import { nvmeSubject } from "./nvme-subjects.js";
import { tamperable } from "./nvme-tamper.js";
import { RPMB_KEY } from "./simulated.js";

const CASES = NVME_GROUPS.flatMap(({ cases }) => cases);
const casesOf = (group) => CASES.filter(({ id }) => id.startsWith(`nvme/${group}/`));
const nameOf = ({ id }) => id.split("/")[2];

test.for(Object.entries(DEPARTURES))("each case of nvme/%s catches its departure", async ([group, departures]) => {
  const { subject, meeting } = tamperable(await nvmeSubject({ nvme: { cacheLoss: "all" } }, "pcie"));
  expect(casesOf(group).map(nameOf)).toEqual(Object.keys(departures));
  const report = await runCases(
    subject,
    casesOf(group).map((one) => meeting(one, departures[nameOf(one)][0])),
  );
  const said = ({ failure, outcome }) =>
    failure ? `${failure.step}: expected ${failure.expected}, got ${failure.actual}` : outcome;
  for (const result of report.cases) expect.soft(said(result), result.id).toMatch(departures[nameOf(result)][1]);
  expect(report).toMatchObject({ stopped: null, reverted: true });
});

test("a failure rests on a missing text, and another refusal than ours only differs", async () => {
  const { subject, meeting } = tamperable(await nvmeSubject({}, "pcie"));
  const one = CASES.find(({ id }) => id === "nvme/features/power-state");
  const answers = (status) => ({
    queued: async (_, command, pass) => ({ ...(await pass(command)), ...(command.cdw11 === 1 && { status }) }),
  });
  expect((await runCases(subject, [meeting(one, answers(0)), meeting(one, answers(0x10e))])).cases).toMatchObject([
    { outcome: "failed", basis: { kind: "missing-text" } },
    { outcome: "differs", basis: { kind: "choice" } },
  ]);
});

test("the cases put back saved features and the RPMB's data", async () => {
  const subject = await nvmeSubject();
  const nvme = new NvmeClient(subject.initiator);
  const rpmb = new RpmbClient(nvme, RPMB_KEY);
  await rpmb.programKey();
  await rpmb.write(0, Buffer.alloc(512, "mine"));
  await nvme.setFeature(4, 350, { save: true });
  const state = async () => [
    await rpmb.read(0, 1),
    await nvme.getFeature(4),
    await nvme.getFeature(4, { select: 2 }),
    await nvme.getFeature(6),
  ];
  const before = await state();
  const report = await runCases(subject, [...casesOf("features"), ...casesOf("rpmb")]);
  expect(report.cases.filter(({ outcome }) => outcome !== "passed")).toEqual([]);
  expect(await state()).toEqual(before);
});

test("no RPMB key is programmed unasked", async () => {
  const subject = { ...(await nvmeSubject()), mayProgramRpmbKey: false };
  await runCases(subject, casesOf("rpmb"));
  await expect(new RpmbClient(new NvmeClient(subject.initiator), RPMB_KEY).readCounter()).rejects.toThrow("NoKey");
});

test.for([
  ["an hour", 3600, []],
  ["an unknown time", 0xffffffff, [4, 2]],
])("a sanitize that takes %s is begun only if it is an erase of unknown time", async ([, seconds, begun]) => {
  const { subject, meeting } = tamperable(await nvmeSubject({}, "pcie"));
  const actions = [];
  const slow = {
    async command(set, command, pass) {
      const completion = await pass(command);
      if (set === "admin" && command.opcode === 0x84) actions.push(command.cdw10 & 7);
      const isLog = set === "admin" && command.opcode === 2 && (command.cdw10 & 0xff) === 0x81;
      for (const offset of isLog ? [8, 12, 16] : []) completion.data.writeUInt32LE(seconds, offset);
      return completion;
    },
  };
  await runCases(
    subject,
    casesOf("sanitize")
      .slice(0, 3)
      .map((one) => meeting(one, slow)),
  );
  expect(actions).toEqual(begun);
});
