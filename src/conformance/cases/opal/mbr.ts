import { Status } from "../../../nvme/spec/status.js";
import { ResetType } from "../../../tcg/spec/columns.js";
import { Ace, GLOBAL_RANGE, OnlyRow, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import { DATA_PROTECTION_ERROR } from "../../fixture/interface-errors.js";
import { expectEqual, expectNvme, nvmeStatusOf, Skip } from "../../fixture/verdict.js";
import { partlyLocked } from "../io-steps.js";
import { LOCKED, RANGE1, USER1, writeChunk } from "../steps.js";
import { expectGranularity, expectLargestTransfer } from "./byte-steps.js";

export const mbrCases = group("opal/mbr", "tcg", "mbr");
const { check } = mbrCases;

const SHADOWING = { Enable: true, Done: false };

/** Fills zone 1, puts an image at the start of the MBR table, and turns the shadow on. */
async function shadowed(t: Fixture): Promise<{ admin: Actor; image: Buffer }> {
  await t.disk.fill(1);
  const admin = await t.activate();
  const image = await writeChunk(admin, Table.MBR, 0);
  await admin.set(OnlyRow.MBRControl, SHADOWING);
  return { admin, image };
}

async function expectImage(t: Fixture, image: Buffer): Promise<void> {
  const size = Math.min(image.length, t.disk.blockSize);
  expectEqual("a read of LBA 0", (await t.disk.read(0)).subarray(0, size), image.subarray(0, size));
}

function zoneBeyondShadow(t: Fixture): number {
  const zone = t.disk.zoneBeyond(t.can.mbrSize);
  if (t.disk.lbaOf(zone + 2) > t.disk.blocks) throw new Skip("the namespace is no larger than the shadow MBR");
  return zone;
}

check("factory", "Opal 4.3.5.3", "the shadow starts off", async (t) => {
  await t.activate();
  await t.anybody.expect(OnlyRow.MBRControl, { Enable: false, Done: false, DoneOnReset: [ResetType.PowerCycle] });
});

check("access", "Opal 4.3.1.6, Core 5.7.3.6", "anybody reads the table, and only admins write it", async (t) => {
  const image = await writeChunk(await t.activate(), Table.MBR, 0);
  await writeChunk(t.anybody, Table.MBR, 0, "NOT_AUTHORIZED");
  await t.anybody.expectBytes(Table.MBR, 0, image);
});

check("read", "Core 5.7.3.2, 5.7.2.5.2", "reads get the table, even when locked", async (t) => {
  const { admin, image } = await shadowed(t);
  await expectImage(t, image);
  await admin.set(GLOBAL_RANGE, LOCKED);
  await expectImage(t, image);
});

check("write", "Core 5.7.3.2", "writes under the shadow are refused", async (t) => {
  const { admin } = await shadowed(t);
  await expectNvme("a write of LBA 0", t.disk.write(0), DATA_PROTECTION_ERROR);
  await t.disk.expectAccess("write-locked", 1);
  await admin.set(OnlyRow.MBRControl, { Enable: false });
  await t.disk.expectIntact(1);
});

check("done", "Core 5.7.2.5.3", "Done lifts the shadow, and the locks hold again", async (t) => {
  const { admin } = await shadowed(t);
  await admin.set(OnlyRow.MBRControl, { Done: true });
  await t.disk.expectIntact(1);
  await t.disk.expectAccess("open", 1);
  await admin.set(GLOBAL_RANGE, LOCKED);
  await t.disk.expectAccess("locked", 1);
});

check("edge", "Core 5.7.3.2", "a read across the shadow's end is refused", async (t) => {
  zoneBeyondShadow(t);
  await shadowed(t);
  const last = t.can.mbrSize / t.disk.blockSize - 1;
  await expectNvme("a read of the last shadowed block", t.disk.read(last), "Success");
  await expectNvme("a read across the end", t.disk.read(last, 2), DATA_PROTECTION_ERROR);
});

check("beyond", "Core 5.7.3.2", "beyond the shadow, read-locked blocks read as zeros, or not at all", async (t) => {
  const zone = zoneBeyondShadow(t);
  const { admin } = await shadowed(t);
  await t.disk.fill(zone);
  await t.disk.expectIntact(zone);
  await admin.set(GLOBAL_RANGE, LOCKED);
  // Core Table 230 asks for zeros. Opal 4.3.7 and CNL 2.5, which take precedence, refuse every locked read.
  const reading = t.disk.read(t.disk.lbaOf(zone));
  if ((await nvmeStatusOf(reading)) !== Status.Success) return t.disk.expectAccess("locked", zone);
  expectEqual("a read beyond the shadow", await reading, Buffer.alloc(t.disk.blockSize));
  await t.disk.expectAccess("write-locked", zone);
});

check("beyond-mixed", "Core 5.7.3.2", "beyond the shadow, a partly locked read is refused", async (t) => {
  t.need("range");
  const zone = zoneBeyondShadow(t) + 1;
  const { admin } = await shadowed(t);
  await admin.set(RANGE1, { ...t.disk.zones(zone), ...LOCKED });
  await expectNvme("a read into the range", t.disk.read(t.disk.lbaOf(zone) - 1, 2), partlyLocked(t));
});

check(
  "range-under",
  "Core 5.7.3.2",
  "a range that lies wholly under the shadow changes nothing beyond it",
  async (t) => {
    t.need("range");
    const zone = zoneBeyondShadow(t);
    if (zone < 4) throw new Skip("the shadow MBR is too small for the drive's alignment grid");
    await t.disk.fill(zone);
    const { admin, image } = await shadowed(t);
    await admin.set(RANGE1, { ...t.disk.zones(1), ...LOCKED });
    await expectImage(t, image);
    await t.disk.expectAccess("write-locked", 1, 2);
    await t.disk.expectIntact(zone);
    await t.disk.expectAccess("open", zone);
  },
);

check("grant-done", "Opal 4.3.1.7", "an ACE lets a user set Done, but not Enable", async (t) => {
  const { admin } = await shadowed(t);
  const user = await t.enable(admin, USER1);
  await admin.grant(Ace.MBRControl_Set_DoneToDOR, [USER1]);
  await user.set(OnlyRow.MBRControl, { Enable: false }, "NOT_AUTHORIZED");
  await user.set(OnlyRow.MBRControl, { Done: true });
  await t.disk.expectIntact(1);
});

check("power-cycle", "Core 5.7.2.5.4", "a power cycle brings the shadow back", async (t) => {
  t.need("powerCycle");
  const { admin, image } = await shadowed(t);
  await admin.set(OnlyRow.MBRControl, { Done: true });
  await t.powerCycle();
  await expectImage(t, image);
  await t.anybody.expect(OnlyRow.MBRControl, SHADOWING);
});

check("granularity", "Opal 5.3.1.1.2", "MandatoryWriteGranularity is what the drive enforces", async (t) => {
  await expectGranularity(await t.activate(), Table.MBR);
});

check(
  "largest",
  "Opal 4.1.1.1, Core 5.2.2.4.1",
  "a write and a read may be as large as the properties allow",
  async (t) => {
    await expectLargestTransfer(t, Table.MBR);
  },
);

check("columns", "Core 5.7.2.5", "each column of MBRControl is set on its own", async (t) => {
  const admin = await t.activate();
  const resets = t.has("opal2") ? [{ DoneOnReset: [ResetType.PowerCycle, ResetType.Programmatic] }] : [];
  let expected = {};
  for (const cells of [...resets, { Done: true }, { Enable: true }, ...resets]) {
    await admin.set(OnlyRow.MBRControl, cells);
    expected = { ...expected, ...cells };
    await t.anybody.expect(OnlyRow.MBRControl, expected);
  }
});
