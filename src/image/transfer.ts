import { type FileHandle, open } from "node:fs/promises";
import type { Stretch } from "../files/folder.js";
import { dataStretches, withFile, writeAll } from "../files/sparse-copy.js";
import type { Namespace, NvmeClient } from "../host/nvme/client.js";
import { DATASET_DEALLOCATE, datasetRange, MAX_DATASET_RANGES } from "../nvme/spec/io.js";
import { IoOpcode } from "../nvme/spec/opcodes.js";
import { UserError } from "../support/errors.js";
import type { Progress } from "../support/progress.js";
import { formatSize, KiB, MiB } from "../support/size.js";

const CHUNK_SIZE = MiB;
/** Zeros are left out in steps of this size, a whole number of blocks in every format. */
const HOLE_SIZE = 4 * KiB;
const ZEROS = Buffer.alloc(HOLE_SIZE);
const MOST_BLOCKS_PER_RANGE = 2 ** 32 - 1;

/** Puts a raw image at the start of a namespace. Its zeros become deallocated blocks. */
export function importRaw(nvme: NvmeClient, namespace: Namespace, image: string, progress: Progress): Promise<void> {
  return withFile(open(image, "r"), async (file) => {
    const { nsid, blockSize, blocks } = namespace;
    const { size } = await file.stat();
    if (size > blocks * blockSize) {
      throw new UserError(
        `the image (${formatSize(size)}) is larger than namespace ${nsid} (${formatSize(blocks * blockSize)}); import it into a new folder`,
      );
    }
    // First, and whole: a lock or write protection anywhere under the image then refuses it before anything is lost.
    await deallocateStart(nvme, nsid, Math.ceil(size / blockSize));
    for (const { start, end } of chunksOf([...dataStretches(file.fd)], blockSize, progress)) {
      const chunk = await readPadded(file, start, end);
      for (const run of nonZeroRuns(chunk)) {
        await nvme.write(namespace, (start + run.start) / blockSize, chunk.subarray(run.start, run.end));
      }
    }
    await nvme.flush(nsid);
  });
}

/** Writes a namespace to a new raw image. `written` covers every byte that may be other than zero. */
export function exportRaw(
  nvme: NvmeClient,
  namespace: Namespace,
  written: readonly Stretch[],
  image: string,
  progress: Progress,
): Promise<void> {
  return withFile(open(image, "wx"), async (file) => {
    const { blockSize, blocks } = namespace;
    await file.truncate(blocks * blockSize);
    for (const { start, end } of chunksOf(written, blockSize, progress)) {
      const chunk = await nvme.read(namespace, start / blockSize, (end - start) / blockSize);
      for (const run of nonZeroRuns(chunk)) await writeAll(file, chunk.subarray(run.start, run.end), start + run.start);
    }
    await file.sync();
  });
}

async function deallocateStart(nvme: NvmeClient, nsid: number, blocks: number): Promise<void> {
  const ranges: Buffer[] = [];
  for (let lba = 0; lba < blocks; lba += MOST_BLOCKS_PER_RANGE) {
    ranges.push(datasetRange.encode({ lba, blocks: Math.min(MOST_BLOCKS_PER_RANGE, blocks - lba) }));
  }
  while (ranges.length > 0) {
    const batch = ranges.splice(0, MAX_DATASET_RANGES);
    const dwords = { cdw10: batch.length - 1, cdw11: DATASET_DEALLOCATE };
    await nvme.io({ opcode: IoOpcode.DatasetManagement, nsid, ...dwords, data: Buffer.concat(batch) });
  }
}

/** Cuts stretches into chunks of whole blocks, and reports each when the next is asked for. */
function* chunksOf(stretches: readonly Stretch[], blockSize: number, progress: Progress): Generator<Stretch> {
  const aligned = stretches.map(({ start, end }) => ({
    start: Math.floor(start / blockSize) * blockSize,
    end: Math.ceil(end / blockSize) * blockSize,
  }));
  const total = aligned.reduce((sum, { start, end }) => sum + end - start, 0);
  let done = 0;
  for (const stretch of aligned) {
    for (let start = stretch.start; start < stretch.end; start += CHUNK_SIZE) {
      const end = Math.min(stretch.end, start + CHUNK_SIZE);
      yield { start, end };
      done += end - start;
      progress.update(done, total);
    }
  }
}

async function readPadded(file: FileHandle, start: number, end: number): Promise<Buffer> {
  const chunk = Buffer.alloc(end - start);
  await file.read(chunk, 0, chunk.length, start);
  return chunk;
}

function* nonZeroRuns(chunk: Buffer): Generator<Stretch> {
  let start: number | undefined;
  for (let offset = 0; offset < chunk.length; offset += HOLE_SIZE) {
    const step = chunk.subarray(offset, offset + HOLE_SIZE);
    if (!step.equals(ZEROS.subarray(0, step.length))) start ??= offset;
    else if (start !== undefined) {
      yield { start, end: offset };
      start = undefined;
    }
  }
  if (start !== undefined) yield { start, end: chunk.length };
}
