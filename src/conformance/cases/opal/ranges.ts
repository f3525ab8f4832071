import { SecureErase } from "../../../nvme/spec/admin.js";
import { GLOBAL_RANGE, lockingRange } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor, Cells } from "../../fixture/actor.js";
import { room } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { DATA_PROTECTION_ERROR } from "../../fixture/interface-errors.js";
import { ANY_FAILURE, expectNvme, Skip } from "../../fixture/verdict.js";
import {
  atTheEnd,
  expectCrossing,
  expectEveryCommandLocked,
  expectFormatStoppedBy,
  formatWithErase,
  needGrid,
  otherBlockSize,
  overlapping,
  partlyLocked,
} from "../io-steps.js";
import {
  anyRange,
  covering,
  FACTORY_RANGE,
  genKey,
  LOCKED,
  NO_LOCKS,
  RANGE1,
  RANGE2,
  READ_LOCKED,
  UNLOCKED,
  upTo,
  WRITE_LOCKED,
} from "../steps.js";

export const rangeCases = group("opal/ranges", "tcg");
const { check, choice } = rangeCases;

/** Range1 covers zones 2 and 3; on a drive without ranges, the Global Range does. */
async function withAnyRange(t: Fixture, cells: Cells = {}): Promise<Actor> {
  const admin = await t.activate();
  await admin.set(anyRange(t), { ...covering(t, 2, 2), ...cells });
  return admin;
}

function withRange(t: Fixture, cells: Cells = {}): Promise<Actor> {
  t.need("range");
  return withAnyRange(t, cells);
}

check("global", "Opal 4.3.7", "a locked Global Range refuses all that no range covers", async (t) => {
  await (await withAnyRange(t)).set(GLOBAL_RANGE, LOCKED);
  await t.disk.expectAccess("locked", 0, 1, 4);
  if (t.has("range")) await t.disk.expectAccess("open", 2, 3);
  await expectNvme("a read of the last block", t.disk.read(t.disk.blocks - 1), DATA_PROTECTION_ERROR);
});

check("locked", "Opal 4.3.7", "a locked range refuses exactly its blocks", async (t) => {
  await withRange(t, LOCKED);
  await t.disk.expectAccess("locked", 2, 3);
  await t.disk.expectAccess("open", 1, 4);
});

check("read-locked", "Core 5.7.2.2.8", "a read lock lets writes through", async (t) => {
  const admin = await withAnyRange(t, READ_LOCKED);
  await t.disk.expectAccess("read-locked", 2);
  await admin.set(anyRange(t), UNLOCKED);
  await t.disk.expectIntact(2);
});

check("write-locked", "Core 5.7.2.2.9", "a write lock lets reads through, and keeps the data", async (t) => {
  const admin = await withAnyRange(t);
  await t.disk.fill(2);
  await admin.set(anyRange(t), WRITE_LOCKED);
  await t.disk.expectAccess("write-locked", 2);
  await t.disk.expectIntact(2);
});

check("not-enabled", "Core 5.7.2.2.6, 5.7.2.2.7", "a lock that is not enabled does nothing", async (t) => {
  await withAnyRange(t, { ReadLocked: true, WriteLocked: true });
  await t.disk.expectAccess("open", 2);
});

check("every-command", "Opal 4.3.7", "every command that reads or writes obeys the locks", async (t) => {
  const admin = await withAnyRange(t);
  await expectEveryCommandLocked(t, t.disk, 2, (lock) => admin.set(anyRange(t), lock));
});

check("into-a-lock", "Core 5.7.3.2", "a command that reaches into a locked range moves no data", async (t) => {
  await t.disk.fill(1);
  await withRange(t, LOCKED);
  const lba = t.disk.lbaOf(2) - 1;
  await expectNvme("a read across the boundary", t.disk.read(lba, 2), partlyLocked(t));
  await expectNvme("a write across the boundary", t.disk.write(lba, 2), partlyLocked(t));
  await t.disk.expectIntact(1);
});

check("crossing", "Opal 4.3.7", "a command crosses unlocked ranges as Level 0 says", async (t) => {
  await withRange(t);
  await expectCrossing(t, 2);
});

