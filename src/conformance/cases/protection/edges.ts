// Write protection where TP4005 says little, and under load.
import { RpmbError } from "../../../host/nvme/rpmb.js";
import { SecurityProtocol } from "../../../nvme/spec/admin.js";
import { FeatureId, FeatureSelect } from "../../../nvme/spec/features.js";
import { LogId } from "../../../nvme/spec/logs.js";
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import {
  RPMB_SECTOR_SIZE,
  RPMB_SPSP,
  RpmbRequest,
  RpmbResult,
  rpmbFrame,
  WriteProtectionPermit,
} from "../../../nvme/spec/rpmb.js";
import { Status, statusName } from "../../../nvme/spec/status.js";
import { GLOBAL_RANGE } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { WRITTEN } from "../../fixture/disk.js";
import type { Fixture } from "../../fixture/fixture.js";
import {
  expectEqual,
  expectNvme,
  expectThat,
  nvmeStatusOf,
  OUR_CHOICE,
  restingOn,
  Skip,
} from "../../fixture/verdict.js";
import { genKey, inTransaction, LOCKS_ENABLED, RANGE1, revertSp } from "../steps.js";
import { enter, expectProtection, openRpmb, PROTECTED } from "./steps.js";

export const protectionEdgeCases = group("protection", "protection");
const { check, choice } = protectionEdgeCases;

const FEATURE = "TP4005 5.21.1.TBD";
const WRITES = 24;
const MOST_REWRITES = 16;
const LOG_SIZE = 4096;
/** Command FFFFh of the admin queue, which no host has. */
const NO_COMMAND = 0xffff0000;

/** Reading the log clears it. */
async function firstChanged(t: Fixture): Promise<number> {
  return (await t.nvme.getLog(LogId.ChangedNamespaces, LOG_SIZE)).readUInt32LE();
}

check("in-flight", FEATURE, "a write that races the feature is durable, or refused whole", async (t) => {
  const { disk } = t;
  const written = new Set<number>();
  let isAnswered = false;
  /** Writes the block again and again, so that some write meets each step of the change. Returns the last status. */
  const writing = async (lba: number): Promise<number> => {
    for (let times = 1; ; times++) {
      const status = await nvmeStatusOf(disk.write(lba));
      if (status === Status.Success) written.add(lba);
      if (status !== Status.Success || isAnswered || times === MOST_REWRITES) return status;
    }
  };
  const entering = async (): Promise<Buffer> => {
    // By the end of this write, the others are under way.
    await disk.write(WRITES);
    await enter(t, disk, "protected").finally(() => {
      isAnswered = true;
    });
    return disk.read(0, WRITES);
  };
  const writers = Array.from({ length: WRITES }, (_, lba) => writing(lba));
  const [statuses, whenEntered] = await Promise.all([Promise.all(writers), entering()]);
  expectEqual("the blocks, against those read once it was entered", await disk.read(0, WRITES), whenEntered);
  if (t.has("powerCycle")) await t.powerLoss();
  for (const [lba, status] of statuses.entries()) {
    const isKnown = status === Status.Success || status === Status[PROTECTED];
    expectThat(`the write of LBA ${lba}`, statusName(status), `done, or ${statusName(Status[PROTECTED])}`, isKnown);
    if (written.has(lba)) expectEqual(`a read of LBA ${lba}`, await disk.contentOf(lba), WRITTEN);
  }
});

check("unoffered", "TP4005 Figure 109", "a state that NWPC does not offer cannot be entered", async (t) => {
  // A drive that fails this must not be stuck, unless its owner has allowed that.
  const states = [
    ["until-power-cycle", WriteProtectionPermit.UntilPowerCycle, !t.has("untilPowerCycle") && t.has("powerCycle")],
    ["permanent", WriteProtectionPermit.Permanent, !t.has("permanent") && t.has("mayProtectPermanently")],
  ] as const;
  const tried = states.filter(([, , isTried]) => isTried);
  if (tried.length === 0) throw new Skip("the drive offers every state that may be tried");
  const rpmb = t.has("rpmb", "rpmbKey") ? await openRpmb(t) : undefined;
  for (const [state, permit] of tried) {
    await rpmb?.setPermits(permit).catch((error: unknown) => {
      if (!(error instanceof RpmbError)) throw error;
    });
    await enter(t, t.disk, state, { statuses: ["InvalidField"], basis: OUR_CHOICE });
    if (rpmb) await restingOn(OUR_CHOICE, async () => expectEqual("the permits", await rpmb.permits(), 0));
  }
  await rpmb?.setPermits(0);
});

