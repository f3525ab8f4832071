import { FeatureId } from "../../../nvme/spec/features.js";
import { datasetRange } from "../../../nvme/spec/io.js";
import { firmwareSlotLog, LogId } from "../../../nvme/spec/logs.js";
import { ALL_NAMESPACES, IoOpcode } from "../../../nvme/spec/opcodes.js";
import { Status, statusName } from "../../../nvme/spec/status.js";
import { MethodStatus } from "../../../tcg/spec/status.js";
import { GLOBAL_RANGE, Method } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Disk } from "../../fixture/disk.js";
import type { Fixture } from "../../fixture/fixture.js";
import { isSanitizing } from "../../fixture/namespaces.js";
import { ANY_FAILURE, expectAtLeast, expectEqual, expectNvme, nvmeStatusOf, Skip } from "../../fixture/verdict.js";
import { formatErases, formatWithErase, reachesAll, sanitize, takesBroadcastFormat } from "../io-steps.js";
import { enter, expectEveryCommandProtected, expectNoWarning, expectProtection, PROTECTED } from "./steps.js";

export const protectionCases = group("protection");
const { check } = protectionCases;

const THEORY = "TP4005 8.TBD2.1";
const COMMANDS = "TP4005 8.TBD2.1.1";
const FEATURE = "TP4005 5.21.1.TBD";
const READ_ONLY_RANGE = "TP4005 Figure 209, TP4005 Figure 242, TP4005 Figure 245, TP4005 Figure 250";

/** The first namespace, with data in zone 0, write protected. */
async function protect(t: Fixture, disk: Disk = t.disk): Promise<void> {
  t.need("protection");
  await disk.fill(0);
  await enter(t, disk, "protected");
}

check("capabilities", `TP4005 Figure 109, ${THEORY}`, "NWPC agrees with itself and with the feature", async (t) => {
  const isGuarded = t.has("untilPowerCycle") || t.has("permanent");
  if (isGuarded) expectEqual("NWPC bit 0, with bit 1 or 2", t.has("protection"), true);
  if (isGuarded) expectAtLeast("RPMB targets, with NWPC bit 1 or 2", t.can.controller.rpmbTargets, 1);
  await expectNvme("Get Features", t.nvme.writeProtection(t.disk.nsid), t.has("protection") ? "Success" : ANY_FAILURE);
});

check(
  "set-and-clear",
  `${THEORY}, TP4005 Figure 109, TP4005 Figure 114`,
  "protection is set, shown and lifted",
  async (t) => {
    t.need("protection");
    await expectProtection(t, t.disk, "none");
    for (const state of ["protected", "none"] as const) {
      await enter(t, t.disk, state);
      await expectProtection(t, t.disk, state);
    }
  },
);

check("per-namespace", "TP4005 8.TBD2", "a new namespace is not protected, whatever the others are", async (t) => {
  t.need("secondNamespace");
  await protect(t);
  await expectProtection(t, await t.addDisk(), "none");
});

check(
  "io",
  `${COMMANDS}, TP4005 Figure 114, ${READ_ONLY_RANGE}`,
  "reads and Flush work, and all writes get 20h",
  async (t) => {
    await protect(t);
    await expectEveryCommandProtected(t, t.disk);
  },
);

check("hints", COMMANDS, "Dataset Management works if it deallocates nothing", async (t) => {
  if (!t.can.controller.datasetManagement) throw new Skip("the drive has no Dataset Management");
  await protect(t);
  const data = datasetRange.encode({ lba: t.disk.lbaOf(0), blocks: 1 });
  await expectNvme(
    "the command",
    t.nvme.io({ opcode: IoOpcode.DatasetManagement, nsid: t.disk.nsid, data }),
    "Success",
  );
  await t.disk.expectIntact(0);
});

check("security-send", COMMANDS, "a GenKey that protection refuses erases nothing", async (t) => {
  t.need("tcg", "encryption");
  await protect(t);
  const admin = await t.activate();
  const attempt = admin.try(await admin.keyOf(GLOBAL_RANGE), Method.GenKey);
  // Either the Security Send or the method may be what fails.
  if ((await nvmeStatusOf(attempt)) === Status.Success && (await attempt).status === MethodStatus.SUCCESS) {
    throw new Skip("the drive allows GenKey on a protected namespace, which TP4005 leaves open");
  }
  await t.disk.expectIntact(0);
});

check("format", COMMANDS, "Format of the namespace is refused", async (t) => {
  t.need("format");
  await protect(t);
  for (const [name, erase] of formatErases(t)) {
    await expectNvme(`Format NVM (${name})`, formatWithErase(t, t.disk.nsid, erase), PROTECTED);
  }
  await t.disk.expectIntact(0);
});

