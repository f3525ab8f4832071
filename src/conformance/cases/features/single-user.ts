import { encodeBooleanExpr } from "../../../tcg/spec/boolean-expr.js";
import { RangePolicy } from "../../../tcg/spec/columns.js";
import type { Descriptor } from "../../../tcg/spec/level0.js";
import { Parameter } from "../../../tcg/spec/parameters.js";
import { named } from "../../../tcg/spec/tokens.js";
import {
  Ace,
  Authority,
  CPin,
  GLOBAL_RANGE,
  lockingRange,
  Method,
  OnlyRow,
  Sp,
  Table,
  THIS_SP,
} from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { type Actor, setParameters } from "../../fixture/actor.js";
import { room } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { EMPTY_PIN, SUITE_PIN, WRONG_PIN } from "../../fixture/pins.js";
import { ANY_FAILURE, expectFields, Skip } from "../../fixture/verdict.js";
import {
  asOwner,
  expectAce,
  expectEnded,
  expectLocking,
  genKey,
  inSingleUserMode,
  LOCKED,
  NO_LOCKS,
  ownerOf,
  RANGE1,
  RANGE2,
  reactivate,
  revertSp,
  singleUser,
  UNLOCKED,
  USER1,
  USER2,
  upTo,
} from "../steps.js";

export const singleUserCases = group("sum", "tcg", "sum");
const { check, choice } = singleUserCases;

const TWO_OBJECTS = room({ objects: 2 });

/** Range1 is User2's, and covers zone 1. */
async function withOwner(t: Fixture, policy: number = RangePolicy.User): Promise<{ admin: Actor; owner: Actor }> {
  t.need("range");
  const admin = await inSingleUserMode(t, singleUser([RANGE1], policy));
  const owner = asOwner(t, RANGE1);
  await (policy === RangePolicy.User ? owner : admin).set(RANGE1, t.disk.zones(1));
  return { admin, owner };
}

async function expectDescriptor(t: Fixture, fields: Partial<Descriptor<"singleUserMode">>): Promise<void> {
  expectFields("the Single User Mode descriptor", (await t.level0()).singleUserMode, fields);
}

check("none", "SUM Level 0", "a plain Activate puts no range into the mode", async (t) => {
  await t.activate();
  await expectDescriptor(t, { length: 0x0c, lockingObjects: t.can.ranges + 1, any: false, all: false, policy: true });
  await t.anybody.expect(OnlyRow.LockingInfo, { SingleUserModeRanges: [] });
});

check("list", "SUM Activate", "Activate takes a list of ranges, which anybody may read back", async (t) => {
  t.need(TWO_OBJECTS);
  await inSingleUserMode(t, singleUser([RANGE1, RANGE2]));
  await expectDescriptor(t, { any: true, all: false, policy: false });
  const cells = { SingleUserModeRanges: [RANGE1, RANGE2], RangeStartLengthPolicy: RangePolicy.User };
  await t.anybody.expect(OnlyRow.LockingInfo, cells);
});

check("all", "SUM Activate", "the Locking table's UID stands for every range", async (t) => {
  const admin = await inSingleUserMode(t, singleUser(Table.Locking));
  await expectDescriptor(t, { any: true, all: true, policy: false });
  await t.anybody.expect(OnlyRow.LockingInfo, { SingleUserModeRanges: Table.Locking });
  await asOwner(t, lockingRange(t.can.ranges)).set(lockingRange(t.can.ranges), UNLOCKED);
  await admin.set(GLOBAL_RANGE, LOCKED, "NOT_AUTHORIZED");
  await asOwner(t, GLOBAL_RANGE).set(GLOBAL_RANGE, LOCKED);
  await t.disk.expectAccess("locked", 0);
});

check("bad-list", "SUM Activate", "a list with no Locking object activates nothing", async (t) => {
  t.need("inactiveSp");
  for (const stranger of [CPin.SID, lockingRange(t.can.ranges + 1)]) {
    await t.sid.call(Sp.Locking, Method.Activate, singleUser([stranger]), ANY_FAILURE);
  }
  await expectLocking(t, { enabled: false });
});

check("owner", "SUM Owner", "the owner locks and unlocks under a PIN of its own", async (t) => {
  const { owner } = await withOwner(t);
  await t.disk.fill(1);
  await owner.set(CPin.user(2), { PIN: SUITE_PIN });
  await owner.set(RANGE1, LOCKED);
  if (t.has("powerCycle")) await t.powerCycle();
  await t.disk.expectAccess("locked", 1);
  await t.inLockingSp(USER2, SUITE_PIN).set(RANGE1, UNLOCKED);
  await t.disk.expectIntact(1);
  await owner.signIn("NOT_AUTHORIZED");
});

check("owner-genkey", "SUM Owner", "the owner may change its key", async (t) => {
  const { owner } = await withOwner(t);
  await t.disk.fill(0, 1);
  await genKey(owner, RANGE1);
  await t.disk.expectErased(1);
  await t.disk.expectIntact(0);
});

