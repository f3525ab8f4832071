import { SecureErase } from "../../../nvme/spec/admin.js";
import { AdminOpcode, ALL_NAMESPACES } from "../../../nvme/spec/opcodes.js";
import { group } from "../../case.js";
import { openDisk } from "../../fixture/disk.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectFields, expectNvme, Skip } from "../../fixture/verdict.js";
import { formatErases, formatWithErase, otherBlockSize, reachesAll, takesBroadcastFormat } from "../io-steps.js";
import { BAD_NSID, isSince, offers, refusal, unlistedFormat } from "./steps.js";

export const formatCases = group("nvme/format", "format");
const { check } = formatCases;

const FORMAT = "NVMe Format NVM";
const BY_FNA = `${FORMAT}, NVMe Identify Controller`;
const RESERVED_ERASE = 7;
const PROTECTION_TYPE_1 = 1 << 5;

async function expectErase(t: Fixture, erase: number): Promise<void> {
  const last = t.disk.blocks - 1;
  await t.disk.fill(0, 1);
  await t.disk.write(last);
  await formatWithErase(t, t.disk.nsid, erase);
  await t.disk.expectErased(0, 1);
  await t.disk.expectBlock(last, "erased");
  await t.disk.fill(0);
  await t.disk.expectIntact(0);
}

const format = (t: Fixture, cdw10: number): Promise<unknown> =>
  t.nvme.admin({ opcode: AdminOpcode.FormatNvm, nsid: t.disk.nsid, cdw10 });

check("user-data-erase", FORMAT, "a user data erase leaves none of it, and a namespace that works", async (t) => {
  await expectErase(t, SecureErase.UserData);
});

check("crypto-erase", BY_FNA, "a cryptographic erase leaves no data", async (t) => {
  t.need(offers("formatCryptoErase", "cryptographic erase in Format"));
  await expectErase(t, SecureErase.Crypto);
});

check("block-size", `${FORMAT}, NVMe Identify Namespace`, "Identify and I/O follow a new block size", async (t) => {
  const blockSize = await otherBlockSize(t);
  if (blockSize === undefined) throw new Skip("the drive has one block size");
  const { nguid, eui64 } = await t.nvme.identifyNamespace(t.disk.nsid);
  await t.nvme.format(t.disk.nsid, { blockSize });
  await t.resetController();
  const disk = await openDisk(t.nvme, t.disk.nsid, t.can);
  expectEqual("the block size, after a reset", disk.blockSize, blockSize);
  expectFields("Identify Namespace", await t.nvme.identifyNamespace(disk.nsid), { nguid, eui64 });
  await disk.write(disk.blocks - 1);
  await disk.expectBlock(disk.blocks - 1, "intact");
  await expectNvme("a read beyond the new NSZE", disk.read(disk.blocks), "LbaOutOfRange");
});

check("bad-format", FORMAT, "a format that is not listed is refused, and erases nothing", async (t) => {
  const index = await unlistedFormat(t);
  await t.disk.fill(0);
  await expectNvme(`Format to format ${index}`, format(t, index), "InvalidFormat");
  await t.disk.expectIntact(0);
});

check("no-room-for-protection", FORMAT, "a format without metadata takes no protection information", async (t) => {
  const { formats, formatIndex } = await t.nvme.identifyNamespace(t.disk.nsid);
  if (formats[formatIndex]?.metadataSize) throw new Skip("the namespace has metadata");
  await expectNvme("Format with type 1", format(t, formatIndex | PROTECTION_TYPE_1), ["InvalidFormat", "InvalidField"]);
});

check("bad-erase", BY_FNA, "an erase that is reserved, or that FNA leaves out, is refused", async (t) => {
  await t.disk.fill(0);
  for (const erase of [RESERVED_ERASE, ...(t.can.controller.formatCryptoErase ? [] : [SecureErase.Crypto])]) {
    await expectNvme(
      `Format with SES ${erase}`,
      formatWithErase(t, t.disk.nsid, erase),
      refusal("InvalidField", "InvalidFormat"),
    );
  }
  await t.disk.expectIntact(0);
});

check("bad-nsid", FORMAT, "an NSID above NN is refused, and erases nothing", async (t) => {
  await t.disk.fill(0);
  const nsid = Math.min(t.can.controller.maxNamespaceId + 1, ALL_NAMESPACES - 1);
  await expectNvme(`Format of NSID ${nsid}`, formatWithErase(t, nsid), BAD_NSID);
  await t.disk.expectIntact(0);
});

check("scope", BY_FNA, "a Format reaches the other namespaces if FNA says so, and only then", async (t) => {
  t.need("secondNamespace");
  const other = await t.addDisk();
  for (const [, erase] of formatErases(t)) {
    await other.fill(0);
    await formatWithErase(t, t.disk.nsid, erase);
    const isReached = reachesAll(t, erase);
    if (isReached === false) await other.expectIntact(0);
    if (isReached && erase !== SecureErase.None) await other.expectErased(0);
  }
});

check("all", BY_FNA, "NSID FFFFFFFFh erases every attached namespace, or FNA says that it is refused", async (t) => {
  const disks = [t.disk, ...(t.has("secondNamespace") ? [await t.addDisk()] : [])];
  for (const disk of disks) await disk.fill(0);
  const isTaken = await takesBroadcastFormat(t);
  const { noBroadcastFormat } = t.can.controller;
  if (noBroadcastFormat || isSince(t.can, 2, 0)) expectEqual("the Format succeeds", isTaken, !noBroadcastFormat);
  for (const disk of disks) await (isTaken ? disk.expectErased(0) : disk.expectIntact(0));
});
