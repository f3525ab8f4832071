import { GLOBAL_RANGE, lockingRange } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor, Cells } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import { type AllowedNvme, ANY_FAILURE, expectNvme } from "../../fixture/verdict.js";
import { expectEveryCommandLocked, needGrid, overlapping } from "../io-steps.js";
import {
  FACTORY_RANGE,
  genKey,
  LOCKED,
  NO_LOCKS,
  RANGE1,
  RANGE2,
  READ_LOCKED,
  UNLOCKED,
  WRITE_LOCKED,
} from "../steps.js";

export const rangeCases = group("opal/ranges", "tcg");
const { check } = rangeCases;

/** Range1 covers zones 2 and 3. */
async function withRange(t: Fixture, cells: Cells = {}): Promise<Actor> {
  const admin = await t.activate();
  await admin.set(RANGE1, { ...t.disk.zones(2, 2), ...cells });
  return admin;
}

check("global", "Opal 4.3.7", "a locked Global Range refuses all that no range covers", async (t) => {
  await (await withRange(t)).set(GLOBAL_RANGE, LOCKED);
  await t.disk.expectAccess("locked", 0, 1, 4);
  await t.disk.expectAccess("open", 2, 3);
  await expectNvme("a read of the last block", t.disk.read(t.disk.blocks - 1), "AccessDenied");
});

check("locked", "Opal 4.3.7", "a locked range refuses exactly its blocks", async (t) => {
  await withRange(t, LOCKED);
  await t.disk.expectAccess("locked", 2, 3);
  await t.disk.expectAccess("open", 1, 4);
});

check("read-locked", "Core 5.7.2.2.8", "a read lock lets writes through", async (t) => {
  const admin = await withRange(t, READ_LOCKED);
  await t.disk.expectAccess("read-locked", 2);
  await admin.set(RANGE1, UNLOCKED);
  await t.disk.expectIntact(2);
});

check("write-locked", "Core 5.7.2.2.9", "a write lock lets reads through, and keeps the data", async (t) => {
  const admin = await withRange(t);
  await t.disk.fill(2);
  await admin.set(RANGE1, WRITE_LOCKED);
  await t.disk.expectAccess("write-locked", 2);
  await t.disk.expectIntact(2);
});

check("not-enabled", "Core 5.7.2.2.6, 5.7.2.2.7", "a lock that is not enabled does nothing", async (t) => {
  await withRange(t, { ReadLocked: true, WriteLocked: true });
  await t.disk.expectAccess("open", 2);
});

check("every-command", "Opal 4.3.7", "every command that reads or writes obeys the locks", async (t) => {
  const admin = await withRange(t);
  await expectEveryCommandLocked(t, t.disk, 2, (lock) => admin.set(RANGE1, lock));
});

check("into-a-lock", "Core 5.7.3.2", "a command that reaches into a locked range moves no data", async (t) => {
  await t.disk.fill(1);
  await withRange(t, LOCKED);
  const lba = t.disk.lbaOf(2) - 1;
  // A drive that crosses no ranges may give that as its reason.
  const allowed: AllowedNvme = t.ssc.descriptor.rangeCrossingRefused
    ? ["AccessDenied", "InvalidField"]
    : "AccessDenied";
  await expectNvme("a read across the boundary", t.disk.read(lba, 2), allowed);
  await expectNvme("a write across the boundary", t.disk.write(lba, 2), allowed);
  await t.disk.expectIntact(1);
});

check("crossing", "Opal 4.3.7", "a command crosses unlocked ranges as Level 0 says", async (t) => {
  await withRange(t);
  await t.disk.fill(1, 2);
  const allowed = t.ssc.descriptor.rangeCrossingRefused ? "InvalidField" : "Success";
  await expectNvme("a write across the boundary", t.disk.write(t.disk.lbaOf(2) - 1, 2), allowed);
  await expectNvme("a read across the boundary", t.disk.read(t.disk.lbaOf(2) - 1, 2), allowed);
  await t.disk.expectIntact(1, 2);
});