check("overlap", "Core 5.7.3.3", "ranges may touch, but not overlap", async (t) => {
  t.need("ranges");
  const admin = await withRange(t);
  for (const bounds of overlapping(t.disk)) await admin.set(RANGE2, bounds, ANY_FAILURE);
  await admin.expect(RANGE2, FACTORY_RANGE);
  for (const bounds of [t.disk.zones(1), t.disk.zones(4)]) await admin.set(RANGE2, bounds);
});

check("zero-length", "Core 5.7.3.4", "an empty range overlaps nothing and locks nothing", async (t) => {
  t.need("ranges");
  const admin = await withRange(t);
  await admin.set(RANGE2, { ...t.disk.zones(3, 0), ...LOCKED });
  await t.disk.expectAccess("open", 3);
  await admin.set(RANGE2, { RangeLength: t.disk.zoneSize }, ANY_FAILURE);
});

check("beyond-the-end", "Core 5.7.3.3", "a range lies within the namespace", async (t) => {
  const admin = await withRange(t);
  const { fitting, beyond } = atTheEnd(t.disk);
  await admin.set(RANGE1, beyond, ANY_FAILURE);
  await admin.set(
    RANGE1,
    { RangeStart: beyond.RangeStart + t.disk.zoneSize, RangeLength: t.disk.grid.step },
    ANY_FAILURE,
  );
  await admin.set(RANGE1, { ...fitting, ...LOCKED });
  await expectNvme("a read in the range", t.disk.read(fitting.RangeStart), DATA_PROTECTION_ERROR);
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
  t.need("range");
  const admin = await t.activate();
  const ranges = upTo(8).filter((n) => t.has(room({ objects: n, keys: n })));
  for (const n of ranges) await admin.set(lockingRange(n), { ...t.disk.zones(n), ...(n % 2 ? LOCKED : NO_LOCKS) });
  for (const n of ranges) await t.disk.expectAccess(n % 2 ? "locked" : "open", n);
});

check("start-alignment", "Opal 4.3.5.2.1.1", "a start off the grid is refused", async (t) => {
  t.need("range");
  needGrid(t.disk);
  const bounds = { ...t.disk.zones(1), RangeStart: t.disk.lbaOf(1) + 1 };
  await (await t.activate()).set(RANGE1, bounds, "INVALID_PARAMETER");
});

check("length-alignment", "Opal 4.3.5.2.1.2", "an end off the grid is refused, also from LBA 0", async (t) => {
  t.need("range");
  needGrid(t.disk);
  const admin = await t.activate();
  await admin.set(RANGE1, { ...t.disk.zones(1), RangeLength: t.disk.zoneSize + 1 }, "INVALID_PARAMETER");
  await admin.set(RANGE1, { RangeStart: 0, RangeLength: t.disk.lbaOf(1) + 1 }, "INVALID_PARAMETER");
  await admin.set(RANGE1, { RangeStart: 0, RangeLength: t.disk.lbaOf(1) });
});

check(
  "no-alignment",
  "Opal 4.3.5.1, 4.3.5.2.1.1",
  "without AlignmentRequired, a range lies on any block",
  async (t) => {
    t.need("opal2", "range");
    if (t.disk.grid.step > 1 || t.can.grid.step > 1) throw new Skip("the drive requires alignment of ranges");
    const admin = await t.activate();
    await admin.set(RANGE1, { RangeStart: 3, RangeLength: 1, ...LOCKED });
    for (const lba of [2, 3, 4]) {
      await expectNvme(`a read of LBA ${lba}`, t.disk.read(lba), lba === 3 ? DATA_PROTECTION_ERROR : "Success");
    }
  },
);

check("genkey", "Core 5.3.3.16", "GenKey erases its range alone", async (t) => {
  t.need("encryption", "ranges");
  const admin = await withRange(t);
  await admin.set(RANGE2, t.disk.zones(4));
  await t.disk.fill(1, 2, 3, 4);
  await genKey(admin, RANGE1);
  await t.disk.expectErased(2, 3);
  await t.disk.expectIntact(1, 4);
  await admin.expect(RANGE1, t.disk.zones(2, 2));
});

