import { Cns, identifyNamespace } from "../../../nvme/spec/identify.js";
import { DATASET_DEALLOCATE, datasetRange } from "../../../nvme/spec/io.js";
import {
  COPY_READ_PROTECTION_SHIFT,
  namespaceMetadata,
  ProtectionFlag,
  taggedCopyRanges,
} from "../../../nvme/spec/metadata.js";
import { IoOpcode } from "../../../nvme/spec/opcodes.js";
import { type ProtectionField, UNCHECKED_TAG } from "../../../nvme/spec/protection.js";
import type { StatusName } from "../../../nvme/spec/status.js";
import { GLOBAL_RANGE } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { DATA_PROTECTION_ERROR } from "../../fixture/interface-errors.js";
import { expectEqual, expectFields, expectNvme, expectThat } from "../../fixture/verdict.js";
import { formatWithErase } from "../io-steps.js";
import { genKey, READ_LOCKED, UNLOCKED, WRITE_LOCKED } from "../steps.js";
import {
  APPLICATION_TAG,
  type Block,
  formatWithMetadata,
  type MetadataDisk,
  metadataFormats,
  type Tags,
} from "./metadata-steps.js";
import { offers, refusal } from "./steps.js";

export const metadataCases = group("nvme/metadata");
const { check, choice } = metadataCases;

const METADATA = "NVMe Metadata";
const PROTECTION = "NVMe End-to-end Data Protection";
const { Action, CheckGuard, CheckApplication, CheckReference } = ProtectionFlag;
const LBA = 5;

const FIELDS: readonly [field: ProtectionField, flag: number, error: StatusName][] = [
  ["guard", CheckGuard, "GuardCheckError"],
  ["application-tag", CheckApplication, "ApplicationTagCheckError"],
  ["reference-tag", CheckReference, "ReferenceTagCheckError"],
];

/** `tags` give a reference tag that the type allows. */
async function expectChecks(disk: MetadataDisk, tags: Tags & { reference: number }): Promise<void> {
  const good = disk.blocks(3, tags.reference);
  for (const [field, flag, error] of FIELDS.filter(([, each]) => disk.checks & each)) {
    const bad = disk.spoiled(good, field);
    const others = { ...tags, flags: disk.checks & ~flag };
    await expectNvme(`a write with a wrong ${field}`, disk.write(LBA, bad, tags), error);
    await disk.write(LBA, bad, others);
    await expectNvme(`a read of a wrong ${field}`, disk.read(LBA, 3, tags), error);
    await disk.expectBlocks(LBA, bad, others);
  }
  await disk.write(LBA, good, tags);
  await disk.expectBlocks(LBA, good, tags);
}

async function expectGenerated(disk: MetadataDisk): Promise<void> {
  const blocks = disk.blocks(3, LBA + 100);
  await disk.write(LBA, blocks, { flags: Action });
  const generated = disk.protected(blocks, LBA);
  await disk.expectBlocks(LBA, generated);
  await disk.expectBlocks(LBA, generated, { flags: Action | disk.checks });
  const reading = disk.read(LBA, 3, { flags: Action | disk.checks, application: APPLICATION_TAG + 1 });
  await expectNvme("a read with PRACT that expects another application tag", reading, "ApplicationTagCheckError");
}

function copy(disk: MetadataDisk, count: number, to: number, readFlags: number, flags: number): Promise<unknown> {
  const format = disk.format.guardBits === 16 ? 0 : 1;
  const tags = { referenceTag: LBA, applicationTag: APPLICATION_TAG, applicationMask: 0xffff };
  const data = taggedCopyRanges[format].encode({ lba: LBA, blocks0Based: count - 1, ...tags });
  const command = disk.command(IoOpcode.Copy, to, 1, { flags });
  return disk.run({
    ...command,
    cdw12: command.cdw12 | (format << 8) | (readFlags << COPY_READ_PROTECTION_SHIFT),
    data,
  });
}

async function expectCopies(t: Fixture, guardBits: 16 | 64): Promise<void> {
  t.need(offers("copy", "Copy"));
  const disk = await formatWithMetadata(t, { type: 1, guardBits });
  const blocks = await disk.fill(LBA, 2);
  await copy(disk, 2, 20, disk.checks, CheckGuard);
  await disk.expectBlocks(20, blocks, { flags: CheckGuard });
  await copy(disk, 2, 30, Action | disk.checks, Action);
  await disk.expectBlocks(30, disk.protected(blocks, 30));
  await disk.write(LBA, disk.spoiled(blocks, "guard"), { flags: CheckApplication });
  await expectNvme("a Copy of a wrong guard", copy(disk, 2, 40, disk.checks, 0), "GuardCheckError");
}