check("format-all", COMMANDS, "a Format that would reach a protected namespace is refused", async (t) => {
  t.need("format", "secondNamespace", "protection");
  const isBroadcast = await takesBroadcastFormat(t);
  const other = await t.addDisk();
  await protect(t, other);
  for (const [name, erase] of formatErases(t)) {
    await t.disk.fill(0);
    if (isBroadcast)
      await expectNvme(`Format NVM (${name}) of all`, formatWithErase(t, ALL_NAMESPACES, erase), PROTECTED);
    await t.disk.expectIntact(0);
    const isRefused = reachesAll(t, erase);
    const allowed = isRefused === undefined ? (["Success", PROTECTED] as const) : isRefused ? PROTECTED : "Success";
    await expectNvme(`Format NVM (${name}) of another`, formatWithErase(t, t.disk.nsid, erase), allowed);
    await other.expectIntact(0);
  }
});

check("delete", COMMANDS, "a protected namespace cannot be deleted", async (t) => {
  t.need("protection", "secondNamespace");
  const other = await t.addDisk();
  await protect(t, other);
  for (const nsid of [other.nsid, ALL_NAMESPACES]) await expectNvme("Delete", t.nvme.deleteNamespace(nsid), PROTECTED);
  expectEqual("the namespaces", (await t.nvme.namespaceIds("allocated")).length, 2);
});

check("attach", `${COMMANDS}, ${THEORY}`, "it can be detached, and is protected when attached again", async (t) => {
  t.need("protection", "secondNamespace");
  const other = await t.addDisk();
  await protect(t, other);
  await expectNvme("Detach", t.nvme.detachNamespace(other.nsid), "Success");
  await expectNvme("Attach", t.nvme.attachNamespace(other.nsid), "Success");
  await expectProtection(t, other, "protected");
});

check("sanitize", COMMANDS, "Sanitize is refused", async (t) => {
  t.need("sanitize");
  await protect(t);
  await expectNvme("Sanitize", sanitize(t), PROTECTED);
  await t.disk.expectIntact(0);
});

check("while-sanitizing", "TP4005 8.15.1", "a sanitize shuts out the feature, I/O and other commands", async (t) => {
  t.need("protection", "sanitize", "inactiveSp");
  await t.disk.read(0);
  await sanitize(t);
  const attempts = {
    "Set Features": await nvmeStatusOf(t.nvme.setWriteProtection(t.disk.nsid, "none")),
    Read: await nvmeStatusOf(t.disk.read(0)),
    "Get Log Page (Firmware Slot)": await nvmeStatusOf(t.nvme.getLog(LogId.FirmwareSlots, firmwareSlotLog.size)),
    "Get Features": await nvmeStatusOf(t.nvme.writeProtection(t.disk.nsid)),
    Identify: await nvmeStatusOf(t.nvme.identifyController()),
  };
  if (!(await isSanitizing(t.nvme))) throw new Skip("the sanitize ended too soon to be seen");
  for (const [name, status] of Object.entries(attempts)) {
    const isAllowed = name === "Get Features" || name === "Identify";
    expectEqual(name, statusName(status), statusName(isAllowed ? Status.Success : Status.SanitizeInProgress));
  }
});

check(
  "no-warning",
  `${THEORY}, TP4005 Figure 93, TP4005 Figure 48`,
  "protection raises no critical warning",
  async (t) => {
    await protect(t);
    await expectProtection(t, t.disk, "protected");
    await expectNoWarning(t);
  },
);

check("not-saveable", FEATURE, "the feature cannot be saved", async (t) => {
  t.need("protection");
  if (!t.can.controller.saveAndSelect) throw new Skip("the drive has no Save field");
  const saving = t.nvme.setFeature(FeatureId.WriteProtection, 1, { nsid: t.disk.nsid, save: true });
  await expectNvme("Set Features with Save", saving, "FeatureNotSaveable");
  await expectProtection(t, t.disk, "none");
});

check("reserved-state", FEATURE, "a reserved state is refused", async (t) => {
  await protect(t);
  await expectNvme("Set Features to 4", t.nvme.setFeature(FeatureId.WriteProtection, 4, t.disk), ANY_FAILURE);
  await expectProtection(t, t.disk, "protected");
});

check("controller-reset", "TP4005 8.TBD2", "protection outlives a controller reset", async (t) => {
  await protect(t);
  await t.resetController();
  await expectProtection(t, t.disk, "protected");
});

check(
  "power-cycle",
  `${FEATURE}, 8.TBD2`,
  "protection, and data that was not flushed, outlive a power cycle",
  async (t) => {
    t.need("powerCycle");
    await protect(t);
    await t.powerLoss();
    await expectProtection(t, t.disk, "protected");
    await t.disk.expectIntact(0);
  },
);
