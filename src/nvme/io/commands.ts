import { gather } from "../../media/data-buffer.js";
import type { Pending } from "../../media/media.js";
import { checkField, type Footprint, type IoCall, type IoCommand } from "../command-row.js";
import type { Device } from "../device.js";
import { NvmeError } from "../error.js";
import { MAX_COPY_RANGES } from "../limits.js";
import type { Request } from "../ports.js";
import { type BlockRange, chunksOf, scratchData } from "../scratch.js";
import { blockCount, copyRange, DATASET_DEALLOCATE, datasetRange, startingLba } from "../spec/io.js";
import { Effect } from "../spec/logs.js";
import { IoOpcode } from "../spec/opcodes.js";

const NONE: readonly BlockRange[] = [];
const NOTHING: Footprint = { reads: NONE, writes: NONE };

function reading({ command }: Request): Footprint {
  return { reads: [{ lba: startingLba(command), blocks: blockCount(command) }], writes: NONE };
}

function writing({ command }: Request): Footprint {
  return { reads: NONE, writes: [{ lba: startingLba(command), blocks: blockCount(command) }] };
}

function only(ranges: readonly BlockRange[]): BlockRange {
  return ranges[0] as BlockRange;
}

function gatherList<T>(
  { data }: Request,
  count: number,
  entry: { size: number; decode(b: Buffer, at: number): T },
): T[] {
  const bytes = gather(data, count * entry.size);
  return Array.from({ length: count }, (_, index) => entry.decode(bytes, index * entry.size));
}

/** Reads a range into the drive's own memory, under the view that the command was admitted with. */
type Fetch = (range: BlockRange) => Promise<Buffer>;

function withScratch({ device, namespace, request }: IoCall, work: (fetch: Fetch) => Promise<void>): Promise<void> {
  const { media, view, blockSize } = namespace;
  return device.scratchTurns.run(() =>
    work(async ({ lba, blocks }) => {
      if (request.abandoned) throw new NvmeError("AbortedQueueDeletion", "its queue is gone");
      const bytes = Buffer.alloc(blocks * blockSize);
      await media.read(view, lba, blocks, scratchData(bytes));
      return bytes;
    }),
  );
}

/** The most blocks that one Copy moves, and that one of its ranges holds. */
export function maxCopyBlocks({ profile }: Device, blockSize: number): number {
  return profile.nvme.maxTransferSize / blockSize;
}

const flush: IoCommand = {
  opcode: IoOpcode.Flush,
  broadcasts: true,
  footprint: () => NOTHING,
  // A protected namespace was flushed as it became so.
  run: ({ namespace }) => (namespace.writeProtected ? undefined : namespace.media.flush()),
};

const read: IoCommand = {
  opcode: IoOpcode.Read,
  transfers: true,
  footprint: reading,
  run({ device, namespace, request, reads }): Pending {
    const { lba, blocks } = only(reads);
    device.health.countRead(1, blocks * namespace.blockSize);
    return namespace.media.read(namespace.view, lba, blocks, request.data);
  },
};

const write: IoCommand = {
  opcode: IoOpcode.Write,
  effects: Effect.BlockContent,
  transfers: true,
  footprint: writing,
  run({ device, namespace, request, writes }): Pending {
    const { lba, blocks } = only(writes);
    device.health.countWrite(1, blocks * namespace.blockSize);
    return namespace.media.write(namespace.view, lba, blocks, request.data);
  },
};

const writeUncorrectable: IoCommand = {
  opcode: IoOpcode.WriteUncorrectable,
  effects: Effect.BlockContent,
  spoils: true,
  footprint: writing,
  run: () => undefined,
};

const writeZeroes: IoCommand = {
  opcode: IoOpcode.WriteZeroes,
  effects: Effect.BlockContent,
  footprint: writing,
  run: ({ namespace, writes }) => namespace.media.deallocate(only(writes).lba, only(writes).blocks),
};

const datasetManagement: IoCommand = {
  opcode: IoOpcode.DatasetManagement,
  effects: Effect.BlockContent,
  footprint(request): Footprint {
    // The other attributes are hints.
    if (!(request.command.cdw11 & DATASET_DEALLOCATE)) return NOTHING;
    const ranges = gatherList(request, (request.command.cdw10 & 0xff) + 1, datasetRange);
    return { reads: NONE, writes: ranges.filter(({ blocks }) => blocks > 0) };
  },
  async run({ namespace, writes }): Promise<void> {
    for (const { lba, blocks } of writes) await namespace.media.deallocate(lba, blocks);
  },
};

const compare: IoCommand = {
  opcode: IoOpcode.Compare,
  transfers: true,
  footprint: reading,
  run(call): Pending {
    const range = only(call.reads);
    call.device.health.countRead(1, range.blocks * call.namespace.blockSize);
    return withScratch(call, async (fetch) => {
      const stored = await fetch(range);
      if (!stored.equals(gather(call.request.data, stored.length))) {
        throw new NvmeError("CompareFailure", "the blocks differ from the data sent", range.lba);
      }
    });
  },
};

const verify: IoCommand = {
  opcode: IoOpcode.Verify,
  footprint: reading,
  run(call): Pending {
    const range = only(call.reads);
    const { blockSize } = call.namespace;
    call.device.health.countRead(0, range.blocks * blockSize);
    return withScratch(call, async (fetch) => {
      for await (const chunk of chunksOf(range, blockSize)) await fetch(chunk);
    });
  },
};

const copy: IoCommand = {
  opcode: IoOpcode.Copy,
  effects: Effect.BlockContent,
  footprint(request): Footprint {
    const { command } = request;
    checkField((command.cdw12 & 0xf00) === 0, "source ranges have format 0 only");
    const entries = gatherList(request, (command.cdw12 & 0xff) + 1, copyRange);
    const reads = entries.map(({ lba, blocks0Based }) => ({ lba, blocks: blocks0Based + 1 }));
    return {
      reads,
      writes: [{ lba: startingLba(command), blocks: reads.reduce((sum, { blocks }) => sum + blocks, 0) }],
    };
  },
  check({ device, namespace, reads, writes }): void {
    const limit = maxCopyBlocks(device, namespace.blockSize);
    if (reads.length > MAX_COPY_RANGES || only(writes).blocks > limit) {
      throw new NvmeError("SizeLimitExceeded", `a copy takes at most ${MAX_COPY_RANGES} ranges and ${limit} blocks`);
    }
  },
  run(call): Pending {
    const { media, view } = call.namespace;
    const { lba, blocks } = only(call.writes);
    call.device.health.countRead(1, 0);
    call.device.health.countWrite(1, 0);
    // All is read before any is written, so the ranges may overlap.
    return withScratch(call, async (fetch) => {
      const pieces: Buffer[] = [];
      for (const range of call.reads) pieces.push(await fetch(range));
      await media.write(view, lba, blocks, scratchData(Buffer.concat(pieces)));
    });
  },
};

export const IO_COMMANDS: readonly IoCommand[] = [
  flush,
  write,
  read,
  writeUncorrectable,
  compare,
  writeZeroes,
  datasetManagement,
  verify,
  copy,
];
