// The NVM commands that a controller offers, each aimed at one block.

import { randomBytes } from "node:crypto";
import { sameFormatDword } from "../../host/nvme/metadata.js";
import { SanitizeAction, SECURE_ERASE_SHIFT, SecureErase } from "../../nvme/spec/admin.js";
import { Cns } from "../../nvme/spec/identify.js";
import type { NvmeCommand } from "../../nvme/spec/initiator.js";
import { blockDwords, copyRange, DATASET_DEALLOCATE, datasetRange } from "../../nvme/spec/io.js";
import { AdminOpcode, ALL_NAMESPACES, IoOpcode, opcodeName } from "../../nvme/spec/opcodes.js";
import { Status } from "../../nvme/spec/status.js";
import { nameOf } from "../../tcg/spec/names.js";
import type { Uid } from "../../tcg/spec/uid.js";
import type { Actor, Cells } from "../fixture/actor.js";
import type { Bounds, Disk } from "../fixture/disk.js";
import type { Fixture } from "../fixture/fixture.js";
import {
  DATA_PROTECTION_ERROR,
  INVALID_SECURITY_STATE,
  OTHER_INVALID_COMMAND_PARAMETER,
  PROTECTION_OR_PARAMETER,
} from "../fixture/interface-errors.js";
import { type AllowedNvme, expectNvme, nvmeStatusOf, Skip } from "../fixture/verdict.js";
import { READ_LOCKED, UNLOCKED, WRITE_LOCKED } from "./steps.js";

interface BlockCommand {
  readonly name: string;
  readonly access: "read" | "write";
  run(): Promise<unknown>;
}

/** Each of them reads or writes the first block of `zone`. A Copy has its other end in the same zone. */
export async function blockCommands(t: Fixture, disk: Disk, zone: number): Promise<BlockCommand[]> {
  const { controller } = t.can;
  const lba = disk.lbaOf(zone);
  const block = blockDwords(lba, 1);
  const same = await disk.read(lba);
  const discarded = datasetRange.encode({ lba, blocks: 1 });
  const source = copyRange.encode({ lba: lba + 1, blocks0Based: 0 });
  const all: [boolean, BlockCommand["access"], NvmeCommand][] = [
    [true, "read", { opcode: IoOpcode.Read, ...block, receive: disk.blockSize }],
    [controller.compare, "read", { opcode: IoOpcode.Compare, ...block, data: same }],
    [controller.verify, "read", { opcode: IoOpcode.Verify, ...block }],
    [true, "write", { opcode: IoOpcode.Write, ...block, data: randomBytes(disk.blockSize) }],
    [controller.writeZeroes, "write", { opcode: IoOpcode.WriteZeroes, ...block }],
    [controller.writeUncorrectable, "write", { opcode: IoOpcode.WriteUncorrectable, ...block }],
    [
      controller.datasetManagement,
      "write",
      { opcode: IoOpcode.DatasetManagement, cdw11: DATASET_DEALLOCATE, data: discarded },
    ],
    [controller.copy, "write", { opcode: IoOpcode.Copy, ...block, data: source }],
  ];
  return all
    .filter(([offered]) => offered)
    .map(([, access, command]) => ({
      name: opcodeName("io", command.opcode),
      access,
      run: () => t.nvme.io({ ...command, nsid: disk.nsid }),
    }));
}

/** A read lock refuses each command that reads, and a write lock each that writes. */
export async function expectEveryCommandLocked(
  t: Fixture,
  disk: Disk,
  zone: number,
  lock: (cells: Cells) => Promise<void>,
): Promise<void> {
  await disk.fill(zone);
  const commands = await blockCommands(t, disk, zone);
  await lock(READ_LOCKED);
  for (const { name, access, run } of commands) {
    if (access === "read" || name === "Copy") await expectNvme(`${name}, read-locked`, run(), DATA_PROTECTION_ERROR);
  }
  await lock(WRITE_LOCKED);
  for (const { name, access, run } of commands) {
    await expectNvme(`${name}, write-locked`, run(), access === "write" ? DATA_PROTECTION_ERROR : "Success");
  }
  await disk.expectIntact(zone);
}

export function needGrid({ grid }: Disk): void {
  if (grid.step === 1) throw new Skip("the drive requires no alignment of ranges");
}

/** Every way to overlap zones 2 and 3. */
export function overlapping(disk: Disk): Bounds[] {
  return [disk.zones(1, 2), disk.zones(3, 2), disk.zones(2, 2), disk.zones(3), disk.zones(1, 4)];
}

