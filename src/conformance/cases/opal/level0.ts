import { readLevel0 } from "../../../host/tcg/discovery.js";
import { descriptorHeader, level0Header } from "../../../tcg/spec/level0.js";
import { ComId, Protocol } from "../../../tcg/spec/protocols.js";
import type { UidFamily } from "../../../tcg/spec/uid.js";
import { Authority, OnlyRow, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { expectAtLeast, expectEqual, expectFields } from "../../fixture/verdict.js";
import { expectCutAndPadded, expectRisingCodes, expectSendDiscarded } from "../discovery-steps.js";
import {
  expectLocking,
  expectSuccess,
  HARMLESS_CALL,
  RANGE1,
  READ_LOCKED,
  revertSp,
  UNLOCKED,
  WRITE_LOCKED,
} from "../steps.js";

export const level0Cases = group("opal/level0", "tcg");
const { check } = level0Cases;

const LEVEL0 = { protocol: Protocol.Tcg, comId: ComId.Level0 };

check("header", "Opal 3.1.1.1", "the header's length covers the descriptors exactly", async (t) => {
  const { length, revision, descriptors } = await readLevel0(t.nvme);
  expectAtLeast("Data structure revision", revision, 1);
  const sizes = descriptors.map(({ bytes }) => descriptorHeader.size + descriptorHeader.decode(bytes).length);
  const total = sizes.reduce((sum, size) => sum + size, level0Header.size);
  expectEqual("Length of parameter data", length, total - 4);
});

check("order", "Core 3.3.6.3", "descriptors come by rising feature code", async (t) => {
  expectRisingCodes(await readLevel0(t.nvme));
});

check("tper", "Opal 3.1.1.2", "the TPer descriptor offers Sync and Streaming", async (t) => {
  expectFields("the TPer descriptor", (await t.level0()).tper, { length: 0x0c, sync: true, streaming: true });
});

check("locking", "Opal 3.1.1.3", "the Locking descriptor shows the factory state", async (t) => {
  const idle = { locked: false, mbrEnabled: false, mbrDone: false };
  await expectLocking(t, { length: 0x0c, supported: true, mediaEncryption: true, ...idle });
});

check("opal2", "Opal 3.1.1.5, 3.3.3", "the Opal descriptor meets the minima", async (t) => {
  const { length, baseComId, comIds, admins, users } = t.ssc.descriptor;
  expectEqual("the descriptor's length", length, 0x10);
  expectAtLeast("Base ComID", baseComId, 0x800);
  expectAtLeast("Number of ComIDs", comIds, 1);
  expectAtLeast("Admin authorities", admins, 4);
  expectAtLeast("User authorities", users, 8);
});

check("authorities", "Opal 3.1.1.5", "the Locking SP has the authorities that are reported", async (t) => {
  const rows = await (await t.activate()).rows(Table.Authority);
  const inTable = (family: UidFamily): number => rows.filter((row) => family.indexOf(row) !== undefined).length;
  expectFields("Level 0", t.ssc.descriptor, { admins: inTable(Authority.admin), users: inTable(Authority.user) });
});

check("geometry", "Opal 3.1.1.4", "the geometry agrees with LockingInfo and the namespace", async (t) => {
  t.need("geometry");
  await t.activate();
  const { geometry } = await t.level0();
  expectFields("the Geometry descriptor", geometry, { length: 0x1c, logicalBlockSize: t.disk.blockSize });
  await t.anybody.expect(OnlyRow.LockingInfo, {
    AlignmentRequired: geometry?.align,
    LogicalBlockSize: geometry?.logicalBlockSize,
    AlignmentGranularity: geometry?.alignmentGranularity,
    LowestAlignedLBA: geometry?.lowestAlignedLba,
  });
});

check("transfer-length", "Core 3.3.6.2", "the response is cut or padded to the transfer", async (t) => {
  await expectCutAndPadded(t, LEVEL0);
});

check("send", "Core 3.3.6.1", "an IF-SEND is taken and discarded", async (t) => {
  await expectSendDiscarded(t, LEVEL0);
});

check("any-time", "Core 3.3.6.2, 3.3.10.3", "it can be read while a reply is waiting", async (t) => {
  await t.channel.send((await t.visitor.session()).id, HARMLESS_CALL);
  expectFields("Level 0", await t.level0(), t.can.features);
  expectSuccess("the waiting reply", await t.channel.receive());
});

check("enabled", "Opal 3.1.1.3.1", "Locking Enabled follows the life cycle", async (t) => {
  t.need("inactiveSp");
  const admin = await t.activate();
  await expectLocking(t, { enabled: true });
  await revertSp(admin);
  await expectLocking(t, { enabled: false });
});

check("locked", "Core 3.3.6.5.3", "Locked is set only by a lock that is enabled", async (t) => {
  const admin = await t.activate();
  await admin.set(RANGE1, { ...t.disk.zones(1), ReadLocked: true, WriteLocked: true });
  await expectLocking(t, { locked: false });
  for (const lock of [READ_LOCKED, WRITE_LOCKED, UNLOCKED]) {
    await admin.set(RANGE1, lock);
    await expectLocking(t, { locked: lock !== UNLOCKED });
  }
});

check("mbr", "Core 3.3.6.5.5, 3.3.6.5.6", "MBR Done shows only with MBR Enabled", async (t) => {
  const admin = await t.activate();
  for (const Enable of [false, true]) {
    for (const Done of [true, false]) {
      await admin.set(OnlyRow.MBRControl, { Enable, Done });
      await expectLocking(t, { mbrEnabled: Enable, mbrDone: Enable && Done });
    }
  }
});
