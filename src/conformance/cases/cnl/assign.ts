import { asUid } from "../../../host/tcg/values.js";
import { ALL_NAMESPACES } from "../../../nvme/spec/opcodes.js";
import { nsidBytes } from "../../../tcg/spec/columns.js";
import { UNLIMITED_RANGES } from "../../../tcg/spec/level0.js";
import type { Uid } from "../../../tcg/spec/uid.js";
import { GLOBAL_RANGE, Method, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor } from "../../fixture/actor.js";
import { room } from "../../fixture/capabilities.js";
import type { Bounds } from "../../fixture/disk.js";
import type { Fixture } from "../../fixture/fixture.js";
import { ANY_FAILURE, expectEqual, Skip } from "../../fixture/verdict.js";
import { atTheEnd, expectCrossing, expectEveryCommandLocked, offTheGrid, overlapping } from "../io-steps.js";
import { genKey, inTransaction, LOCKED, RANGE1, READ_LOCKED, UNLOCKED, WRITE_LOCKED } from "../steps.js";
import {
  assign,
  assignParameters,
  deassign,
  descriptor,
  expectKeysTaken,
  findPlan,
  populate,
  refuseAssign,
  UNASSIGNED,
  unallocated,
  underEachLock,
  withPart,
  withWhole,
} from "./steps.js";

export const assignCases = group("cnl/assign", "tcg", "cnl");
const { check, choice } = assignCases;

const WHOLE = "CNL 3.1.1.1.3.1";
const PART = "CNL 3.1.1.1.3.2";

/** Assign returns an object and its kind, and the object's row agrees. */
async function expectAssigned(t: Fixture, admin: Actor, isWhole: boolean, bounds: Partial<Bounds>): Promise<Uid> {
  const call = () => admin.call(Table.Locking, Method.Assign, assignParameters(t.disk.nsid, bounds));
  const [uid, ...rest] = await expectKeysTaken(t, isWhole ? 0 : 1, call);
  expectEqual("the results after the UID", rest, [Number(isWhole)]);
  const object = asUid(uid, "result of Assign");
  const columns = { NamespaceID: nsidBytes(t.disk.nsid), NamespaceGlobalRange: isWhole };
  await admin.expect(object, { RangeStart: 0, RangeLength: 0, ...bounds, ...columns });
  return object;
}

check("whole", `${WHOLE}, 3.1.1.1.1.1`, "the first Assign gives a namespace an object, for no key", async (t) => {
  await expectAssigned(t, await t.activate(), true, {});
});

check("whole-zeros", WHOLE, "the first Assign may name a start and a length of 0", async (t) => {
  await expectAssigned(t, await t.activate(), true, { RangeStart: 0, RangeLength: 0 });
});

check("whole-keeps-data", WHOLE, "the first Assign erases nothing", async (t) => {
  await t.disk.fill(0, 5);
  await withWhole(t);
  await t.disk.expectIntact(0, 5);
});

check("whole-takes-key", WHOLE, "the namespace's key passes to the new object", async (t) => {
  await t.disk.fill(0);
  const { admin, whole } = await withWhole(t);
  await genKey(admin, GLOBAL_RANGE);
  await t.disk.expectIntact(0);
  await genKey(admin, whole);
  await t.disk.expectErased(0);
});

check(
  "whole-locks",
  "CNL 4.4.1.1.1, 3.2.2.1.2",
  "the new object locks the namespace, and Global does not",
  async (t) => {
    const { admin, whole } = await withWhole(t);
    await admin.set(GLOBAL_RANGE, LOCKED);
    await t.disk.expectAccess("open", 0);
    await admin.set(GLOBAL_RANGE, UNLOCKED);
    await expectEveryCommandLocked(t, t.disk, 0, (lock) => admin.set(whole, lock));
  },
);

check("whole-global-locked", WHOLE, "the first Assign fails while the Global Range is locked", async (t) => {
  const admin = await t.activate();
  await underEachLock(admin, GLOBAL_RANGE, () => refuseAssign(t, admin, t.disk, {}, "FAIL"));
  await admin.set(GLOBAL_RANGE, { ReadLocked: true, WriteLocked: true });
  await assign(admin, t.disk);
});

check("whole-with-range", WHOLE, "the first Assign takes no range", async (t) => {
  const admin = await t.activate();
  const { RangeStart, RangeLength } = t.disk.zones(1);
  for (const bounds of [{ RangeStart }, { RangeLength }, { RangeStart, RangeLength }]) {
    await refuseAssign(t, admin, t.disk, bounds, "INVALID_PARAMETER");
  }
});