check("other-owner", "SUM Owner", "an owner has no rights over another range", async (t) => {
  t.need(TWO_OBJECTS);
  await inSingleUserMode(t, singleUser([RANGE1, RANGE2]));
  const owner = asOwner(t, RANGE1);
  for (const range of [RANGE2, GLOBAL_RANGE]) await owner.set(range, LOCKED, "NOT_AUTHORIZED");
  await owner.set(CPin.user(3), { PIN: SUITE_PIN }, "NOT_AUTHORIZED");
});

check("admin-shut-out", "SUM Admins", "admins can read the range, but not get at its data", async (t) => {
  const { admin, owner } = await withOwner(t);
  await owner.set(RANGE1, LOCKED);
  await admin.expect(RANGE1, { ...t.disk.zones(1), ...LOCKED });
  for (const cells of [UNLOCKED, { ReadLockEnabled: false }]) await admin.set(RANGE1, cells, "NOT_AUTHORIZED");
  await admin.set(CPin.user(2), { PIN: SUITE_PIN }, "NOT_AUTHORIZED");
  await admin.try(
    Ace.rangeSetReadLocked(1),
    Method.Set,
    setParameters(Ace.Admin, { BooleanExpr: encodeBooleanExpr([Authority.Admins]) }),
  );
  await admin.set(RANGE1, { ReadLocked: false }, "NOT_AUTHORIZED");
});

check("other-ranges", "SUM Admins", "the other ranges and users stay the admins'", async (t) => {
  t.need("ranges");
  const { admin } = await withOwner(t);
  await admin.set(RANGE2, { ...t.disk.zones(2), ...LOCKED });
  await t.disk.expectAccess("locked", 2);
  await (await t.enable(admin, USER1)).signIn();
});

check("policy-user", "SUM Policy", "under policy 0 only the owner moves the range", async (t) => {
  const { admin } = await withOwner(t, RangePolicy.User);
  await admin.set(RANGE1, t.disk.zones(2), "NOT_AUTHORIZED");
});

check("policy-admins", "SUM Policy", "under policy 1 only admins move the range", async (t) => {
  const { owner } = await withOwner(t, RangePolicy.Admins);
  await owner.set(RANGE1, t.disk.zones(2), "NOT_AUTHORIZED");
  await owner.expect(OnlyRow.LockingInfo, { RangeStartLengthPolicy: RangePolicy.Admins });
  await expectDescriptor(t, { policy: true });
});

check("erase", "SUM Erase", "Erase destroys the data, and resets the locks and the owner's PIN", async (t) => {
  const { admin, owner } = await withOwner(t);
  await t.disk.fill(0, 1);
  await owner.set(CPin.user(2), { PIN: SUITE_PIN });
  await owner.set(RANGE1, LOCKED);
  await t.anybody.call(RANGE1, Method.Erase, [], "NOT_AUTHORIZED");
  await admin.call(RANGE1, Method.Erase);
  await t.disk.expectErased(1);
  await t.disk.expectIntact(0);
  await owner.expect(RANGE1, NO_LOCKS);
});

check("reactivate", "SUM Reactivate", "Reactivate changes the list, and keeps bounds and data", async (t) => {
  t.need(TWO_OBJECTS);
  const { admin, owner } = await withOwner(t);
  await t.disk.fill(0, 1);
  await owner.set(CPin.user(2), { PIN: SUITE_PIN });
  const session = await admin.session();
  const again = await reactivate(t, admin, singleUser([RANGE1, RANGE2]));
  await expectEnded(t, session);
  await again.expect(OnlyRow.LockingInfo, { SingleUserModeRanges: [RANGE1, RANGE2] });
  await owner.expect(RANGE1, t.disk.zones(1));
  await t.disk.expectIntact(0, 1);
});

check("reactivate-off", "SUM Reactivate", "Reactivate without a list ends the mode", async (t) => {
  const admin = await reactivate(t, (await withOwner(t)).admin);
  await expectDescriptor(t, { any: false });
  await admin.set(RANGE1, LOCKED);
});

check("reactivate-pin", "SUM Reactivate", "Reactivate can give Admin1 a new PIN", async (t) => {
  const old = await reactivate(t, await t.activate(), [named(Parameter.Reactivate.Admin1PIN, SUITE_PIN)]);
  await reactivate(t, t.inLockingSp(Authority.admin(1), SUITE_PIN));
  await t.inLockingSp(Authority.admin(1), SUITE_PIN).signIn();
  await old.signIn("NOT_AUTHORIZED");
});

check("reactivate-refused", "SUM Reactivate", "Reactivate fails while a lock is enabled, and for a user", async (t) => {
  const { admin, owner } = await withOwner(t);
  await owner.call(THIS_SP, Method.Reactivate, [], "NOT_AUTHORIZED");
  for (const [actor, range] of [
    [owner, RANGE1],
    [admin, GLOBAL_RANGE],
  ] as const) {
    for (const lock of [{ ReadLockEnabled: true }, { WriteLockEnabled: true }]) {
      await actor.set(range, lock);
      await admin.call(THIS_SP, Method.Reactivate, [], "FAIL");
      await actor.set(range, NO_LOCKS);
    }
  }
  await expectDescriptor(t, { any: true });
});

