// The cases of NVMe 2, firmware update, power, the further logs and the sizes: each passes, and each can fail.
import { expect, test } from "vitest";
import { commandSetCases } from "../../src/conformance/cases/nvme/command-sets.js";
import { firmwareCases } from "../../src/conformance/cases/nvme/firmware.js";
import { furtherLogCases } from "../../src/conformance/cases/nvme/further-logs.js";
import { powerCases } from "../../src/conformance/cases/nvme/power.js";
import { sizeCases } from "../../src/conformance/cases/nvme/sizes.js";
import { runCases } from "../../src/conformance/run.js";
import { NEWER_CAPABILITIES } from "../nvme/every-capability.js";
import { nvmeSubject } from "./nvme-subjects.js";
import { adminData, commands, nvmeStatus } from "./tamper.js";

const CASES = [commandSetCases, firmwareCases, powerCases, furtherLogCases, sizeCases].flatMap(({ cases }) => cases);
const PROFILE = { namespaces: [{ size: "16M" }], nvme: { ...NEWER_CAPABILITIES, cacheLoss: 0.5 }, opal: { ssc: [] } };

const reply = (opcode, id, edit) => adminData(opcode, (bytes, { cdw10 }) => (cdw10 & 0xff) === id && edit(bytes));
const identify = (cns, at, byte) => reply(0x06, cns, (bytes) => bytes.fill(byte, at, at + 1));
const log = (id, at, byte) => reply(0x02, id, (bytes) => bytes.fill(byte, at, at + 1));
/** The drive says that it has done these commands, and has not. */
const ignoring = (matches) =>
  commands((set, command, pass) => (matches(command, set) ? { status: 0, result: 0, data: Buffer.alloc(0) } : pass()));
const setting = (id, cdw11) => (command, set) =>
  set === "admin" && command.opcode === 0x09 && command.cdw10 === id && (command.cdw11 ?? 0) === cdw11;
const ignoringIo = (opcode) => ignoring((command, set) => set === "io" && command.opcode === opcode);

function withoutCrto(subject) {
  const { device } = subject.pcie();
  const read = device.read.bind(device);
  device.read = (register) => (register === 0x68 ? 0 : read(register));
  return subject;
}

/** Sends each write block by block. */
const tearing = commands(async (set, command, pass) => {
  if (set !== "io" || command.opcode !== 0x01) return pass();
  const blocks = Array.from({ length: command.data.length / 512 }, (_, at) =>
    command.data.subarray(512 * at, 512 * at + 512),
  );
  return (
    await Promise.all(blocks.map((data, at) => pass({ ...command, cdw10: command.cdw10 + at, cdw12: 0, data })))
  )[0];
});

const DEPARTURES = {
  "command-sets/namespace": identify(0x07, 0, 0),
  "command-sets/independent": identify(0x08, 14, 0),
  "command-sets/logs": log(0x00, 4 * 0x07, 0),
  "command-sets/features": log(0x12, 4 * 0x0c, 0),
  "command-sets/ready-timeouts": withoutCrto,
  "command-sets/retry-delays": ignoring(setting(0x16, 0)),
  "firmware/slots": log(0x03, 0, 7),
  "firmware/absent-slot": nvmeStatus("admin", 0x10, 0x106, 0),
  "firmware/download-alone": nvmeStatus("admin", 0x11, 0, 0x001),
  "power/descriptors": identify(0x01, 2048 + 33, 0xff),
  "power/wake": ignoringIo(0x02),
  "power/transition": ignoring(setting(0x0c, 1)),
  "power/operational-target": nvmeStatus("admin", 0x09, 0x002, 0),
  "power/buffer": ignoring(setting(0x0d, 0)),
  "power/buffer-twice": nvmeStatus("admin", 0x09, 0x00c, 0),
  "further-logs/telemetry": commands((_, command, pass) =>
    pass(
      command.opcode === 0x02 && (command.cdw10 & 0xff) === 7 ? { ...command, cdw10: command.cdw10 | 0x100 } : command,
    ),
  ),
  "further-logs/controller-telemetry": log(0x08, 382, 1),
  "further-logs/event-context": nvmeStatus("admin", 0x02, 0x00c, 0),
  "further-logs/event-power-on": log(0x0d, 4, 1),
  "further-logs/lba-status": log(0x0e, 0, 0),
  "further-logs/lba-status-marked": ignoringIo(0x04),
  "further-logs/smart-by-namespace": log(0x02, 80, 0),
  "sizes/atomic-units": identify(0x01, 526, 0),
  "sizes/atomic-power-loss": tearing,
  "sizes/preferred": identify(0x00, 72, 2),
  "sizes/usage": identify(0x00, 16, 0),
};

test("a drive with every capability passes every case", async () => {
  const report = await runCases(await nvmeSubject(PROFILE, "pcie"), CASES);
  expect(report.cases.filter(({ outcome }) => outcome !== "passed")).toEqual([]);
});

test.each(CASES.map((each) => [each.id, each]))("%s notices a departure", async (id, each) => {
  const door = /ready|buffer/.test(id) ? "pcie" : "local";
  const report = await runCases(DEPARTURES[id.slice("nvme/".length)](await nvmeSubject(PROFILE, door)), [each]);
  expect(report.cases[0].failure).toMatchObject({ expected: expect.any(String) });
});