check("genkey-global", "Core 5.3.3.16", "GenKey on the Global Range spares the other ranges", async (t) => {
  t.need("encryption");
  const admin = await withAnyRange(t);
  await t.disk.fill(1, 2);
  await genKey(admin, GLOBAL_RANGE);
  await t.disk.expectErased(1);
  if (t.has("range")) await t.disk.expectIntact(2);
});

check("any-block", "Opal 4.3.5.2.1", "where no alignment is required, a range starts and ends anywhere", async (t) => {
  if (t.disk.grid.step > 1) throw new Skip("the drive requires alignment of ranges");
  const admin = await withRange(t);
  await admin.set(RANGE1, { RangeStart: 3, RangeLength: 1, ...LOCKED });
  for (const lba of [2, 3, 4]) {
    await expectNvme(`a read of LBA ${lba}`, t.disk.read(lba), lba === 3 ? DATA_PROTECTION_ERROR : "Success");
  }
});

check("out-of-order", "Core 5.7.3.3", "a range may lie in front of one with a lower number", async (t) => {
  t.need("ranges");
  const admin = await withRange(t, READ_LOCKED);
  await admin.set(RANGE2, { ...t.disk.zones(0), ...WRITE_LOCKED });
  await t.disk.expectAccess("write-locked", 0);
  await t.disk.expectAccess("open", 1, 4);
  await t.disk.expectAccess("read-locked", 2);
});

check("one-bound", "Core 5.7.3.5", "the start and the length are set on their own", async (t) => {
  const admin = await withRange(t, LOCKED);
  await admin.set(RANGE1, { RangeLength: t.disk.zoneSize });
  await t.disk.expectAccess("open", 3);
  await admin.set(RANGE1, { RangeStart: t.disk.lbaOf(3) });
  await t.disk.expectAccess("open", 2, 4);
  await t.disk.expectAccess("locked", 3);
});

check("own-key", "Core 5.7.3.5", "a new range does not read the Global Range's data", async (t) => {
  t.need("encryption");
  await t.disk.fill(2);
  await withRange(t);
  await t.disk.expectErased(2);
});

check("format-locked", "SIIS Format", "a write-locked range stops every kind of Format", async (t) => {
  t.need("format");
  const admin = await withAnyRange(t);
  await t.disk.fill(1, 2);
  for (const range of new Set([GLOBAL_RANGE, anyRange(t)])) await expectFormatStoppedBy(t, admin, range);
  await t.disk.expectIntact(1, 2);
});

check("format-crypto", "SIIS Format", "a Format with a cryptographic erase erases every range", async (t) => {
  t.need("format", [(c) => c.controller.formatCryptoErase, "the drive's Format has no cryptographic erase"]);
  await withAnyRange(t);
  await t.disk.fill(1, 2);
  await formatWithErase(t, t.disk.nsid, SecureErase.Crypto);
  await t.disk.expectErased(1, 2);
});

choice("empty-beyond", "Core 5.7.3.4", "an empty range may start beyond the namespace", async (t) => {
  const { beyond } = atTheEnd(t.disk);
  await (await withRange(t)).set(RANGE1, { RangeStart: beyond.RangeStart + 2 * t.disk.zoneSize, RangeLength: 0 });
});

choice("format-empty", "SIIS Format", "an empty range that is write-locked does not stop Format", async (t) => {
  t.need("format");
  await withRange(t, { RangeStart: 0, RangeLength: 0, ...WRITE_LOCKED });
  await expectNvme("Format NVM", formatWithErase(t, t.disk.nsid), "Success");
});

choice(
  "format-beyond",
  "Core 5.7.3.3",
  "a range that a Format has left beyond the end can still be locked",
  async (t) => {
    t.need("format");
    const blockSize = await otherBlockSize(t);
    if (!blockSize || blockSize < t.disk.blockSize) throw new Skip("the drive has no larger block size");
    await withRange(t, t.disk.zones(Math.floor(t.disk.blocks / t.disk.zoneSize) - 2));
    await expectNvme("Format NVM", t.nvme.format(t.disk.nsid, { blockSize }), "Success");
    await t.admin().set(RANGE1, LOCKED);
  },
);