/** A drive that checks what it decrypts may fail the read. */
async function expectMetadataGone(disk: MetadataDisk, [old]: readonly Block[]): Promise<void> {
  const [found] = await disk.read(LBA, 1).catch(() => []);
  const isGone = !found || !old?.metadata.equals(found.metadata);
  expectThat(`the metadata of LBA ${LBA}`, "the metadata written", "other bytes", isGone);
}

check("offer", "NVMe Identify Namespace", "MC, DPC, FLBAS and DPS agree with the formats and each other", async (t) => {
  const offer = await metadataFormats(t);
  const { formatIndex } = await t.nvme.identifyNamespace(t.disk.nsid);
  const { protectionType: type, offeredTypes } = offer;
  expectThat("MC", 0, "inline, separate or both", offer.offersInline || offer.offersSeparate);
  expectEqual(
    "DPC names a place if it names a type",
    offer.offersProtectionFirst || offer.offersProtectionLast,
    offeredTypes > 0,
  );
  expectThat("DPS", type, "a type that DPC offers", type === 0 || (offeredTypes & (1 << (type - 1))) !== 0);
  if (!offer.formats.some(({ index }) => index === formatIndex)) return;
  expectEqual("MC offers what FLBAS says", offer.inline ? offer.offersInline : offer.offersSeparate, true);
});

check("format", "NVMe Format NVM, NVMe Identify Namespace", "Identify shows what a Format has chosen", async (t) => {
  const { format, inline } = await formatWithMetadata(t, { type: 1, inline: true });
  await t.resetController();
  const identity = await t.nvme.identify(Cns.Namespace, t.disk.nsid);
  expectFields("FLBAS", identifyNamespace.decode(identity), { formatIndex: format.index });
  expectFields("Identify Namespace", namespaceMetadata.decode(identity), { inline, protectionType: 1 });
});

for (const inline of [false, true]) {
  const kind = inline ? "inline" : "separate";
  check(kind, METADATA, `${kind} metadata comes back with its own block`, async (t) => {
    const disk = await formatWithMetadata(t, { inline });
    const blocks = await disk.fill(LBA, 3);
    blocks.splice(1, 1, ...(await disk.fill(LBA + 1, 1)));
    await disk.expectBlocks(LBA, blocks);
    await disk.expectBlocks(LBA + 2, blocks.slice(2));
  });
}

check("power-cycle", METADATA, "flushed metadata outlives a power cycle", async (t) => {
  t.need("powerCycle");
  const disk = await formatWithMetadata(t, {});
  const blocks = await disk.fill(LBA, 2);
  await t.powerCycle();
  await disk.expectBlocks(LBA, blocks);
});

for (const type of [1, 2, 3]) {
  check(
    `type-${type}`,
    PROTECTION,
    `under type ${type}, each check that is asked for finds its field, and no other`,
    async (t) => {
      await expectChecks(await formatWithMetadata(t, { type }), { reference: type === 1 ? LBA : 0x7654321 });
    },
  );
}

check("wide-guard", PROTECTION, "the 64-bit guard and its 48-bit reference tag are checked", async (t) => {
  await expectChecks(await formatWithMetadata(t, { type: 2, guardBits: 64 }), { reference: 2 ** 40 - 1 });
});

for (const first of [false, true]) {
  const place = first ? "first" : "last";
  check(
    place,
    PROTECTION,
    `where it comes ${place}, the guard covers the block and the metadata before it`,
    async (t) => {
      await expectChecks(await formatWithMetadata(t, { type: 1, first, roomy: true }), { reference: LBA });
    },
  );
}

check("mask", PROTECTION, "only the application tag's bits under the mask are checked", async (t) => {
  const disk = await formatWithMetadata(t, { type: 1 });
  const blocks = await disk.fill(LBA, 1);
  const application = APPLICATION_TAG ^ 0x0100;
  await disk.expectBlocks(LBA, blocks, { application, mask: 0xfeff });
  await expectNvme(
    "a read whose mask holds the bit",
    disk.read(LBA, 1, { application, mask: 0x0100 }),
    "ApplicationTagCheckError",
  );
});

check("unchecked", PROTECTION, "a stored application tag of FFFFh turns the checks off", async (t) => {
  const disk = await formatWithMetadata(t, { type: 1 });
  const blocks = disk.spoiled(disk.protected(disk.blocks(1, 0), LBA + 1, UNCHECKED_TAG), "guard");
  await disk.write(LBA, blocks, { flags: 0 });
  await disk.expectBlocks(LBA, blocks);
});

check("first-tag", PROTECTION, "under type 1 the first reference tag must be the LBA", async (t) => {
  const disk = await formatWithMetadata(t, { type: 1 });
  const writing = disk.write(LBA, disk.blocks(1, LBA + 1), { reference: LBA + 1 });
  await expectNvme("a write with another", writing, refusal("InvalidProtectionInfo"));
});

check("action", PROTECTION, "PRACT generates and strips metadata that is only protection information", async (t) => {
  await expectGenerated(await formatWithMetadata(t, { type: 1, roomy: false }));
});

