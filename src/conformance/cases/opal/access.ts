import { MAX_NAME_SIZE } from "../../../tcg/spec/parameters.js";
import {
  Ace,
  Authority,
  CPin,
  credentialOf,
  GLOBAL_RANGE,
  lockingRange,
  Method,
  OnlyRow,
  Sp,
  Table,
} from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import { EMPTY_PIN, SUITE_PIN, WRONG_PIN } from "../../fixture/pins.js";
import { Skip } from "../../fixture/verdict.js";
import {
  anyRange,
  covering,
  expectAce,
  FACTORY_RANGE,
  LOCKED,
  RANGE1,
  RANGE2,
  revertSp,
  UNLOCKED,
  USER1,
  USER2,
  upTo,
} from "../steps.js";

export const accessCases = group("opal/access", "tcg");
const { check } = accessCases;

const NAME = { CommonName: Buffer.from("conformance") };

async function adminAndUser(t: Fixture): Promise<{ admin: Actor; user: Actor }> {
  const admin = await t.activate();
  return { admin, user: await t.enable(admin, USER1) };
}

async function expectNoAdminRights(t: Fixture, admin: Actor, actor: Actor): Promise<void> {
  const key = t.has("encryption") ? await admin.keyOf(GLOBAL_RANGE) : undefined;
  await actor.set(GLOBAL_RANGE, { ReadLocked: false }, "NOT_AUTHORIZED");
  await actor.set(RANGE1, { RangeLength: 0 }, "NOT_AUTHORIZED");
  await actor.set(USER2, { Enabled: true }, "NOT_AUTHORIZED");
  for (const pin of [CPin.admin(1), CPin.user(2)]) await actor.set(pin, { PIN: SUITE_PIN }, "NOT_AUTHORIZED");
  await actor.set(OnlyRow.MBRControl, { Done: true }, "NOT_AUTHORIZED");
  await actor.grant(Ace.rangeSetReadLocked(0), [Authority.Anybody], "NOT_AUTHORIZED");
  if (key) await actor.call(key, Method.GenKey, [], "NOT_AUTHORIZED");
  await revertSp(actor, undefined, "NOT_AUTHORIZED");
  await actor.expectUnreadable(anyRange(t), "RangeStart", "ReadLocked", "ActiveKey");
  await actor.expectUnreadable(USER2, "Enabled");
}

check("visitor", "Opal 4.2.1.5", "Anybody can change nothing in the Admin SP", async (t) => {
  await t.visitor.set(CPin.SID, { PIN: t.factoryPin }, "NOT_AUTHORIZED");
  await t.visitor.set(Authority.adminSpAdmin(1), { Enabled: false }, "NOT_AUTHORIZED");
  await t.visitor.call(Sp.Locking, Method.Activate, [], "NOT_AUTHORIZED");
  await t.visitor.call(t.has("revertTper") ? Sp.Admin : Sp.Locking, Method.Revert, [], "NOT_AUTHORIZED");
});

check("admin-sp-admin", "Opal 4.2.1.5", "the Admin SP's Admin1 may revert, but not act as the SID", async (t) => {
  t.need("revertTper");
  const authority = Authority.adminSpAdmin(1);
  if (!(await t.visitor.rows(Table.Authority)).includes(authority)) throw new Skip("the Admin SP has no Admin1");
  await t.sid.set(authority, { Enabled: true });
  await t.sid.set(credentialOf(authority), { PIN: SUITE_PIN });
  const admin = t.inAdminSp(authority, SUITE_PIN);
  await admin.set(CPin.SID, { PIN: SUITE_PIN }, "NOT_AUTHORIZED");
  await admin.call(Sp.Locking, Method.Activate, [], "NOT_AUTHORIZED");
  await admin.call(Sp.Admin, Method.Revert);
  await t.visitor.expect(authority, { Enabled: false });
});

check("anybody", "Opal 4.3.1.6", "Anybody has none of an admin's rights", async (t) => {
  await expectNoAdminRights(t, await t.activate(), t.anybody);
});

check("user", "Opal 4.3.1.6", "a new user has none of an admin's rights", async (t) => {
  const { admin, user } = await adminAndUser(t);
  await expectNoAdminRights(t, admin, user);
});

check(
  "second-admin",
  "Opal 4.3.1.8",
  "an admin who is enabled later can unlock, and the first still can",
  async (t) => {
    t.need("secondAdmin");
    const admin = await t.activate();
    await t.disk.fill(0);
    await admin.set(GLOBAL_RANGE, LOCKED);
    const second = await t.enable(admin, Authority.admin(t.can.admins));
    for (const actor of [second, admin]) {
      if (t.has("powerCycle")) await t.powerCycle();
      await actor.set(GLOBAL_RANGE, UNLOCKED);
      await t.disk.expectIntact(0);
    }
  },
);

check("admin1-stays", "Opal 4.3.1.6", "Admin1 cannot be disabled", async (t) => {
  await (await t.activate()).set(Authority.admin(1), { Enabled: false }, "NOT_AUTHORIZED");
});

check("pins-unreadable", "Opal 4.3.1.7", "not even an admin can read a PIN", async (t) => {
  const { admin } = await adminAndUser(t);
  for (const pin of [CPin.admin(1), CPin.user(1)]) await admin.expectUnreadable(pin, "PIN");
  await admin.set(CPin.user(1), { TryLimit: 0 }, "NOT_AUTHORIZED");
});