check("revert", "SUM Revert", "RevertSP ends the mode", async (t) => {
  await revertSp((await withOwner(t)).admin);
  await expectDescriptor(t, { any: false, all: false });
});

check("every-range", "SUM Level 0", "a list of every range is all of them", async (t) => {
  if (t.can.ranges > 128) throw new Skip("the drive has more ranges than one call can name");
  await inSingleUserMode(t, singleUser([0, ...upTo(t.can.ranges)].map(lockingRange)));
  await expectDescriptor(t, { any: true, all: true });
});

check(
  "activate-again",
  "SUM Activate, Opal 5.1.1",
  "Activate puts no range of an active SP into the mode",
  async (t) => {
    t.need("inactiveSp");
    await t.activate();
    await t.activate(singleUser([GLOBAL_RANGE]));
    await expectDescriptor(t, { any: false });
  },
);

check("global-bounds", "SUM Policy", "nobody gives the Global Range bounds", async (t) => {
  await inSingleUserMode(t, singleUser([GLOBAL_RANGE]));
  await asOwner(t, GLOBAL_RANGE).set(GLOBAL_RANGE, { RangeStart: 0, RangeLength: 0 }, "NOT_AUTHORIZED");
});

check(
  "admin-no-way-round",
  "SUM Admins",
  "admins cannot disable the owner, take its PIN's ACE, or change its key",
  async (t) => {
    const { admin } = await withOwner(t);
    await admin.set(USER2, { Enabled: false }, "NOT_AUTHORIZED");
    for (const ace of [Ace.userSetPin(2), Ace.rangeGenKey(1)])
      await admin.grant(ace, [Authority.Admins], "NOT_AUTHORIZED");
    await genKey(admin, RANGE1, "NOT_AUTHORIZED");
  },
);

check(
  "erase-by-owner",
  "SUM Erase",
  "the owner may erase its range, and nobody a range outside the mode",
  async (t) => {
    const { admin, owner } = await withOwner(t);
    await t.disk.fill(0, 1);
    await admin.call(GLOBAL_RANGE, Method.Erase, [], "NOT_AUTHORIZED");
    await owner.call(RANGE1, Method.Erase);
    await t.disk.expectErased(1);
    await t.disk.expectIntact(0);
  },
);

check("erase-tries", "SUM Erase", "Erase gives the owner its tries back", async (t) => {
  t.need("tryLimit");
  const { admin } = await withOwner(t);
  await t.inLockingSp(USER2, WRONG_PIN).signIn("NOT_AUTHORIZED");
  await admin.call(RANGE1, Method.Erase);
  await admin.expect(CPin.user(2), { Tries: 0 });
});

check("reactivate-resets", "SUM Reactivate", "Reactivate resets the users and the ACEs", async (t) => {
  const admin = await t.activate();
  await t.enable(admin, USER1);
  await admin.grant(Ace.rangeSetReadLocked(0), [USER1]);
  const again = await reactivate(t, admin);
  await again.expect(USER1, { Enabled: false });
  await expectAce(again, Ace.rangeSetReadLocked(0), [Authority.Admins]);
  await again.set(USER1, { Enabled: true });
  await t.inLockingSp(USER1, EMPTY_PIN).signIn();
});

check("owner-row", "SUM Owner", "anybody reads the owner's C_PIN row, but for the PIN", async (t) => {
  await withOwner(t);
  await t.anybody.expect(CPin.user(2), { Tries: 0 });
  await t.anybody.expectUnreadable(CPin.user(2), "PIN");
  await t.anybody.expectUnreadable(CPin.user(1), "Tries");
});

choice("list-as-set", "SUM Activate", "the list reads back in order, with each range once", async (t) => {
  t.need(TWO_OBJECTS);
  await inSingleUserMode(t, singleUser([RANGE2, GLOBAL_RANGE, RANGE1, RANGE2]));
  await t.anybody.expect(OnlyRow.LockingInfo, { SingleUserModeRanges: [GLOBAL_RANGE, RANGE1, RANGE2] });
});

choice("empty-list", "SUM Policy", "with no range selected, the policy reads 1", async (t) => {
  await inSingleUserMode(t, singleUser([], RangePolicy.User));
  await expectDescriptor(t, { any: false, policy: true });
  await t.anybody.expect(OnlyRow.LockingInfo, { RangeStartLengthPolicy: RangePolicy.Admins });
});

choice("names", "SUM Admins", "admins still name the range and its owner", async (t) => {
  t.need("commonNames");
  const { admin } = await withOwner(t);
  for (const object of [RANGE1, ownerOf(RANGE1)]) await admin.set(object, { CommonName: Buffer.from("owned") });
});

check("reactivate-power", "SUM Reactivate", "what Reactivate chose outlives a power cycle", async (t) => {
  t.need("powerCycle");
  await reactivate(t, await t.activate(), singleUser([GLOBAL_RANGE]));
  await t.powerCycle();
  expectFields("the descriptor", (await t.level0()).singleUserMode, { any: true });
  await asOwner(t, GLOBAL_RANGE).signIn();
});
