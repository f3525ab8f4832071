import { readLevel0 } from "../../../host/tcg/discovery.js";
import { asBytes } from "../../../host/tcg/values.js";
import { LifeCycle } from "../../../tcg/spec/columns.js";
import { Ace, Authority, CPin, GLOBAL_RANGE, Method, OnlyRow, Sp, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import { EMPTY_PIN, SUITE_PIN } from "../../fixture/pins.js";
import { sscsOf } from "../../fixture/ssc.js";
import { expectEqual, expectNvme, Skip } from "../../fixture/verdict.js";
import { sanitize } from "../io-steps.js";
import {
  allowTperReset,
  anyRange,
  expectAce,
  expectEnded,
  expectLocking,
  expectSidPin,
  FACTORY_RANGE,
  LOCKED,
  LOCKS_ENABLED,
  RANGE1,
  revertSp,
  UNLOCKED,
  USER1,
  WRITE_LOCKED,
  writeChunk,
} from "../steps.js";
import { expectWiped } from "./byte-steps.js";

export const lifeCycleCases = group("opal/life-cycle", "tcg");
const { check, choice } = lifeCycleCases;

/** Changes something of each kind, with data in the Global Range (zone 0) and, if there is one, in Range1 (zone 1). */
async function personalized(t: Fixture): Promise<{ admin: Actor; stored: Buffer }> {
  const admin = await t.activate();
  await t.enable(admin, USER1);
  await admin.grant(Ace.rangeSetReadLocked(0), [USER1]);
  if (t.has("range")) await admin.set(RANGE1, t.disk.zones(1));
  await t.disk.fill(0, 1);
  if (t.has("range")) await admin.set(RANGE1, LOCKED);
  if (t.has("mbr")) await admin.set(OnlyRow.MBRControl, { Enable: true, Done: true });
  return { admin, stored: await writeChunk(admin, Table.DataStore, 0) };
}

/** Pyrite 1.00 has no way to remove data, and what its reverts do with it is not known. */
async function expectRemoved(t: Fixture, zone: number): Promise<void> {
  if (t.has("erasingRevert")) await t.disk.expectErased(zone);
}

async function expectFactoryState(t: Fixture, stored: Buffer): Promise<void> {
  await expectLocking(t, { enabled: !t.has("inactiveSp"), locked: false, mbrEnabled: false });
  if (t.has("range")) await expectRemoved(t, 1);
  const admin = await t.activate();
  await admin.expect(anyRange(t), FACTORY_RANGE);
  await admin.expect(USER1, { Enabled: false });
  await expectAce(admin, Ace.rangeSetReadLocked(0), [Authority.Admins]);
  await expectWiped(admin, Table.DataStore, stored);
  await admin.set(USER1, { Enabled: true });
  await t.inLockingSp(USER1, EMPTY_PIN).signIn();
}

check("ownership", "Opal 4.2.1.8", "a new SID PIN replaces the factory's", async (t) => {
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  if (t.has("powerCycle")) await t.powerCycle();
  await expectSidPin(t, SUITE_PIN, t.factoryPin);
});

check("activate", "Opal 5.1.1.2", "Activate gives Admin1 the SID's PIN of that moment", async (t) => {
  t.need("inactiveSp");
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await t.activate();
  await t.sid.expect(Sp.Locking, { LifeCycleState: LifeCycle.Manufactured });
  await t.sid.set(CPin.SID, { PIN: t.factoryPin });
  await t.inLockingSp(Authority.admin(1), SUITE_PIN).signIn();
  await t.admin().signIn("NOT_AUTHORIZED");
});

check("activate-admin-sp", "Opal 5.1.1", "Activate on the Admin SP succeeds, and does nothing", async (t) => {
  t.need("inactiveSp", "opal2");
  await t.sid.call(Sp.Admin, Method.Activate);
  await expectLocking(t, { enabled: false });
});

check(
  "active-from-factory",
  "Opal 4.3.1.9",
  "an SP that leaves the factory active has the MSID for Admin1",
  async (t) => {
    if (t.has("inactiveSp")) throw new Skip("the Locking SP leaves the factory inactive");
    const msid = asBytes((await t.visitor.get(CPin.MSID)).PIN, "MSID");
    await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
    await t.admin().set(CPin.admin(1), { PIN: SUITE_PIN });
    await revertSp(t.inLockingSp(Authority.admin(1), SUITE_PIN));
    await t.inLockingSp(Authority.admin(1), msid).signIn();
  },
);

check("activate-keeps-data", "Opal 5.2.2.2.1", "Activate destroys no data", async (t) => {
  await t.disk.fill(0);
  await t.activate();
  await t.disk.expectIntact(0);
});

check("activate-again", "Opal 5.1.1", "Activate does nothing to an active SP", async (t) => {
  t.need("inactiveSp");
  const admin = await t.activate();
  await admin.set(anyRange(t), LOCKS_ENABLED);
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await t.activate();
  await admin.expect(anyRange(t), LOCKS_ENABLED);
});

check("revert", "Opal 5.1.2.2", "Revert of the TPer erases data and settings", async (t) => {
  t.need("revertTper");
  const { stored } = await personalized(t);
  await t.sid.call(Sp.Admin, Method.Revert);
  await t.sessions.close();
  await expectRemoved(t, 0);
  await expectFactoryState(t, stored);
});

check("revert-mbr", "Opal 5.1.3.3", "a revert wipes the shadow MBR", async (t) => {
  t.need("mbr");
  const admin = await t.activate();
  const image = await writeChunk(admin, Table.MBR, 0);
  await revertSp(admin);
  await expectWiped(await t.activate(), Table.MBR, image);
});

check("revert-admin-sp", "Opal 5.1.2.2.1, 5.1.2.2", "Revert of the TPer resets the Admin SP", async (t) => {
  t.need("revertTper");
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  if (t.has("opal2")) await allowTperReset(t);
  await t.sid.call(Sp.Admin, Method.Revert);
  await expectSidPin(t, t.factoryPin, SUITE_PIN);
  if (t.has("opal2")) await t.sid.expect(OnlyRow.TPerInfo, { ProgrammaticResetEnable: false });
  const { initialSidPin, revertedSidPin } = sscsOf(await readLevel0(t.nvme))[0]?.descriptor ?? {};
  expectEqual("the Initial C_PIN_SID PIN Indicator", initialSidPin, revertedSidPin);
});

check("revert-ends-session", "Opal 5.1.2", "Revert of the TPer ends the session", async (t) => {
  t.need("revertTper");
  const session = await t.sid.session();
  await t.sid.call(Sp.Admin, Method.Revert);
  await expectEnded(t, session);
});

check("revert-inactive", "Opal 5.1.2.2, 5.1.2", "Revert keeps the data while the Locking SP is inactive", async (t) => {
  t.need("inactiveSp", "revertTper");
  await t.disk.fill(0);
  for (const sp of [Sp.Locking, Sp.Admin]) {
    await t.sid.call(sp, Method.Revert);
    await t.disk.expectIntact(0);
  }
});

check("revert-locking-sp", "Opal 5.1.2.2", "Revert of the Locking SP spares the Admin SP", async (t) => {
  t.need("opal2");
  const { stored } = await personalized(t);
  await allowTperReset(t);
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await t.sid.call(Sp.Locking, Method.Revert);
  await t.sid.expect(OnlyRow.TPerInfo, { ProgrammaticResetEnable: true });
  await t.inAdminSp(Authority.SID, SUITE_PIN).set(CPin.SID, { PIN: t.factoryPin });
  await expectRemoved(t, 0);
  await expectFactoryState(t, stored);
});

check("revert-sp", "Opal 5.1.3.3, 5.1.3", "RevertSP erases data and settings, and ends the session", async (t) => {
  const { admin, stored } = await personalized(t);
  const session = await admin.session();
  await revertSp(admin);
  await expectEnded(t, session);
  await expectRemoved(t, 0);
  await expectFactoryState(t, stored);
});

check("revert-sp-locked", "Opal 5.1.3.2, 5.1.3.3", "RevertSP needs no unlocking if no key is to be kept", async (t) => {
  const admin = await t.activate();
  await admin.set(GLOBAL_RANGE, LOCKED);
  await revertSp(admin, false);
  await t.disk.expectAccess("open", 0);
});

check("revert-sp-admins", "Opal 5.1.3.3, 4.3.1.8", "RevertSP disables the other admins", async (t) => {
  t.need("secondAdmin");
  const admin = await t.activate();
  await t.enable(admin, Authority.admin(2));
  await revertSp(admin);
  await (await t.activate()).expect(Authority.admin(2), { Enabled: false });
});

check("keep-key", "Opal 5.1.3.2", "KeepGlobalRangeKey spares the Global Range's data alone", async (t) => {
  const { admin, stored } = await personalized(t);
  await admin.set(GLOBAL_RANGE, WRITE_LOCKED);
  await revertSp(admin, true);
  await t.disk.expectIntact(0);
  await expectFactoryState(t, stored);
});

check("keep-key-locked", "Opal 5.1.3.2", "a locked Global Range's key is kept, or nothing changes", async (t) => {
  const { admin } = await personalized(t);
  await admin.set(GLOBAL_RANGE, LOCKED);
  await revertSp(admin, true, t.ssc.parts.includes("keepRefusedWhileLocked") ? "FAIL" : ["SUCCESS", "FAIL"]);
  if ((await t.level0()).locking?.locked) {
    await admin.expect(USER1, { Enabled: true });
    await admin.set(GLOBAL_RANGE, UNLOCKED);
  }
  await t.disk.expectIntact(0);
});

choice("sanitize", "SIIS Sanitize", "Sanitize is Access Denied while the Locking SP is active", async (t) => {
  t.need("sanitize");
  await t.activate();
  await t.disk.fill(0);
  await expectNvme("Sanitize", sanitize(t), "AccessDenied");
  await t.disk.expectIntact(0);
});
