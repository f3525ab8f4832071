import { ResetType } from "../../../tcg/spec/columns.js";
import type { Uid } from "../../../tcg/spec/uid.js";
import { GLOBAL_RANGE, lockingRange } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor } from "../../fixture/actor.js";
import { FACTORY_RANGE, genKey, inTransaction, LOCKED, LOCKS_ENABLED, USER1 } from "../steps.js";
import {
  another,
  assign,
  deassign,
  expectKeysTaken,
  refuseDeassign,
  UNASSIGNED,
  underEachLock,
  withPart,
  withWhole,
} from "./steps.js";

export const deassignCases = group("cnl/deassign", "tcg", "cnl");
const { check, choice } = deassignCases;

const CLAUSE = "CNL 3.1.1.2.2";

async function expectColumnsReset(admin: Actor, object: Uid, keep?: boolean): Promise<void> {
  const LockOnReset = [ResetType.PowerCycle, ResetType.Programmatic];
  await admin.set(object, { ...LOCKS_ENABLED, LockOnReset, CommonName: Buffer.from("assigned") });
  await deassign(admin, object, keep);
  await admin.expect(object, { ...FACTORY_RANGE, ...UNASSIGNED, CommonName: Buffer.alloc(0) });
}

check("part", CLAUSE, "a range's key is eradicated and counted as unused", async (t) => {
  const { admin, part } = await withPart(t);
  await t.disk.fill(1, 2, 3);
  await expectKeysTaken(t, -1, () => deassign(admin, part, false));
  await t.disk.expectErased(2, 3);
  await assign(admin, t.disk, t.disk.zones(2, 2));
  await t.disk.expectErased(2, 3);
  await t.disk.expectIntact(1);
});

check("part-columns", CLAUSE, "a range's columns are reset, and its blocks go to the namespace", async (t) => {
  const { admin, whole, part } = await withPart(t);
  await expectColumnsReset(admin, part);
  await admin.set(whole, LOCKED);
  await t.disk.expectAccess("locked", 2);
});

check("part-keep", CLAUSE, "a range's key cannot be kept", async (t) => {
  const { admin, part } = await withPart(t);
  await t.disk.fill(2);
  await refuseDeassign(t, admin, part, true, "INVALID_PARAMETER");
  await t.disk.expectIntact(2);
});

check("part-locked", CLAUSE, "a locked range cannot be deassigned", async (t) => {
  const { admin, part } = await withPart(t);
  await t.disk.fill(2);
  await underEachLock(admin, part, () => refuseDeassign(t, admin, part, false, "FAIL"));
  await t.disk.expectIntact(2);
});

check("whole-columns", CLAUSE, "a namespace's object is reset, and the Global Range applies again", async (t) => {
  const { admin, whole } = await withWhole(t);
  await expectColumnsReset(admin, whole, true);
  await admin.set(GLOBAL_RANGE, LOCKED);
  await t.disk.expectAccess("locked", 0);
});

check("keep", CLAUSE, "a key that is kept passes to the Global Range", async (t) => {
  const { admin, whole } = await withWhole(t);
  await t.disk.fill(0);
  await expectKeysTaken(t, 0, () => deassign(admin, whole, true));
  await t.disk.expectIntact(0);
  await genKey(admin, GLOBAL_RANGE);
  await t.disk.expectErased(0);
});

check("erase", CLAUSE, "a key that is not kept is replaced, and passes to the Global Range", async (t) => {
  const admin = await t.activate();
  for (const keep of [false, undefined]) {
    const whole = await assign(admin, t.disk);
    await t.disk.fill(0);
    await expectKeysTaken(t, 0, () => deassign(admin, whole, keep));
    await t.disk.expectErased(0);
  }
  await t.disk.fill(0);
  await genKey(admin, GLOBAL_RANGE);
  await t.disk.expectErased(0);
});

check("new-key", CLAUSE, "the freed object has a key that is not the namespace's", async (t) => {
  t.need("range");
  const admin = await t.activate();
  for (const keep of [true, false]) {
    const whole = await assign(admin, t.disk);
    await deassign(admin, whole, keep);
    await t.disk.fill(1);
    // With one namespace, Set can put the object over blocks that the namespace's key has encrypted.
    await admin.set(whole, t.disk.zones(1));
    await t.disk.expectErased(1);
    await admin.set(whole, { RangeStart: 0, RangeLength: 0 });
  }
});

check("erase-spares-others", CLAUSE, "the other namespaces keep their data", async (t) => {
  t.need("secondNamespace");
  const other = await t.addDisk();
  await other.fill(0);
  const { admin, whole } = await withWhole(t);
  await deassign(admin, whole, false);
  await other.expectIntact(0);
});

check("whole-with-parts", CLAUSE, "a namespace's object goes only after its ranges", async (t) => {
  const { admin, whole, part } = await withPart(t);
  for (const keep of [true, false]) await refuseDeassign(t, admin, whole, keep, "INVALID_PARAMETER");
  await deassign(admin, part);
  await deassign(admin, whole);
});

check("whole-locked", CLAUSE, "a namespace's object stays while it or the Global Range is locked", async (t) => {
  const { admin, whole } = await withWhole(t);
  await t.disk.fill(0);
  for (const locked of [whole, GLOBAL_RANGE]) {
    for (const keep of [true, false]) {
      await underEachLock(admin, locked, () => refuseDeassign(t, admin, whole, keep, "FAIL"));
    }
  }
  await t.disk.expectIntact(0);
});

check("not-assigned", CLAUSE, "only an object that exists and is assigned can be deassigned", async (t) => {
  const { admin, whole } = await withWhole(t);
  const free = another(t, whole);
  for (const object of [free, GLOBAL_RANGE, lockingRange(t.can.ranges + 1), USER1]) {
    await refuseDeassign(t, admin, object, undefined, "INVALID_PARAMETER");
  }
});

check("part-whole-locked", CLAUSE, "a range goes whatever the locks of its namespace's object", async (t) => {
  const { admin, whole, part } = await withPart(t);
  await admin.set(whole, LOCKED);
  await deassign(admin, part, false);
});

check("part-new-key", CLAUSE, "a range that is assigned again in the same transaction has a new key", async (t) => {
  const { admin, part } = await withPart(t);
  await t.disk.fill(2);
  await inTransaction(admin, "commit", async () => {
    await deassign(admin, part);
    await assign(admin, t.disk, t.disk.zones(2, 2));
  });
  await t.disk.expectErased(2);
});

choice("part-under-global", CLAUSE, "a locked Global Range does not stop the Deassign of a range", async (t) => {
  const { admin, part } = await withPart(t);
  await admin.set(GLOBAL_RANGE, LOCKED);
  await deassign(admin, part);
});
