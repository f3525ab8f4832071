// The cases of several controllers, ANA and reservations: they pass on a sound drive, and each can fail.
import { expect, test } from "vitest";
import { anaCases } from "../../src/conformance/cases/nvme/ana.js";
import { controllerCases } from "../../src/conformance/cases/nvme/controllers.js";
import { reservationCases } from "../../src/conformance/cases/nvme/reservations.js";
import { runCases } from "../../src/conformance/run.js";
import { nvmeSubject } from "./nvme-subjects.js";
import { adminData, commands, nvmeStatus } from "./tamper.js";

const CASES = [controllerCases, anaCases, reservationCases].flatMap(({ cases }) => cases);
const PROFILE = { nvme: { multipleControllers: true, ana: true, reservations: true } };

const dataOf = (opcode) => (id, edit) =>
  adminData(opcode, (bytes, { cdw10 }) => (cdw10 & 0xff) === id && edit(bytes, cdw10));
const [identify, log] = [dataOf(0x06), dataOf(0x02)];
const sent = (set, opcode, edit) =>
  commands((actual, command, pass) =>
    pass(actual === set && command.opcode === opcode ? { ...command, ...edit(command) } : command),
  );

test.each([
  ["local", []],
  ["pcie", []],
  ["tcp", ["nvme/reservations/access", "nvme/reservations/preempt"]],
])("all pass by the door %s, and leave no registrant", async (door, skipped) => {
  const subject = await nvmeSubject(PROFILE, door);
  const { cases } = await runCases(subject, CASES);
  const others = cases.filter(({ outcome }) => outcome !== "passed");
  expect(others).toMatchObject(skipped.map((id) => ({ id, outcome: "skipped" })));
  expect(subject.drive.status().namespaces).toMatchObject([{ reservation: { registrants: [], persists: false } }]);
});

test.each([[[{ size: "1G" }, { size: "1M" }]], [[{ size: "1G", shared: false }]]])(
  "a run gives every controller its namespaces back: %j",
  async (namespaces) => {
    const subject = await nvmeSubject({ ...PROFILE, namespaces }, "tcp");
    const before = subject.drive.status().controllers;
    expect(await runCases(subject, controllerCases.cases)).toMatchObject({ stopped: null, reverted: true });
    expect(subject.drive.status().controllers).toEqual(before);
  },
);

const DEPARTURES = {
  "controllers/list": sent("admin", 0x06, ({ cdw10 }) => ({ cdw10: cdw10 & 0xff })),
  "controllers/shared": nvmeStatus("io", 0x00, 0x002, 0),
  "controllers/private": nvmeStatus("admin", 0x15, 0x119, 0),
  "controllers/power-cycle": identify(0x12, (bytes) => bytes.fill(0)),
  "ana/identify": identify(1, (bytes) => bytes.writeUInt32LE(0, 540)),
  "ana/log": log(0x0c, (bytes) => bytes.writeUInt8(0, 32)),
  "ana/new-namespace": log(0x0c, (bytes) => bytes.writeUInt16LE(1, 8)),
  "ana/groups-only": sent("admin", 0x02, ({ cdw10 }) => ({ cdw10: cdw10 & ~0x100 })),
  "reservations/register": sent("io", 0x0d, ({ cdw10 }) => ({ cdw10: cdw10 | 8 })),
  "reservations/types": nvmeStatus("io", 0x15, 0x083, 0),
  "reservations/other-type": nvmeStatus("io", 0x11, 0x083, 0),
  "reservations/generation": commands(async (set, { opcode }, pass) => {
    const completion = await pass();
    if (set === "io" && opcode === 0x0e) completion.data.writeUInt32LE(0, 0);
    return completion;
  }),
  "reservations/access": nvmeStatus("io", 0x02, 0x083, 0),
  "reservations/preempt": nvmeStatus("io", 0x01, 0x083, 0),
  "reservations/power-loss": sent("io", 0x0d, ({ cdw10 }) => ({ cdw10: cdw10 & 0xf })),
  "reservations/notifications": sent("admin", 0x09, ({ cdw10 }) => (cdw10 === 0x82 ? { cdw11: 0 } : {})),
};

test.for(CASES)("$id finds its departure", async (wanted) => {
  const depart = DEPARTURES[wanted.id.replace("nvme/", "")];
  const { cases } = await runCases(depart(await nvmeSubject(PROFILE)), [wanted]);
  expect(cases[0].outcome).toBe(wanted.basis ? "differs" : "failed");
});