/** The secure erase settings that Format takes, by name. */
export function formatErases({ can }: Fixture): [name: string, setting: number][] {
  return Object.entries(SecureErase).filter(([name]) => name !== "Crypto" || can.controller.formatCryptoErase);
}

/** Keeps the first namespace's format. */
export async function formatWithErase(t: Fixture, nsid: number, erase: number = SecureErase.UserData): Promise<void> {
  const format = sameFormatDword(await t.nvme.identify(Cns.Namespace, t.disk.nsid));
  await t.nvme.admin({ opcode: AdminOpcode.FormatNvm, nsid, cdw10: format | (erase << SECURE_ERASE_SHIFT) });
}

/** Tries it, since a drive before NVMe 2.0 has no bit that says so. */
export async function takesBroadcastFormat(t: Fixture): Promise<boolean> {
  return (await nvmeStatusOf(formatWithErase(t, ALL_NAMESPACES))) === Status.Success;
}

/** Whether a Format of one namespace reaches the others. Undefined where the two bits of FNA leave that open. */
export function reachesAll({ can: { controller } }: Fixture, erase: number): boolean | undefined {
  if (erase === SecureErase.None) return controller.formatAffectsAll;
  return controller.eraseAffectsAll || (controller.formatAffectsAll ? undefined : false);
}

/** The size of another format without metadata, if the drive has one. */
export async function otherBlockSize(t: Fixture): Promise<number | undefined> {
  const { formats, formatCount0Based } = await t.nvme.identifyNamespace(t.disk.nsid);
  const plain = formats.slice(0, formatCount0Based + 1).filter((format) => format.metadataSize === 0);
  return plain.map((format) => 2 ** format.blockSizeLog2).find((size) => size !== t.disk.blockSize && size >= 512);
}

/** A command over the boundary in front of `zone`, between unlocked ranges, does as Level 0 says. */
export async function expectCrossing(t: Fixture, zone: number): Promise<void> {
  await t.disk.fill(zone - 1, zone);
  const allowed = t.ssc.descriptor.rangeCrossingRefused ? OTHER_INVALID_COMMAND_PARAMETER : "Success";
  await expectNvme("a write across the boundary", t.disk.write(t.disk.lbaOf(zone) - 1, 2), allowed);
  await expectNvme("a read across the boundary", t.disk.read(t.disk.lbaOf(zone) - 1, 2), allowed);
  await t.disk.expectIntact(zone - 1, zone);
}

/** A drive that crosses no ranges may give that as its reason. */
export function partlyLocked(t: Fixture): AllowedNvme {
  return t.ssc.descriptor.rangeCrossingRefused ? PROTECTION_OR_PARAMETER : DATA_PROTECTION_ERROR;
}

/** Bounds with the start or the end off the disk's grid. */
export function offTheGrid(disk: Disk): Bounds[] {
  needGrid(disk);
  const { RangeStart, RangeLength } = disk.zones(1);
  return [
    { RangeStart: RangeStart + 1, RangeLength },
    { RangeStart, RangeLength: RangeLength + 1 },
    { RangeStart: 0, RangeLength: RangeStart + 1 },
  ];
}

/** The last zones that fit, and the same with one more. */
export function atTheEnd(disk: Disk): { fitting: Bounds; beyond: Bounds } {
  const { origin, step } = disk.grid;
  const end = origin + Math.floor((disk.blocks - origin) / step) * step;
  const RangeStart = end - disk.zoneSize;
  return {
    fitting: { RangeStart, RangeLength: disk.zoneSize },
    beyond: { RangeStart, RangeLength: disk.zoneSize + step },
  };
}

/** Every kind of Format is refused while the object is write-locked. */
export async function expectFormatStoppedBy(t: Fixture, admin: Actor, object: Uid): Promise<void> {
  await admin.set(object, WRITE_LOCKED);
  for (const [name, erase] of formatErases(t)) {
    const step = `Format NVM (${name}) with ${nameOf(object)} locked`;
    await expectNvme(step, formatWithErase(t, t.disk.nsid, erase), INVALID_SECURITY_STATE);
  }
  await admin.set(object, UNLOCKED);
}

export function sanitize(t: Fixture): Promise<unknown> {
  const cdw10 = t.can.controller.sanitizeCryptoErase ? SanitizeAction.CryptoErase : SanitizeAction.BlockErase;
  return t.nvme.admin({ opcode: AdminOpcode.Sanitize, cdw10 });
}
