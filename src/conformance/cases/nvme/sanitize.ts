import { prps } from "../../../host/nvme/pcie/memory.js";
import { SanitizeAction, SanitizeFlag } from "../../../nvme/spec/admin.js";
import { LogId, SanitizeStatus, sanitizeLog } from "../../../nvme/spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../../../nvme/spec/opcodes.js";
import { PAGE_SIZE } from "../../../nvme/spec/registers.js";
import { Status, statusName } from "../../../nvme/spec/status.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { isSanitizing } from "../../fixture/namespaces.js";
import { expectEqual, expectFields, expectNvme, nvmeStatusOf, Skip } from "../../fixture/verdict.js";
import { formatWithErase } from "../io-steps.js";
import { openPcie, PCIE } from "./pcie-steps.js";
import {
  ANY_SANITIZE,
  ERASES,
  type Erase,
  finishSanitize,
  readSanitizeLog,
  sendSanitize,
  startSanitize,
} from "./sanitize-steps.js";
import { readSmart } from "./steps.js";

export const sanitizeCases = group("nvme/sanitize", ANY_SANITIZE);
const { check, choice } = sanitizeCases;

const SANITIZE = "NVMe Sanitize";
const WITH_LOG = `${SANITIZE}, NVMe Sanitize Status`;
const RESERVED_ACTIONS = [0, 7];
const NOT_IN_PROGRESS = 0xffff;
const UNTOUCHED = 0xee;

async function expectCompleted(t: Fixture): Promise<void> {
  await finishSanitize(t);
  expectFields("the log", await readSanitizeLog(t), { status: SanitizeStatus.Completed, progress: NOT_IN_PROGRESS });
}

for (const [name, { cdw10 }] of Object.entries(ERASES)) {
  check(name.replace(" ", "-"), WITH_LOG, `a sanitize by ${name} leaves no data, and is logged`, async (t) => {
    await t.disk.fill(0, 1);
    await startSanitize(t, name as Erase);
    await expectCompleted(t);
    const logged = { cdw10: cdw10 | SanitizeFlag.UnrestrictedExit, passesDone: name === "overwrite" ? 1 : 0 };
    expectFields("the log", await readSanitizeLog(t), logged);
    await t.disk.expectErased(0, 1);
  });
}

check("detached", SANITIZE, "a namespace that is not attached is erased too", async (t) => {
  t.need("secondNamespace");
  const other = await t.addDisk();
  await other.fill(0);
  await t.nvme.detachNamespace(other.nsid);
  await startSanitize(t);
  await finishSanitize(t);
  await t.nvme.attachNamespace(other.nsid);
  await other.expectErased(0);
});

check(
  "global-data-erased",
  "NVMe Sanitize Status",
  "Global Data Erased is set by a sanitize, and cleared by a write",
  async (t) => {
    await t.disk.fill(0);
    await startSanitize(t);
    await finishSanitize(t);
    expectEqual("the bit after the sanitize", (await readSanitizeLog(t)).globalDataErased, true);
    await t.disk.fill(0);
    await t.nvme.flush(t.disk.nsid);
    expectEqual("the bit after a write", (await readSanitizeLog(t)).globalDataErased, false);
  },
);

check("in-progress", SANITIZE, "meanwhile I/O and Format are refused, and Identify and SMART work", async (t) => {
  await t.disk.read(0);
  await startSanitize(t);
  const attempts: [string, number, number][] = [
    ["Read", await nvmeStatusOf(t.disk.read(0)), Status.SanitizeInProgress],
    ["Write", await nvmeStatusOf(t.disk.write(0)), Status.SanitizeInProgress],
    ["Identify", await nvmeStatusOf(t.nvme.identifyController()), Status.Success],
    ["the SMART log", await nvmeStatusOf(readSmart(t)), Status.Success],
  ];
  if (t.has("format"))
    attempts.push(["Format", await nvmeStatusOf(formatWithErase(t, t.disk.nsid)), Status.SanitizeInProgress]);
  if (!(await isSanitizing(t.nvme))) throw new Skip("the sanitize ended too soon to be seen");
  for (const [name, status, expected] of attempts) expectEqual(name, statusName(status), statusName(expected));
});

check("resets", WITH_LOG, "neither a controller reset nor a power loss stops it", async (t) => {
  await t.disk.fill(0);
  await t.nvme.flush(t.disk.nsid);
  await startSanitize(t);
  await t.resetController();
  if (t.has("powerCycle")) await t.powerLoss();
  await expectCompleted(t);
  await t.disk.expectErased(0);
});

check(
  "bad-action",
  `${SANITIZE}, NVMe Identify Controller`,
  "an action that is reserved, or that SANICAP leaves out, is refused",
  async (t) => {
    t.need("inactiveSp");
    await t.disk.fill(0);
    // Not an overwrite, since a drive that wrongly took it might be busy for hours.
    const lacking = [ERASES["crypto erase"], ERASES["block erase"]].filter(({ offered }) => !t.can.controller[offered]);
    for (const action of [...RESERVED_ACTIONS, ...lacking.map(({ cdw10 }) => cdw10)]) {
      await expectNvme(`Sanitize with action ${action}`, sendSanitize(t, action), "InvalidField");
    }
    await t.disk.expectIntact(0);
  },
);

check("log-length", "NVMe Get Log Page", "the sanitize log fills no more host memory than was asked for", async (t) => {
  t.need(PCIE);
  const pcie = await openPcie(t);
  const address = pcie.host.memory.allocate(PAGE_SIZE);
  const page = pcie.host.memory.bytes(address, PAGE_SIZE);
  // The whole log, and its first fields alone.
  for (const length of [sanitizeLog.size, 20]) {
    page.fill(UNTOUCHED);
    const cdw10 = LogId.Sanitize | ((length / 4 - 1) << 16);
    await pcie.admin({ opcode: AdminOpcode.GetLogPage, nsid: ALL_NAMESPACES, cdw10, pointer: prps(address) });
    const changed = page.subarray(length).filter((byte) => byte !== UNTOUCHED).length;
    expectEqual(`the bytes written beyond the ${length} asked for`, changed, 0);
  }
});

choice("exit-without-failure", SANITIZE, "Exit Failure Mode does nothing on a drive that has not failed", async (t) => {
  await t.disk.fill(0);
  await expectNvme("Exit Failure Mode", sendSanitize(t, SanitizeAction.ExitFailureMode), "Success");
  await t.disk.expectIntact(0);
});
