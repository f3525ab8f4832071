import { gather } from "../../media/data-buffer.js";
import type { Pending } from "../../media/media.js";
import type { Layout } from "../../support/layout.js";
import { type BlockRange, chunksOf, type Footprint, ownData } from "../block-range.js";
import { checkField, type IoCommand } from "../command-row.js";
import type { Device } from "../device.js";
import { NvmeError } from "../error.js";
import { MAX_COPY_RANGES } from "../limits.js";
import type { Namespace } from "../namespace.js";
import type { Request } from "../ports.js";
import { blockCount, copyRange, DATASET_DEALLOCATE, datasetRange, startingLba } from "../spec/io.js";
import { Effect } from "../spec/logs.js";
import { IoOpcode } from "../spec/opcodes.js";
import { refuseIfAbandoned } from "./admission.js";
import { NO_BLOCKS, namedRange } from "./footprint.js";

function gatherList<T>({ data }: Request, count: number, entry: Layout<T>): T[] {
  const bytes = gather(data, count * entry.size);
  return Array.from({ length: count }, (_, index) => entry.decode(bytes, index * entry.size));
}

/** Reads ranges into the drive's own memory, under the view that the command was admitted with, and lends them to `use`. */
type Fetch = (ranges: readonly BlockRange[], use?: (bytes: Buffer) => Pending) => Promise<void>;

function fetcher(device: Device, { media, view, blockSize }: Namespace, request: Request): Fetch {
  return (ranges, use) =>
    device.bufferTurns.run(async () => {
      refuseIfAbandoned(request);
      const bytes = Buffer.alloc(totalBlocks(ranges) * blockSize);
      let offset = 0;
      for (const { lba, blocks } of ranges) {
        await media.read(view, lba, blocks, ownData(bytes.subarray(offset)));
        offset += blocks * blockSize;
      }
      await use?.(bytes);
    });
}

export function totalBlocks(ranges: readonly BlockRange[]): number {
  return ranges.reduce((sum, { blocks }) => sum + blocks, 0);
}

/** The most blocks that one Copy moves, and that one of its ranges holds. */
export function maxCopyBlocks({ profile }: Device, blockSize: number): number {
  return profile.nvme.maxTransferSize / blockSize;
}

const flush: IoCommand = {
  opcode: IoOpcode.Flush,
  broadcasts: true,
  // A read-only namespace was flushed as it became so.
  run: (_device, namespace) => (namespace.readOnly ? undefined : namespace.media.flush()),
};

export const read: IoCommand = {
  opcode: IoOpcode.Read,
  access: "read",
  getsZeros: true,
  transfers: true,
  run({ health }, namespace, { command, data }): Pending {
    const { media, view, blockSize } = namespace;
    health.countRead(namespace, 1, blockCount(command) * blockSize);
    return media.read(view, startingLba(command), blockCount(command), data);
  },
};

export const write: IoCommand = {
  opcode: IoOpcode.Write,
  effects: Effect.BlockContent,
  access: "write",
  transfers: true,
  run({ health }, namespace, { command, data }): Pending {
    const { media, view, blockSize } = namespace;
    health.countWrite(namespace, 1, blockCount(command) * blockSize);
    return media.write(view, startingLba(command), blockCount(command), data);
  },
};

const writeUncorrectable: IoCommand = {
  opcode: IoOpcode.WriteUncorrectable,
  effects: Effect.BlockContent,
  access: "write",
  spoils: true,
  run: () => undefined,
};

export const writeZeroes: IoCommand = {
  opcode: IoOpcode.WriteZeroes,
  effects: Effect.BlockContent,
  access: "write",
  run: (_device, { media }, { command }) => media.deallocate(startingLba(command), blockCount(command)),
};

const datasetManagement: IoCommand = {
  opcode: IoOpcode.DatasetManagement,
  effects: Effect.BlockContent,
  list(request): Footprint {
    // The other attributes are hints.
    if (!(request.command.cdw11 & DATASET_DEALLOCATE)) return NO_BLOCKS;
    const ranges = gatherList(request, (request.command.cdw10 & 0xff) + 1, datasetRange);
    return { reads: [], writes: ranges.filter(({ blocks }) => blocks > 0) };
  },
  async run(_device, { media }, request, { writes }): Promise<void> {
    for (const { lba, blocks } of writes) {
      refuseIfAbandoned(request);
      await media.deallocate(lba, blocks);
    }
  },
};

export const compare: IoCommand = {
  opcode: IoOpcode.Compare,
  access: "read",
  transfers: true,
  run(device, namespace, request): Pending {
    const range = namedRange(request);
    const fetch = fetcher(device, namespace, request);
    device.health.countRead(namespace, 1, range.blocks * namespace.blockSize);
    return fetch([range], (stored) => {
      if (stored.equals(gather(request.data, stored.length))) return undefined;
      throw new NvmeError("CompareFailure", "the blocks differ from the data sent", { lba: range.lba });
    });
  },
};

export const verify: IoCommand = {
  opcode: IoOpcode.Verify,
  access: "read",
  async run(device, namespace, request): Promise<void> {
    const range = namedRange(request);
    const fetch = fetcher(device, namespace, request);
    device.health.countRead(namespace, 0, range.blocks * namespace.blockSize);
    for await (const chunk of chunksOf(range, namespace.blockSize)) await fetch([chunk]);
  },
};

export const copy: IoCommand = {
  opcode: IoOpcode.Copy,
  effects: Effect.BlockContent,
  list(request): Footprint {
    const { command } = request;
    checkField((command.cdw12 & 0xf00) === 0, "source ranges have format 0 only");
    const entries = gatherList(request, (command.cdw12 & 0xff) + 1, copyRange);
    const reads = entries.map(({ lba, blocks0Based }) => ({ lba, blocks: blocks0Based + 1 }));
    return { reads, writes: [{ lba: startingLba(command), blocks: totalBlocks(reads) }] };
  },
  check(device, { blockSize }, { reads }): void {
    const limit = maxCopyBlocks(device, blockSize);
    if (reads.length > MAX_COPY_RANGES || totalBlocks(reads) > limit) {
      throw new NvmeError("SizeLimitExceeded", `a copy takes at most ${MAX_COPY_RANGES} ranges and ${limit} blocks`);
    }
  },
  run(device, namespace, request, { reads }): Pending {
    const { media, view } = namespace;
    const fetch = fetcher(device, namespace, request);
    device.health.countRead(namespace, 1, 0);
    device.health.countWrite(namespace, 1, 0);
    // All is read before any is written, so the ranges may overlap.
    return fetch(reads, (bytes) =>
      media.write(view, startingLba(request.command), totalBlocks(reads), {
        map() {
          refuseIfAbandoned(request);
          return [bytes];
        },
      }),
    );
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
