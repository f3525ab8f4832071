// The I/O commands that ONCS announces.
import { randomBytes } from "node:crypto";
import type { NvmeCommand } from "../../../nvme/spec/initiator.js";
import {
  blockDwords,
  copyRange,
  DATASET_DEALLOCATE,
  datasetRange,
  MAX_DATASET_RANGES,
  WRITE_ZEROES_DEALLOCATE,
} from "../../../nvme/spec/io.js";
import { IoOpcode } from "../../../nvme/spec/opcodes.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectNvme, expectThat, Skip } from "../../fixture/verdict.js";
import { expectBlocks, offers } from "./steps.js";

export const optionalIoCases = group("nvme/io");
const { check } = optionalIoCases;

const COPY = offers("copy", "Copy");
const DATASET = offers("datasetManagement", "Dataset Management");
const BLOCKS = 32;

/** Writes the first blocks, and gives them one by one. */
async function writeBlocks(t: Fixture): Promise<Buffer[]> {
  const blocks = Array.from({ length: BLOCKS }, () => randomBytes(t.disk.blockSize));
  await t.nvme.write(t.disk, 0, Buffer.concat(blocks));
  return blocks;
}

function send(t: Fixture, command: NvmeCommand): Promise<unknown> {
  return t.nvme.io({ ...command, nsid: t.disk.nsid });
}

function copy(t: Fixture, to: number, ...ranges: [lba: number, blocks: number][]): Promise<unknown> {
  const data = Buffer.concat(ranges.map(([lba, blocks]) => copyRange.encode({ lba, blocks0Based: blocks - 1 })));
  return send(t, { opcode: IoOpcode.Copy, ...blockDwords(to, ranges.length), data });
}

check("compare", "NVMe Compare", "Compare succeeds on equal data, and fails on one wrong bit", async (t) => {
  t.need(offers("compare", "Compare"));
  const blocks = await writeBlocks(t);
  const data = Buffer.concat(blocks.slice(1, 4));
  const compare = (): Promise<unknown> => send(t, { opcode: IoOpcode.Compare, ...blockDwords(1, 3), data });
  await expectNvme("Compare of equal data", compare(), "Success");
  data.writeUInt8(data.readUInt8(data.length - 1) ^ 1, data.length - 1);
  await expectNvme("Compare with the last bit changed", compare(), "CompareFailure");
  await expectBlocks(t, 0, Buffer.concat(blocks));
});

check(
  "write-zeroes",
  "NVMe Write Zeroes",
  "just the blocks named read as zeros, with Deallocate or without",
  async (t) => {
    t.need(offers("writeZeroes", "Write Zeroes"));
    for (const flag of [0, WRITE_ZEROES_DEALLOCATE]) {
      const blocks = await writeBlocks(t);
      await send(t, { opcode: IoOpcode.WriteZeroes, cdw10: 7, cdw12: 1 | flag });
      await expectBlocks(t, 0, Buffer.concat(blocks.fill(Buffer.alloc(t.disk.blockSize), 7, 9)));
    }
  },
);

check(
  "deallocate",
  "NVMe Dataset Management, NVMe Identify Namespace",
  "only the blocks named change, as DLFEAT says",
  async (t) => {
    t.need(DATASET);
    const blocks = await writeBlocks(t);
    const data = Buffer.concat([
      datasetRange.encode({ lba: 8, blocks: 8 }),
      datasetRange.encode({ lba: 20, blocks: 1 }),
    ]);
    await send(t, { opcode: IoOpcode.DatasetManagement, cdw10: 1, cdw11: DATASET_DEALLOCATE, data });
    const { deallocatedReadsZeros } = await t.nvme.identifyNamespace(t.disk.nsid);
    for (const lba of [8, 9, 10, 11, 12, 13, 14, 15, 20]) {
      const now = await t.disk.read(lba);
      // The command is advice, so a block may keep its data.
      const isAllowed = blocks[lba]?.equals(now) || now.every((byte) => byte === 0);
      if (deallocatedReadsZeros) expectThat(`LBA ${lba}`, now, "zeros, or its old data", isAllowed);
      blocks[lba] = now;
    }
    await expectBlocks(t, 0, Buffer.concat(blocks));
  },
);

check("hints", "NVMe Dataset Management", "without Deallocate, no block changes", async (t) => {
  t.need(DATASET);
  const blocks = await writeBlocks(t);
  await send(t, { opcode: IoOpcode.DatasetManagement, data: datasetRange.encode({ lba: 0, blocks: BLOCKS }) });
  await expectBlocks(t, 0, Buffer.concat(blocks));
});

check(
  "uncorrectable",
  "NVMe Write Uncorrectable, NVMe Verify",
  "the block fails Read and Verify until it is written",
  async (t) => {
    t.need(offers("writeUncorrectable", "Write Uncorrectable"));
    await writeBlocks(t);
    t.afterwards(() => writeBlocks(t));
    await send(t, { opcode: IoOpcode.WriteUncorrectable, ...blockDwords(8, 1) });
    await expectNvme("a read of the block", t.disk.read(8), "UnrecoveredReadError");
    if (t.can.controller.verify) {
      await expectNvme(
        "Verify across it",
        send(t, { opcode: IoOpcode.Verify, ...blockDwords(7, 3) }),
        "UnrecoveredReadError",
      );
    }
    await expectNvme("a read of the block before it", t.disk.read(7), "Success");
    await t.disk.write(8);
    await t.disk.expectBlock(8, "intact");
  },
);

check("copy", "NVMe Copy", "the ranges land one after the other, in their order", async (t) => {
  t.need(COPY);
  const { maxCopyRanges0Based, maxCopyRangeBlocks, maxCopyBlocks } = await t.nvme.identifyNamespace(t.disk.nsid);
  if (maxCopyRanges0Based < 1 || maxCopyRangeBlocks < 2 || maxCopyBlocks < 3)
    throw new Skip("Copy's limits are too low");
  const blocks = await writeBlocks(t);
  await copy(t, 20, [9, 2], [3, 1]);
  blocks.splice(20, 3, ...blocks.slice(9, 11), ...blocks.slice(3, 4));
  await expectBlocks(t, 0, Buffer.concat(blocks));
});

check(
  "copy-limits",
  "NVMe Copy, NVMe Identify Namespace",
  "Copy stays within the namespace, MSRC and MSSRL",
  async (t) => {
    t.need(COPY);
    const { maxCopyRanges0Based, maxCopyRangeBlocks } = await t.nvme.identifyNamespace(t.disk.nsid);
    expectEqual("MSSRL is above 0", maxCopyRangeBlocks > 0, true);
    await expectNvme("Copy from beyond the end", copy(t, 0, [t.disk.blocks, 1]), "LbaOutOfRange");
    await expectNvme("Copy to beyond the end", copy(t, t.disk.blocks, [0, 1]), "LbaOutOfRange");
    const [ranges, blocks] = [maxCopyRanges0Based + 2, maxCopyRangeBlocks + 1];
    if (ranges <= MAX_DATASET_RANGES) {
      const many = Array.from({ length: ranges }, (): [number, number] => [0, 1]);
      await expectNvme(`Copy of ${ranges} ranges`, copy(t, 1, ...many), "SizeLimitExceeded");
    }
    if (2 * blocks <= t.disk.blocks)
      await expectNvme(`Copy of ${blocks} blocks`, copy(t, blocks, [0, blocks]), "SizeLimitExceeded");
  },
);
