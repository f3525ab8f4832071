// Read, Write and Flush.
import { randomBytes } from "node:crypto";
import type { NvmeCommand } from "../../../nvme/spec/initiator.js";
import { blockDwords, FORCE_UNIT_ACCESS } from "../../../nvme/spec/io.js";
import { ALL_NAMESPACES, IoOpcode, opcodeName } from "../../../nvme/spec/opcodes.js";
import { PAGE_SIZE } from "../../../nvme/spec/registers.js";
import { MiB } from "../../../support/size.js";
import { hex } from "../../../support/text.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectNvme, Skip } from "../../fixture/verdict.js";
import { dropMetadata } from "./metadata-steps.js";
import { BAD_NSID, expectBlocks, ifCarried } from "./steps.js";

export const ioCases = group("nvme/io");
const { check } = ioCases;

const READ_WRITE = "NVMe Read, NVMe Write";
const FLUSH = "NVMe Flush";
const LARGEST_TRIED = 4 * MiB;
const FLUSH_ALL = { Refused: 2, Taken: 3 } as const;
const LAST_DWORD = 0xffffffff;

/** The commands that name blocks by SLBA and NLB, as far as the drive has them. */
function rangeCommands(t: Fixture, blocks: number): NvmeCommand[] {
  const { controller } = t.can;
  const [nsid, length] = [t.disk.nsid, blocks * t.disk.blockSize];
  const all: [boolean, NvmeCommand][] = [
    [true, { opcode: IoOpcode.Read, receive: length }],
    [true, { opcode: IoOpcode.Write, data: Buffer.alloc(length) }],
    [controller.compare, { opcode: IoOpcode.Compare, data: Buffer.alloc(length) }],
    [controller.verify, { opcode: IoOpcode.Verify }],
    [controller.writeZeroes, { opcode: IoOpcode.WriteZeroes }],
  ];
  return all.flatMap(([offered, command]) => (offered ? { ...command, nsid, cdw12: blocks - 1 } : []));
}

check("round-trip", READ_WRITE, "what is written comes back, and its neighbours stay", async (t) => {
  const largest = Math.max(1, Math.floor((await t.nvme.maxTransfer()) / t.disk.blockSize));
  for (const blocks of [1, 2, 9, largest]) {
    const around = randomBytes((blocks + 2) * t.disk.blockSize);
    await t.nvme.write(t.disk, 2, around);
    const data = randomBytes(blocks * t.disk.blockSize);
    await t.nvme.write(t.disk, 3, data);
    data.copy(around, t.disk.blockSize);
    await expectBlocks(t, 2, around);
  }
});

check("ends", `${READ_WRITE}, NVMe Identify Namespace`, "the first and the last block of NSZE hold data", async (t) => {
  const ends = [0, t.disk.blocks - 1];
  for (const lba of ends) await t.disk.write(lba);
  for (const lba of ends) await t.disk.expectBlock(lba, "intact");
});

check("many", READ_WRITE, "commands that are outstanding together each get their own data", async (t) => {
  const lbas = Array.from({ length: 40 }, (_, index) => 3 * index);
  // All must have ended before the case does.
  const all = async (work: (lba: number) => Promise<void>): Promise<void> => {
    for (const result of await Promise.allSettled(lbas.map(work)))
      if (result.status === "rejected") throw result.reason;
  };
  await all((lba) => t.disk.write(lba));
  await all((lba) => t.disk.expectBlock(lba, "intact"));
});

check("out-of-range", `NVMe Status codes, ${READ_WRITE}`, "blocks beyond NSZE are LBA Out of Range", async (t) => {
  for (const [lba, blocks] of [
    [t.disk.blocks, 1],
    [t.disk.blocks - 1, 2],
  ] as const) {
    for (const command of rangeCommands(t, blocks)) {
      const step = `${opcodeName("io", command.opcode)} of ${blocks} from LBA ${lba}`;
      await expectNvme(step, t.nvme.io({ ...command, ...blockDwords(lba, blocks) }), "LbaOutOfRange");
    }
  }
});

