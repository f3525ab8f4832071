import { LifeCycle } from "../../../tcg/spec/columns.js";
import { Ace, Authority, CPin, GLOBAL_RANGE, Method, OnlyRow, Sp, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import { SUITE_PIN } from "../../fixture/pins.js";
import { expectThat } from "../../fixture/verdict.js";
import {
  expectAce,
  expectEnded,
  expectLocking,
  FACTORY_RANGE,
  LOCKED,
  RANGE1,
  revertSp,
  UNLOCKED,
  USER1,
  WRITE_LOCKED,
  writeChunk,
} from "../steps.js";

export const lifeCycleCases = group("opal/life-cycle", "tcg");
const { check } = lifeCycleCases;

/** Changes something of each kind, with data in the Global Range (zone 0) and in Range1 (zone 1). */
async function personalized(t: Fixture): Promise<{ admin: Actor; stored: Buffer }> {
  const admin = await t.activate();
  await t.enable(admin, USER1);
  await admin.grant(Ace.rangeGet(2), [USER1]);
  await admin.set(RANGE1, t.disk.zones(1));
  await t.disk.fill(0, 1);
  await admin.set(RANGE1, LOCKED);
  await admin.set(OnlyRow.MBRControl, { Enable: true, Done: true });
  return { admin, stored: await writeChunk(admin, Table.DataStore, 0) };
}

async function expectFactoryState(t: Fixture, stored: Buffer): Promise<void> {
  await expectLocking(t, { enabled: !t.has("inactiveSp"), locked: false, mbrEnabled: false });
  await t.disk.expectErased(1);
  const admin = await t.activate();
  await admin.expect(RANGE1, FACTORY_RANGE);
  await admin.expect(USER1, { Enabled: false });
  await expectAce(admin, Ace.rangeGet(2), [Authority.Admins]);
  const now = await admin.readBytes(Table.DataStore, 0);
  expectThat("the DataStore", now, "other bytes", now !== undefined && !now.equals(stored.subarray(0, now.length)));
}

check("ownership", "Opal 4.2.1.8", "a new SID PIN replaces the factory's", async (t) => {
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await t.sid.signIn("NOT_AUTHORIZED");
  await t.inAdminSp(Authority.SID, SUITE_PIN).signIn();
});

check("activate", "Opal 5.1.1.2", "Activate gives Admin1 the SID's PIN of that moment", async (t) => {
  t.need("inactiveSp");
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await t.activate();
  await t.sid.expect(Sp.Locking, { LifeCycleState: LifeCycle.Manufactured });
  await t.sid.set(CPin.SID, { PIN: t.factoryPin });
  await t.admin().signIn("NOT_AUTHORIZED");
  await t.inLockingSp(Authority.admin(1), SUITE_PIN).signIn();
});

check("activate-keeps-data", "Opal 5.2.2.2.1", "Activate destroys no data", async (t) => {
  await t.disk.fill(0);
  await t.activate();
  await t.disk.expectIntact(0);
});

check("activate-again", "Opal 5.1.1", "Activate does nothing to an active SP", async (t) => {
  const admin = await t.activate();
  await admin.set(RANGE1, t.disk.zones(1));
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await t.activate();
  await admin.expect(RANGE1, t.disk.zones(1));
});

check("revert", "Opal 5.1.2.2", "Revert of the TPer erases data and settings", async (t) => {
  const { stored } = await personalized(t);
  await t.sid.call(Sp.Admin, Method.Revert);
  await t.sessions.close();
  await t.disk.expectErased(0);
  await expectFactoryState(t, stored);
});

check("revert-admin-sp", "Opal 5.1.2.2.1, 5.1.2.2", "Revert of the TPer resets the Admin SP", async (t) => {
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await t.sid.set(OnlyRow.TPerInfo, { ProgrammaticResetEnable: true });
  await t.sid.call(Sp.Admin, Method.Revert);
  await t.sid.signIn();
  await t.sid.expect(OnlyRow.TPerInfo, { ProgrammaticResetEnable: false });
});

check("revert-ends-session", "Opal 5.1.2", "Revert of the TPer ends the session", async (t) => {
  const session = await t.sid.session();
  await t.sid.call(Sp.Admin, Method.Revert);
  await expectEnded(t, session);
});

check("revert-inactive", "Opal 5.1.2.2, 5.1.2", "Revert keeps the data while the Locking SP is inactive", async (t) => {
  t.need("inactiveSp");
  await t.disk.fill(0);
  for (const sp of [Sp.Locking, Sp.Admin]) {
    await t.sid.call(sp, Method.Revert);
    await t.disk.expectIntact(0);
  }
});

check("revert-locking-sp", "Opal 5.1.2.2", "Revert of the Locking SP spares the Admin SP", async (t) => {
  const { stored } = await personalized(t);
  await t.sid.set(OnlyRow.TPerInfo, { ProgrammaticResetEnable: true });
  await t.sid.call(Sp.Locking, Method.Revert);
  await t.sid.expect(OnlyRow.TPerInfo, { ProgrammaticResetEnable: true });
  await t.disk.expectErased(0);
  await expectFactoryState(t, stored);
});

check("revert-sp", "Opal 5.1.3.3, 5.1.3", "RevertSP erases data and settings, and ends the session", async (t) => {
  const { admin, stored } = await personalized(t);
  const session = await admin.session();
  await revertSp(admin);
  await expectEnded(t, session);
  await t.disk.expectErased(0);
  await expectFactoryState(t, stored);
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
  await revertSp(admin, true, ["SUCCESS", "FAIL"]);
  if ((await t.level0()).locking?.locked) {
    await admin.expect(RANGE1, t.disk.zones(1));
    await admin.set(GLOBAL_RANGE, UNLOCKED);
  }
  await t.disk.expectIntact(0);
});
