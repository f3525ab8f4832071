// The two states that need a permit in the RPMB's Device Configuration Block.
import type { WriteProtection } from "../../../host/nvme/client.js";
import { RpmbError } from "../../../host/nvme/rpmb.js";
import { WriteProtectionPermit } from "../../../nvme/spec/rpmb.js";
import { group } from "../../case.js";
import type { Disk } from "../../fixture/disk.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, Skip } from "../../fixture/verdict.js";
import { enter, expectEveryCommandProtected, expectNoWarning, expectProtection, openRpmb } from "./steps.js";

export const guardedCases = group("protection/guarded");
const { check } = guardedCases;

const CONTROL = "TP4005 Figure 269";
const FEATURE = "TP4005 5.21.1.TBD";
const ENTERED = `${FEATURE}, ${CONTROL}, TP4005 Figure 109, TP4005 8.TBD2.1`;

const { UntilPowerCycle, Permanent } = WriteProtectionPermit;

/** Neither a command nor a controller reset leaves the state. */
async function expectStuck(t: Fixture, disk: Disk, state: WriteProtection, others: WriteProtection[]): Promise<void> {
  for (const other of others) await enter(t, disk, other, "FeatureNotChangeable");
  await t.resetController();
  await expectProtection(t, disk, state);
  await expectEveryCommandProtected(t, disk);
  await expectNoWarning(t);
}

check("no-permit", `${FEATURE}, ${CONTROL}`, "Until Power Cycle needs its permit", async (t) => {
  t.need("untilPowerCycle", "powerCycle");
  await t.resetController();
  await enter(t, t.disk, "until-power-cycle", "FeatureNotChangeable");
  await expectProtection(t, t.disk, "none");
});

check("wrong-permit", `${FEATURE}, ${CONTROL}`, "the permit for Permanent is not the other's", async (t) => {
  t.need("untilPowerCycle", "permanent", "powerCycle");
  const rpmb = await openRpmb(t);
  await rpmb.setPermits(Permanent);
  await enter(t, t.disk, "until-power-cycle", "FeatureNotChangeable").finally(() => rpmb.setPermits(0));
});

check("permits-cleared", CONTROL, "a controller reset and a power cycle clear the permits", async (t) => {
  t.need("untilPowerCycle");
  const rpmb = await openRpmb(t);
  const permits = UntilPowerCycle | (t.has("permanent") ? Permanent : 0);
  for (const reset of [() => t.resetController(), ...(t.has("powerCycle") ? [() => t.powerCycle()] : [])]) {
    await rpmb.setPermits(permits);
    expectEqual("the permits", await rpmb.permits(), permits);
    await reset();
    expectEqual("the permits after the reset", await rpmb.permits(), 0);
  }
});

check("unsupported", CONTROL, "without write protection, the permits stay 0", async (t) => {
  if (t.has("protection")) throw new Skip("the drive has Namespace Write Protection");
  const rpmb = await openRpmb(t);
  await rpmb.setPermits(UntilPowerCycle | Permanent).catch((error: unknown) => {
    if (!(error instanceof RpmbError)) throw error;
  });
  expectEqual("the permits", await rpmb.permits(), 0);
});

check("until-power-cycle", ENTERED, "only a power cycle ends Until Power Cycle", async (t) => {
  t.need("untilPowerCycle", "powerCycle");
  const rpmb = await openRpmb(t);
  await t.disk.fill(0);
  for (const from of ["none", "protected"] as const) {
    await rpmb.setPermits(UntilPowerCycle);
    await enter(t, t.disk, from);
    await enter(t, t.disk, "until-power-cycle");
    await expectStuck(t, t.disk, "until-power-cycle", ["none", "protected"]);
    await t.powerCycle();
    await expectProtection(t, t.disk, "none");
    await expectNoWarning(t);
  }
  await t.disk.expectIntact(0);
});

// A drive that fails this case, or passes it, is protected for ever. So it comes last, and leaves the SPs alone.
check("permanent", ENTERED, "Permanent needs its permit, and nothing ends it", async (t) => {
  t.need("permanent", "mayProtectPermanently");
  const rpmb = await openRpmb(t);
  if (t.has("untilPowerCycle", "powerCycle")) {
    await rpmb.setPermits(UntilPowerCycle | Permanent);
    await enter(t, t.disk, "until-power-cycle");
    await enter(t, t.disk, "permanent", "FeatureNotChangeable");
    await t.powerCycle();
  }
  const disk = t.has("secondNamespace") ? await t.addDisk() : t.disk;
  await disk.fill(0);
  await rpmb.setPermits(t.has("untilPowerCycle") ? UntilPowerCycle : 0);
  await enter(t, disk, "permanent", "FeatureNotChangeable");
  await rpmb.setPermits(Permanent);
  await enter(t, disk, "permanent");
  await expectStuck(t, disk, "permanent", ["none", "protected"]);
  if (t.has("powerCycle")) await t.powerCycle();
  await expectProtection(t, disk, "permanent");
});