check("own-pin", "Opal 4.3.1.7", "a user may change its PIN, until the ACE says Admins alone", async (t) => {
  const { admin, user } = await adminAndUser(t);
  await user.set(CPin.user(1), { PIN: WRONG_PIN });
  const renewed = t.inLockingSp(USER1, WRONG_PIN);
  await renewed.signIn();
  if (t.has("opal2")) {
    await admin.grant(Ace.userSetPin(1), [Authority.Admins]);
    await renewed.set(CPin.user(1), { PIN: SUITE_PIN }, "NOT_AUTHORIZED");
    await admin.grant(Ace.userSetPin(1), [Authority.Admins, USER1]);
    await renewed.set(CPin.user(1), { PIN: WRONG_PIN });
  }
  await user.signIn("NOT_AUTHORIZED");
});

check("grant-unlock", "Opal 4.3.1.7", "an ACE lets a user unlock one range, and no more", async (t) => {
  const { admin, user } = await adminAndUser(t);
  const range = anyRange(t);
  await admin.set(range, covering(t, 1));
  await t.disk.fill(1);
  await admin.set(range, LOCKED);
  await admin.grant(Ace.rangeSetReadLocked(lockingRange.indexOf(range) ?? 0), [USER1]);
  if (t.has("powerCycle")) await t.powerCycle();
  await user.set(range, UNLOCKED, "NOT_AUTHORIZED");
  await user.set(range, { ReadLockEnabled: false }, "NOT_AUTHORIZED");
  await user.set(RANGE2, { ReadLocked: false }, "NOT_AUTHORIZED");
  await user.set(range, { ReadLocked: false });
  await t.disk.expectAccess("write-locked", 1);
  await t.disk.expectIntact(1);
});

check("grant-anybody", "Opal 4.3.1.7", "an ACE lets Anybody unlock after a power cycle", async (t) => {
  t.need("powerCycle");
  const admin = await t.activate();
  await t.disk.fill(0);
  await admin.set(GLOBAL_RANGE, LOCKED);
  await admin.grant(Ace.rangeSetWriteLocked(0), [Authority.Anybody]);
  await t.powerCycle();
  await t.disk.expectAccess("locked", 0);
  await t.anybody.set(GLOBAL_RANGE, { WriteLocked: false });
  await t.disk.expectAccess("read-locked", 1);
  await admin.set(GLOBAL_RANGE, UNLOCKED);
  await t.disk.expectIntact(0);
});

check("new-pin-unlocks", "Opal 4.3.1.7", "a PIN that an admin set while the range was locked unlocks it", async (t) => {
  t.need("powerCycle");
  const { admin } = await adminAndUser(t);
  await t.disk.fill(0);
  for (const ace of [Ace.rangeSetReadLocked(0), Ace.rangeSetWriteLocked(0)]) await admin.grant(ace, [USER1]);
  await admin.set(GLOBAL_RANGE, LOCKED);
  for (const PIN of [WRONG_PIN, EMPTY_PIN]) {
    await t.powerCycle();
    await admin.set(CPin.user(1), { PIN });
    await t.powerCycle();
    await t.inLockingSp(USER1, PIN).set(GLOBAL_RANGE, UNLOCKED);
    await t.disk.expectIntact(0);
  }
});

check("grant-class", "Core 5.3.4.1.2", "an ACE that names a class admits its members", async (t) => {
  const { admin, user } = await adminAndUser(t);
  await admin.grant(Ace.rangeGet(0), [Authority.Users]);
  await user.expect(GLOBAL_RANGE, FACTORY_RANGE);
  await admin.expectUnreadable(GLOBAL_RANGE, "RangeStart");
});

check("long-ace", "Opal 4.3.1.4", "an ACE holds all the users and admins that the SSC demands", async (t) => {
  const admin = await t.activate();
  const { admins, users } = t.ssc.least;
  const all = [...upTo(admins).map(Authority.admin), ...upTo(users).map(Authority.user)];
  await admin.grant(Ace.rangeSetReadLocked(0), all);
  await expectAce(admin, Ace.rangeSetReadLocked(0), all);
});

check("fixed-ace", "Opal 4.3.1.6", "the ACEs that Opal fixes cannot be set", async (t) => {
  const admin = await t.activate();
  for (const ace of [Ace.Admin, Ace.ACE_Set_BooleanExpression, Ace.Locking_Admins_RangeStartToLOR]) {
    await admin.grant(ace, [Authority.Anybody], "NOT_AUTHORIZED");
  }
});

check("common-name", "Opal 4.3.1.7", "admins set a CommonName, and anybody reads it", async (t) => {
  t.need("commonNames");
  const admin = await t.activate();
  for (const object of [USER1, anyRange(t)]) await admin.set(object, NAME);
  await admin.set(USER1, { Enabled: true });
  await admin.set(anyRange(t), UNLOCKED);
  if (t.has("powerCycle")) await t.powerCycle();
  for (const object of [USER1, anyRange(t)]) await t.anybody.expect(object, NAME);
  await t.anybody.set(USER1, NAME, "NOT_AUTHORIZED");
  await admin.set(USER1, NAME);
  await admin.expect(USER1, { Enabled: true });
  await admin.set(USER1, { CommonName: Buffer.alloc(MAX_NAME_SIZE + 1) }, "INVALID_PARAMETER");
});
