// The NVM commands that a controller offers, each aimed at one block.

import { randomBytes } from "node:crypto";
import { SECURE_ERASE_SHIFT, SecureErase } from "../../nvme/spec/admin.js";
import type { NvmeCommand } from "../../nvme/spec/initiator.js";
import { blockDwords, copyRange, DATASET_DEALLOCATE, datasetRange } from "../../nvme/spec/io.js";
import { AdminOpcode, IoOpcode, opcodeName } from "../../nvme/spec/opcodes.js";
import type { Cells } from "../fixture/actor.js";
import type { Bounds, Disk } from "../fixture/disk.js";
import type { Fixture } from "../fixture/fixture.js";
import { expectNvme, Skip } from "../fixture/verdict.js";
import { READ_LOCKED, WRITE_LOCKED } from "./steps.js";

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
    if (access === "read" || name === "Copy") await expectNvme(`${name}, read-locked`, run(), "AccessDenied");
  }
  await lock(WRITE_LOCKED);
  for (const { name, access, run } of commands) {
    await expectNvme(`${name}, write-locked`, run(), access === "write" ? "AccessDenied" : "Success");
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

/** Erases the user data, and keeps the first namespace's block size. */
export async function formatWithErase(t: Fixture, nsid: number): Promise<void> {
  const { formatIndex } = await t.nvme.identifyNamespace(t.disk.nsid);
  const cdw10 = formatIndex | (SecureErase.UserData << SECURE_ERASE_SHIFT);
  await t.nvme.admin({ opcode: AdminOpcode.FormatNvm, nsid, cdw10 });
}