check("action-in-place", PROTECTION, "PRACT fills in its part of larger metadata, and leaves the rest", async (t) => {
  await expectGenerated(await formatWithMetadata(t, { type: 1, roomy: true }));
});

check("deallocated", PROTECTION, "blocks that were never written, or are deallocated, pass every check", async (t) => {
  const disk = await formatWithMetadata(t, { type: 1 });
  await expectNvme("a read after the Format", disk.read(LBA, 2), "Success");
  if (!t.can.controller.datasetManagement) return;
  await disk.fill(LBA, 2);
  const data = datasetRange.encode({ lba: LBA, blocks: 2 });
  await disk.run({ opcode: IoOpcode.DatasetManagement, nsid: t.disk.nsid, cdw11: DATASET_DEALLOCATE, data });
  await expectNvme("a read after deallocation", disk.read(LBA, 2), "Success");
});

check("write-zeroes", PROTECTION, "Write Zeroes with PRACT leaves zeros that pass every check", async (t) => {
  t.need(offers("writeZeroes", "Write Zeroes"));
  const disk = await formatWithMetadata(t, { type: 1 });
  await disk.fill(LBA, 2);
  await disk.run(disk.command(IoOpcode.WriteZeroes, LBA, 2, { flags: Action }));
  for (const { data } of await disk.read(LBA, 2)) expectEqual("the data", data, Buffer.alloc(data.length));
});

check("verify", PROTECTION, "Verify makes the checks of a read", async (t) => {
  t.need(offers("verify", "Verify"));
  const disk = await formatWithMetadata(t, { type: 1 });
  const blocks = await disk.fill(LBA, 2);
  await disk.run(disk.command(IoOpcode.Verify, LBA, 2));
  for (const [field, , error] of FIELDS) {
    await disk.write(LBA, disk.spoiled(blocks, field), { flags: 0 });
    await expectNvme(`Verify of a wrong ${field}`, disk.run(disk.command(IoOpcode.Verify, LBA, 2)), error);
  }
});

check("compare", METADATA, "Compare finds metadata that differs", async (t) => {
  t.need(offers("compare", "Compare"));
  const disk = await formatWithMetadata(t, {});
  const blocks = await disk.fill(LBA, 2);
  await disk.write(LBA, blocks, {}, IoOpcode.Compare);
  const others = blocks.map(({ data, metadata }) => ({ data, metadata: Buffer.from(metadata.map((byte) => ~byte)) }));
  await expectNvme("Compare with other metadata", disk.write(LBA, others, {}, IoOpcode.Compare), "CompareFailure");
});

check("copy", PROTECTION, "Copy checks its source, and keeps or renews the protection information", (t) =>
  expectCopies(t, 16),
);

check("wide-copy", PROTECTION, "so it does under the 64-bit guard, with ranges of format 1", async (t) => {
  t.need([({ controller }) => controller.copyFormats & 0x2, "the drive has no source ranges of format 1"]);
  await expectCopies(t, 64);
});

choice("refused-whole", PROTECTION, "a write that fails a check in its last block changes none", async (t) => {
  const disk = await formatWithMetadata(t, { type: 1 });
  const kept = await disk.fill(LBA, 3);
  await expectNvme("the write", disk.write(LBA, disk.spoiled(disk.blocks(3, LBA), "guard")), "GuardCheckError");
  await disk.expectBlocks(LBA, kept);
});

check("erase", "NVMe Format NVM", "a user data erase takes the metadata too", async (t) => {
  const disk = await formatWithMetadata(t, {});
  const blocks = await disk.fill(LBA, 1);
  await formatWithErase(t, t.disk.nsid);
  await expectMetadataGone(disk, blocks);
});

check("locked", "CNL 2.5", "a lock on the Global Range holds for metadata", async (t) => {
  t.need("cnl");
  const disk = await formatWithMetadata(t, {});
  const blocks = await disk.fill(LBA, 1);
  const admin = await t.activate();
  await admin.set(GLOBAL_RANGE, READ_LOCKED);
  await expectNvme("a read, read-locked", disk.read(LBA, 1), DATA_PROTECTION_ERROR);
  await admin.set(GLOBAL_RANGE, WRITE_LOCKED);
  const others = blocks.map(({ data, metadata }) => ({ data, metadata: Buffer.alloc(metadata.length) }));
  await expectNvme("a write of other metadata, write-locked", disk.write(LBA, others), DATA_PROTECTION_ERROR);
  await admin.set(GLOBAL_RANGE, UNLOCKED);
  await disk.expectBlocks(LBA, blocks);
});

choice("genkey", METADATA, "GenKey erases the metadata with its block", async (t) => {
  t.need("encryption");
  const disk = await formatWithMetadata(t, {});
  const blocks = await disk.fill(LBA, 1);
  await genKey(await t.activate(), GLOBAL_RANGE);
  await expectMetadataGone(disk, blocks);
});