check("detached", `${WHOLE}, 3.1.1.1.3.3`, "a namespace need not be attached, and gets a free object", async (t) => {
  t.need(room({ namespaces: 1, objects: 2 }));
  const { admin, whole } = await withWhole(t);
  const nsid = await t.createNamespace();
  await admin.expect(await assign(admin, { nsid }), { NamespaceID: nsidBytes(nsid) });
  await admin.expect(whole, { NamespaceID: nsidBytes(t.disk.nsid) });
});

check("part", `${PART}, 3.1.1.1.1.2, 3.1.1.1.1.3`, "a later Assign makes a range, for one key", async (t) => {
  t.need("part");
  const { admin, whole } = await withWhole(t);
  await expectAssigned(t, admin, false, t.disk.zones(2, 3));
  await admin.expect(whole, { NamespaceGlobalRange: true, RangeLength: 0 });
});

check("part-defaults", PART, "a start or a length that is left out is 0", async (t) => {
  t.need("part");
  const { admin } = await withWhole(t);
  for (const bounds of [{}, { RangeStart: t.disk.lbaOf(1) }, { RangeLength: t.disk.lbaOf(1) }]) {
    await deassign(admin, await expectAssigned(t, admin, false, bounds));
  }
});

check("part-locks", `${PART}, 3.2.2.1.2`, "the range and the rest lock and erase apart", async (t) => {
  await t.disk.fill(1, 4);
  const { admin, whole, part } = await withPart(t);
  await t.disk.fill(2);
  await genKey(admin, part);
  await t.disk.expectErased(2);
  await t.disk.expectIntact(1, 4);
  await admin.set(part, READ_LOCKED);
  await admin.set(whole, WRITE_LOCKED);
  await t.disk.expectAccess("read-locked", 2, 3);
  await t.disk.expectAccess("write-locked", 1, 4);
});

check("part-global-locked", PART, "a later Assign does not mind a locked Global Range", async (t) => {
  t.need("part");
  const { admin } = await withWhole(t);
  await admin.set(GLOBAL_RANGE, LOCKED);
  await assign(admin, t.disk, t.disk.zones(1));
});

check("no-range-c", PART, "without Range_C a second Assign fails", async (t) => {
  t.need("noRangeC");
  const { admin } = await withWhole(t);
  for (const bounds of [{}, t.disk.zones(1)]) await refuseAssign(t, admin, t.disk, bounds, "INVALID_PARAMETER");
});

check("overlap", PART, "a range may touch another of its namespace, but not overlap it", async (t) => {
  t.need("twoParts");
  const { admin } = await withPart(t);
  for (const bounds of overlapping(t.disk)) await refuseAssign(t, admin, t.disk, bounds, "INVALID_PARAMETER");
  for (const bounds of [t.disk.zones(1), t.disk.zones(4), t.disk.zones(3, 0)]) {
    await deassign(admin, await assign(admin, t.disk, bounds));
  }
});

check("same-lbas", PART, "two namespaces may have ranges on the same LBAs", async (t) => {
  t.need(room({ namespaces: 1, objects: 4, keys: 2 }));
  const { admin, part } = await withPart(t);
  const other = await t.addDisk();
  await assign(admin, other);
  await assign(admin, other, other.zones(2, 2));
  await admin.set(part, LOCKED);
  await t.disk.expectAccess("locked", 2);
  await other.expectAccess("open", 2);
});

check("no-key", PART, "a range needs an unused key", async (t) => {
  t.need("rangeC");
  const plan = findPlan(t, "the keys run out", ({ namespaces, wholes, parts }, limits) => {
    const hasRoom = wholes + parts < limits.objects && parts < wholes * limits.partsPerNamespace;
    return hasRoom && namespaces + parts === limits.keys;
  });
  const admin = await t.activate();
  await populate(t, admin, plan);
  await refuseAssign(t, admin, t.disk, t.disk.zones(1), "FAIL");
});

check("range-limit", PART, "a namespace has no more ranges than the descriptor says", async (t) => {
  t.need("rangeC");
  const plan = findPlan(t, "a namespace is full", ({ wholes, parts }, limits) => {
    return wholes === 1 && parts === limits.partsPerNamespace && parts + 1 < Math.min(limits.objects, limits.keys);
  });
  const admin = await t.activate();
  await populate(t, admin, plan);
  await refuseAssign(t, admin, t.disk, t.disk.zones(1), "INVALID_PARAMETER");
});

check("no-range-limit", "CNL 4.2.1.8", "with no limit, one namespace can take every object or key", async (t) => {
  const { maxRangesPerNamespace, unusedKeys } = await descriptor(t);
  if (maxRangesPerNamespace !== UNLIMITED_RANGES) throw new Skip("the drive limits the ranges per namespace");
  await populate(t, await t.activate(), { namespaces: 1, wholes: 1, parts: Math.min(t.can.ranges - 1, unusedKeys) });
});