check("overlap", "Core 5.7.3.3", "ranges may touch, but not overlap", async (t) => {
  const admin = await withRange(t);
  for (const bounds of overlapping(t.disk)) await admin.set(RANGE2, bounds, ANY_FAILURE);
  await admin.expect(RANGE2, FACTORY_RANGE);
  for (const bounds of [t.disk.zones(1), t.disk.zones(4)]) await admin.set(RANGE2, bounds);
});

check("zero-length", "Core 5.7.3.4", "an empty range overlaps nothing and locks nothing", async (t) => {
  const admin = await withRange(t);
  await admin.set(RANGE2, { ...t.disk.zones(3, 0), ...LOCKED });
  await t.disk.expectAccess("open", 3);
  await admin.set(RANGE2, { RangeLength: t.disk.zoneSize }, ANY_FAILURE);
});

check("beyond-the-end", "Core 5.7.3.3", "a range lies within the namespace", async (t) => {
  const admin = await t.activate();
  const last = Math.floor(t.disk.blocks / t.disk.zoneSize) - 2;
  await admin.set(RANGE1, { RangeStart: t.disk.lbaOf(last), RangeLength: 3 * t.disk.zoneSize }, ANY_FAILURE);
});

check("global-bounds", "Core 5.7.2.2.4, Opal 4.3.1.7", "the Global Range has no bounds to set", async (t) => {
  await (await t.activate()).set(GLOBAL_RANGE, t.disk.zones(1), ["NOT_AUTHORIZED", "INVALID_PARAMETER"]);
});

check("move", "Core 5.7.3.5", "moving a range spares the blocks that keep their owner", async (t) => {
  const admin = await withRange(t);
  await t.disk.fill(1, 3, 5);
  await admin.set(RANGE1, t.disk.zones(3, 2));
  await t.disk.expectIntact(1, 3, 5);
  await admin.set(RANGE1, LOCKED);
  await t.disk.expectAccess("open", 2);
  await t.disk.expectAccess("locked", 4);
});

check("eight", "Opal 4.3.5.1", "eight ranges lock on their own", async (t) => {
  const admin = await t.activate();
  // CNL 4.2.1.6 lets a drive have fewer keys than ranges.
  const ranges = [1, 2, 3, 4, 5, 6, 7, 8].slice(0, t.can.features.namespaceLocking?.unusedKeys);
  for (const n of ranges) await admin.set(lockingRange(n), { ...t.disk.zones(n), ...(n % 2 ? LOCKED : NO_LOCKS) });
  for (const n of ranges) await t.disk.expectAccess(n % 2 ? "locked" : "open", n);
});

check("start-alignment", "Opal 4.3.5.2.1.1", "a start off the grid is refused", async (t) => {
  needGrid(t.disk);
  const bounds = { ...t.disk.zones(1), RangeStart: t.disk.lbaOf(1) + 1 };
  await (await t.activate()).set(RANGE1, bounds, "INVALID_PARAMETER");
});

check("length-alignment", "Opal 4.3.5.2.1.2", "an end off the grid is refused, also from LBA 0", async (t) => {
  needGrid(t.disk);
  const admin = await t.activate();
  await admin.set(RANGE1, { ...t.disk.zones(1), RangeLength: t.disk.zoneSize + 1 }, "INVALID_PARAMETER");
  await admin.set(RANGE1, { RangeStart: 0, RangeLength: t.disk.lbaOf(1) + 1 }, "INVALID_PARAMETER");
  await admin.set(RANGE1, { RangeStart: 0, RangeLength: t.disk.lbaOf(1) });
});

check("genkey", "Core 5.3.3.16", "GenKey erases its range alone", async (t) => {
  const admin = await withRange(t);
  await admin.set(RANGE2, t.disk.zones(4));
  await t.disk.fill(1, 2, 3, 4);
  await genKey(admin, RANGE1);
  await t.disk.expectErased(2, 3);
  await t.disk.expectIntact(1, 4);
  await admin.expect(RANGE1, t.disk.zones(2, 2));
});

check("genkey-global", "Core 5.3.3.16", "GenKey on the Global Range spares the other ranges", async (t) => {
  const admin = await withRange(t);
  await t.disk.fill(1, 2);
  await genKey(admin, GLOBAL_RANGE);
  await t.disk.expectErased(1);
  await t.disk.expectIntact(2);
});
