import { readLevel0 } from "../../../host/tcg/discovery.js";
import { Status } from "../../../nvme/spec/status.js";
import { hex } from "../../../support/text.js";
import { descriptorHeader, level0Header } from "../../../tcg/spec/level0.js";
import { ComId, Protocol } from "../../../tcg/spec/protocols.js";
import { descriptorOf, type UidFamily } from "../../../tcg/spec/uid.js";
import { Authority, OnlyRow, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { NO_TCG } from "../../fixture/sessions.js";
import { type SscPart, sscsOf } from "../../fixture/ssc.js";
import { expectAtLeast, expectEqual, expectFields, expectThat, nvmeStatusOf, Skip } from "../../fixture/verdict.js";
import { expectCutAndPadded, expectRisingCodes, expectSendDiscarded, listedProtocols } from "../discovery-steps.js";
import { otherBlockSize } from "../io-steps.js";
import {
  anyRange,
  covering,
  expectLocking,
  expectSuccess,
  HARMLESS_CALL,
  READ_LOCKED,
  revertSp,
  UNLOCKED,
  WRITE_LOCKED,
} from "../steps.js";

export const level0Cases = group("opal/level0", "tcg");
const { check } = level0Cases;
/** A drive whose Level 0 is broken shows no SSC, and every other TCG case skips it. */
export const anyLevel0Cases = group("opal/level0", [(c) => c.controller.security, "the drive has no Security Receive"]);

/** Opal 3.3.3 reserves the lower ones for TCG, which gave 07FEh and 07FFh to Enterprise. Drives of this family use them too. */
const LEAST_COM_ID = 0x7fe;
const LEVEL0 = { protocol: Protocol.Tcg, comId: ComId.Level0 };

anyLevel0Cases.check(
  "answered",
  "Core 3.3.6.2, 3.3.6.4",
  "a drive that lists protocol 1 has a TPer descriptor",
  async (t) => {
    const listing = listedProtocols(t);
    if ((await nvmeStatusOf(listing)) !== Status.Success || !(await listing).includes(Protocol.Tcg))
      throw new Skip(NO_TCG);
    expectFields("the TPer descriptor", (await readLevel0(t.nvme)).features.tper, {});
  },
);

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

check(
  "versions",
  "Opal 3.1.1.2, 3.1.1.3, 3.1.1.4",
  "no descriptor of the SSC or its feature sets has version 0",
  async (t) => {
    for (const { code, version } of Object.values(await t.level0())) {
      expectAtLeast(`the version of descriptor ${hex(code, 4)}h`, version, 1);
    }
  },
);

check("tper", "Opal 3.1.1.2", "the TPer descriptor offers Sync and Streaming", async (t) => {
  expectFields("the TPer descriptor", (await t.level0()).tper, { length: 0x0c, sync: true, streaming: true });
});

check("locking", "Opal 3.1.1.3", "the Locking descriptor shows the factory state", async (t) => {
  const idle = { locked: false, mbrEnabled: false, mbrDone: false };
  await expectLocking(t, {
    length: 0x0c,
    supported: true,
    mediaEncryption: t.ssc.parts.includes("encryption"),
    ...idle,
  });
});

check("opal2", "Opal 3.1.1.5, 3.3.3", "each SSC's descriptor meets the minima", async (t) => {
  for (const { descriptor, parts } of sscsOf(await readLevel0(t.nvme))) {
    const { code, version, length, baseComId, comIds, admins, users, initialSidPin, revertedSidPin } = descriptor;
    const of = `of descriptor ${hex(code, 4)}h`;
    expectAtLeast(`the version ${of}`, version, 1);
    expectEqual(`the length ${of}`, length, 0x10);
    expectAtLeast(`Base ComID ${of}`, baseComId, LEAST_COM_ID);
    expectAtLeast(`Number of ComIDs ${of}`, comIds, 1);
    for (const byte of [initialSidPin, revertedSidPin]) {
      expectThat(`a SID PIN indicator ${of}`, byte, "0 or 255", byte === 0 || byte === 0xff);
    }
    if (!parts.includes("authorityCounts")) continue;
    expectAtLeast(`Admin authorities ${of}`, admins, t.ssc.least.admins);
    expectAtLeast(`User authorities ${of}`, users, t.ssc.least.users);
  }
});

check("authorities", "Opal 3.1.1.5, 4.3.1.8", "the Locking SP has the authorities that are reported", async (t) => {
  const rows = await (await t.activate()).rows(Table.Authority);
  const inTable = (family: UidFamily): number => rows.filter((row) => family.indexOf(row) !== undefined).length;
  const counts = { admins: inTable(Authority.admin), users: inTable(Authority.user) };
  for (const kind of ["admins", "users"] as const) expectAtLeast(`the ${kind}`, counts[kind], t.ssc.least[kind]);
  if (t.ssc.parts.includes("authorityCounts")) expectFields("Level 0", t.ssc.descriptor, counts);
});

check("feature-sets", "Opal 2.10", "the feature sets that the SSC demands are there", async (t) => {
  const { blockSid, dataRemoval } = await t.level0();
  const offered = { blockSid, dataRemoval, psid: (await t.visitor.rows(Table.Authority)).includes(Authority.PSID) };
  const absent = Object.entries(offered).filter(([name, found]) => t.ssc.parts.includes(name as SscPart) && !found);
  expectEqual(
    "the feature sets that are missing",
    absent.map(([name]) => name),
    [],
  );
});

check(
  "opal1-beside",
  "Opal 3.1.1.5",
  "a drive that also reports Opal 1.00 asks nothing that its hosts lack",
  async (t) => {
    if (!t.can.features.opal1 || !t.has("opal2"))
      throw new Skip("the drive does not report Opal 1.00 beside another SSC");
    expectFields("the SSC's descriptor", t.ssc.descriptor, { initialSidPin: 0, revertedSidPin: 0 });
    await t.activate();
    await t.anybody.expect(OnlyRow.LockingInfo, { AlignmentRequired: false });
    await t.anybody.expect(descriptorOf(Table.DataStore), { MandatoryWriteGranularity: 1 });
  },
);

async function expectGeometry(t: Fixture, logicalBlockSize: number): Promise<void> {
  const { geometry } = await t.level0();
  expectFields("the Geometry descriptor", geometry, { length: 0x1c, logicalBlockSize });
  if (!t.has("opal2")) return;
  await t.anybody.expect(OnlyRow.LockingInfo, {
    AlignmentRequired: geometry?.align,
    LogicalBlockSize: geometry?.logicalBlockSize,
    AlignmentGranularity: geometry?.alignmentGranularity,
    LowestAlignedLBA: geometry?.lowestAlignedLba,
  });
}

check("geometry", "Opal 3.1.1.4", "the geometry agrees with LockingInfo and the namespace", async (t) => {
  t.need("geometry");
  await t.activate();
  await expectGeometry(t, t.disk.blockSize);
});

check(
  "geometry-format",
  "Opal 3.1.1.4.3, 4.3.5.1",
  "the geometry follows a Format to another block size",
  async (t) => {
    t.need("geometry", "format");
    const blockSize = await otherBlockSize(t);
    if (!blockSize) throw new Skip("the drive has one block size");
    await t.nvme.format(t.disk.nsid, { blockSize });
    await t.activate();
    await expectGeometry(t, blockSize);
  },
);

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
  await admin.set(anyRange(t), { ...covering(t, 1), ReadLocked: true, WriteLocked: true });
  await expectLocking(t, { locked: false });
  for (const lock of [READ_LOCKED, WRITE_LOCKED, UNLOCKED]) {
    await admin.set(anyRange(t), lock);
    await expectLocking(t, { locked: lock !== UNLOCKED });
  }
});

check("mbr", "Core 3.3.6.5.5, 3.3.6.5.6", "MBR Done shows only with MBR Enabled", async (t) => {
  t.need("mbr");
  const admin = await t.activate();
  for (const Enable of [false, true]) {
    for (const Done of [true, false]) {
      await admin.set(OnlyRow.MBRControl, { Enable, Done });
      await expectLocking(t, { mbrEnabled: Enable, mbrDone: Enable && Done });
    }
  }
});