check("high-lba", `NVMe Status codes, ${READ_WRITE}`, "all 64 bits of SLBA count, and do not wrap", async (t) => {
  for (const [cdw10, cdw11] of [
    [0, 0x10000],
    [LAST_DWORD, LAST_DWORD],
  ] as const) {
    for (const command of rangeCommands(t, 2)) {
      const step = `${opcodeName("io", command.opcode)} from LBA ${hex(cdw11)}${hex(cdw10, 8)}h`;
      await expectNvme(step, t.nvme.io({ ...command, cdw10, cdw11 }), "LbaOutOfRange");
    }
  }
});

check(
  "max-transfer",
  "NVMe Identify Controller, NVMe Read",
  "a read of MDTS works, and one beyond it is refused",
  async (t) => {
    await dropMetadata(t);
    const { maxTransfer } = t.can.controller;
    const { nsid, blockSize } = t.disk;
    const limit = PAGE_SIZE * 2 ** maxTransfer;
    if (maxTransfer === 0 || limit > LARGEST_TRIED) throw new Skip("MDTS is unlimited, or above 4 MiB");
    if (limit >= ((await t.initiator.maxTransfer?.()) ?? Infinity))
      throw new Skip("the connection carries no more than MDTS");
    const read = (length: number): Promise<unknown> =>
      t.nvme.io({ opcode: IoOpcode.Read, nsid, ...blockDwords(0, length / blockSize), receive: length });
    await expectNvme(`a read of ${limit} bytes`, read(limit), "Success");
    await expectNvme("a read of one more block", read(limit + blockSize), "InvalidField");
  },
);

check("bad-nsid", "NVMe Status codes, NVMe Read", "a read needs the NSID of one attached namespace", async (t) => {
  const { maxNamespaceId } = t.can.controller;
  const attached = await t.nvme.namespaceIds("attached");
  for (const nsid of [0, maxNamespaceId, maxNamespaceId + 1, ALL_NAMESPACES].filter((one) => !attached.includes(one))) {
    const reading = ifCarried(t.nvme.io({ opcode: IoOpcode.Read, nsid, receive: t.disk.blockSize }));
    await expectNvme(`a read of NSID ${hex(nsid)}h`, reading, BAD_NSID);
  }
});

check("flush", FLUSH, "Flush works, and what it covers outlives a power loss", async (t) => {
  await t.disk.fill(0, 1);
  await expectNvme("Flush", t.nvme.flush(t.disk.nsid), "Success");
  if (t.has("powerCycle")) await t.powerLoss();
  await t.disk.expectIntact(0, 1);
});

check("flush-all", `${FLUSH}, NVMe Identify Controller`, "Flush takes NSID FFFFFFFFh as VWC says", async (t) => {
  const { flushAll } = t.can.controller;
  if (flushAll < FLUSH_ALL.Refused) throw new Skip("VWC does not say whether Flush takes all namespaces");
  const allowed = flushAll === FLUSH_ALL.Taken ? "Success" : BAD_NSID;
  await expectNvme("Flush of all", ifCarried(t.nvme.flush(ALL_NAMESPACES)), allowed);
});

check("force-unit-access", "NVMe Write", "a write with FUA outlives a power loss", async (t) => {
  const { nsid, blockSize } = t.disk;
  const data = randomBytes(blockSize);
  await t.nvme.io({ opcode: IoOpcode.Write, nsid, cdw12: FORCE_UNIT_ACCESS, data });
  if (t.has("powerCycle")) await t.powerLoss();
  const read = await t.nvme.io({ opcode: IoOpcode.Read, nsid, cdw12: FORCE_UNIT_ACCESS, receive: blockSize });
  expectEqual("a read of LBA 0 with FUA", read.data, data);
});

check("reset", "NVMe Controller Level Reset", "completed writes outlive a controller reset", async (t) => {
  await t.disk.fill(0, 1);
  await t.resetController();
  await t.disk.expectIntact(0, 1);
});