choice("same-state", FEATURE, "asking for the guarded state that a namespace is in succeeds", async (t) => {
  t.need("untilPowerCycle", "powerCycle");
  await (await openRpmb(t)).setPermits(WriteProtectionPermit.UntilPowerCycle);
  for (let times = 0; times < 2; times++) await enter(t, t.disk, "until-power-cycle");
  await expectProtection(t, t.disk, "until-power-cycle");
});

choice("other-target", "TP4005 Figure 269", "only RPMB target 0 shows the permits", async (t) => {
  t.need("untilPowerCycle", [(c) => c.controller.rpmbTargets > 1, "the drive has one RPMB target"]);
  const rpmb = await openRpmb(t);
  await rpmb.setPermits(WriteProtectionPermit.UntilPowerCycle);
  t.afterwards(() => rpmb.setPermits(0));
  const address = { protocol: SecurityProtocol.Rpmb, comId: RPMB_SPSP, nssf: 1 };
  await t.nvme.securitySend(address, rpmbFrame.encode({ target: 1, type: RpmbRequest.ReadConfiguration, sectors: 1 }));
  const response = await t.nvme.securityReceive(address, rpmbFrame.size + RPMB_SECTOR_SIZE);
  expectEqual("the result from target 1", rpmbFrame.decode(response).result, RpmbResult.InvalidConfiguration);
  expectEqual("its Device Configuration Block", response.subarray(rpmbFrame.size), Buffer.alloc(RPMB_SECTOR_SIZE));
});

choice("no-default", FEATURE, "Get Features refuses the default and the saved value", async (t) => {
  if (!t.can.controller.saveAndSelect) throw new Skip("the drive has no Select field");
  for (const select of [FeatureSelect.Default, FeatureSelect.Saved]) {
    const reading = t.nvme.getFeature(FeatureId.WriteProtection, { nsid: t.disk.nsid, select });
    await expectNvme(`Get Features with Select ${select}`, reading, "InvalidField");
  }
});

choice("other-command", "TP4005 8.TBD2.1.1", "an admin command with no use for its NSID is refused too", async (t) => {
  await enter(t, t.disk, "protected");
  await expectNvme(
    "Abort",
    t.nvme.admin({ opcode: AdminOpcode.Abort, nsid: t.disk.nsid, cdw10: NO_COMMAND }),
    PROTECTED,
  );
});

choice(
  "notice",
  "TP4005 Figure 114",
  "a change of state, and nothing else, lists the namespace as changed",
  async (t) => {
    if (!t.can.controller.namespaceNotices) throw new Skip("the drive has no Changed Namespace List");
    await firstChanged(t);
    for (const listed of [t.disk.nsid, 0]) {
      await enter(t, t.disk, "protected");
      expectEqual("the first entry of the Changed Namespace List", await firstChanged(t), listed);
    }
  },
);

choice(
  "keys",
  "TP4005 8.TBD2",
  "a method that would change a protected block's key is FAIL, and no other",
  async (t) => {
    t.need("tcg", "encryption");
    const admin = await t.activate();
    await t.disk.fill(0, 1);
    await enter(t, t.disk, "protected");
    await genKey(admin, GLOBAL_RANGE, "FAIL");
    await inTransaction(admin, "commit", () => genKey(admin, GLOBAL_RANGE, "FAIL"));
    if (t.has("range")) await admin.set(RANGE1, t.disk.zones(1), "FAIL");
    await revertSp(admin, false, "FAIL");
    expectEqual("Data Removal Operation Interrupted", (await t.level0()).dataRemoval?.interrupted ?? false, false);
    await admin.set(GLOBAL_RANGE, LOCKS_ENABLED);
    await t.disk.expectIntact(0, 1);
  },
);