check("no-object", "CNL 3.1.1.1.3.5", "Assign needs a free Locking object", async (t) => {
  const plan = findPlan(t, "the Locking objects run out", ({ namespaces, wholes, parts }, limits) => {
    const hasRoom = namespaces + parts < limits.keys && parts < wholes * limits.partsPerNamespace;
    return wholes + parts === limits.objects && (hasRoom || namespaces > wholes);
  });
  const admin = await t.activate();
  const nsids = await populate(t, admin, plan);
  await refuseAssign(t, admin, { nsid: nsids[plan.wholes] ?? t.disk.nsid }, {}, "INSUFFICIENT_ROWS");
});

check("no-namespace", "CNL 3.1.1.1.3.3", "Assign needs a namespace that exists", async (t) => {
  const admin = await t.activate();
  for (const nsid of [...unallocated(t), ALL_NAMESPACES - 1, ALL_NAMESPACES]) {
    await refuseAssign(t, admin, { nsid }, {}, "INVALID_PARAMETER");
  }
});

check("single-namespace-mode", "CNL 3.1.1.1.3.4", "Assign fails while a range was made by Set", async (t) => {
  t.need("range");
  const admin = await t.activate();
  for (const bounds of [t.disk.zones(1, 0), { RangeStart: 0, RangeLength: t.disk.lbaOf(1) }]) {
    await admin.set(RANGE1, bounds);
    await refuseAssign(t, admin, t.disk, {}, "INVALID_PARAMETER");
  }
  await admin.set(RANGE1, { RangeLength: 0 });
  await assign(admin, t.disk);
});

check("transaction", "Core 3.3.7.3", "an aborted Assign leaves no trace", async (t) => {
  await t.disk.fill(0);
  const admin = await t.activate();
  let whole = RANGE1;
  await inTransaction(admin, "abort", async () => {
    whole = await assign(admin, t.disk);
  });
  await admin.expect(whole, UNASSIGNED);
  await t.disk.expectIntact(0);
});

check("alignment", "CNL 4.2.2.5.4, Opal 4.3.5.2.1", "a range lies on its namespace's grid", async (t) => {
  t.need("part");
  const disks = [t.disk, ...(t.has(room({ namespaces: 1, objects: 3, keys: 1 })) ? [await t.addDisk()] : [])];
  if (disks.every(({ grid }) => grid.step === 1)) throw new Skip("the drive requires no alignment of ranges");
  const admin = await t.activate();
  for (const disk of disks) {
    await assign(admin, disk);
    const refused = disk.grid.step > 1 ? offTheGrid(disk) : [];
    for (const bounds of refused) await refuseAssign(t, admin, disk, bounds, "INVALID_PARAMETER");
    const part = await assign(admin, disk, {
      RangeStart: disk.grid.origin + disk.grid.step,
      RangeLength: disk.grid.step,
    });
    for (const bounds of refused) await admin.set(part, bounds, "INVALID_PARAMETER");
    await deassign(admin, part);
  }
});

check("beyond-the-end", "Core 5.7.3.3", "a range lies within its own namespace", async (t) => {
  t.need("part");
  const disk = t.has(room({ namespaces: 1, keys: 1 })) ? await t.addDisk() : t.disk;
  const { fitting, beyond } = atTheEnd(disk);
  const admin = await t.activate();
  await assign(admin, disk);
  await refuseAssign(t, admin, disk, beyond, ANY_FAILURE);
  const part = await assign(admin, disk, fitting);
  await admin.set(part, beyond, ANY_FAILURE);
});

check("crossing", "Opal 4.3.7", "a command crosses a namespace's ranges as Level 0 says", async (t) => {
  await withPart(t);
  await expectCrossing(t, 2);
});

check("parameters", "CNL 3.1.1.1, Core 5.1.5.11", "NamespaceID is four bytes", async (t) => {
  const admin = await t.activate();
  const nsid = nsidBytes(t.disk.nsid);
  for (const wrong of [t.disk.nsid, nsid.subarray(1), Buffer.concat([nsid, Buffer.of(0)])]) {
    await admin.call(Table.Locking, Method.Assign, [wrong], "INVALID_PARAMETER");
  }
});

choice("whole-locked-part", PART, "a range can be assigned while its namespace's object is locked", async (t) => {
  t.need("part");
  const { admin, whole } = await withWhole(t);
  await admin.set(whole, LOCKED);
  await assign(admin, t.disk, t.disk.zones(1));
});
