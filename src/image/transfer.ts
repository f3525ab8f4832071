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

/** A namespace, and the blocks at which its locking ranges begin and end. Some drives refuse a command across one. */
export interface BoundedNamespace extends Namespace {
  readonly boundaries: readonly number[];
}

/** Puts a raw image at the start of a namespace. Its zeros become deallocated blocks. */
export function importRaw(
  nvme: NvmeClient,
  namespace: BoundedNamespace,
  image: string,
  progress: Progress,
): Promise<void> {
  return withFile(open(image, "r"), async (file) => {
    const { nsid, blockSize, blocks } = namespace;
    const { size } = await file.stat();
    if (size > blocks * blockSize) {
      throw new UserError(
        `the image (${formatSize(size)}) is larger than namespace ${nsid} (${formatSize(blocks * blockSize)}); import it into a new folder`,
      );
    }
    // First, and whole: a lock or write protection anywhere under the image then refuses it before anything is lost.
    await deallocateStart(nvme, namespace, Math.ceil(size / blockSize));
    for (const { start, end } of chunksOf([...dataStretches(file.fd)], namespace, progress)) {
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
  namespace: BoundedNamespace,
  written: readonly Stretch[],
  image: string,
  progress: Progress,
): Promise<void> {
  return withFile(open(image, "wx"), async (file) => {
    const { blockSize, blocks } = namespace;
    await file.truncate(blocks * blockSize);
    for (const { start, end } of chunksOf(written, namespace, progress)) {
      const chunk = await nvme.read(namespace, start / blockSize, (end - start) / blockSize);
      for (const run of nonZeroRuns(chunk)) await writeAll(file, chunk.subarray(run.start, run.end), start + run.start);
    }
    await file.sync();
  });
}

async function deallocateStart(
  nvme: NvmeClient,
  { nsid, boundaries }: BoundedNamespace,
  blocks: number,
): Promise<void> {
  const ranges = [...cut({ start: 0, end: blocks }, MOST_BLOCKS_PER_RANGE, boundaries)].map(({ start, end }) =>
    datasetRange.encode({ lba: start, blocks: end - start }),
  );
  while (ranges.length > 0) {
    const batch = ranges.splice(0, MAX_DATASET_RANGES);
    const dwords = { cdw10: batch.length - 1, cdw11: DATASET_DEALLOCATE };
    await nvme.io({ opcode: IoOpcode.DatasetManagement, nsid, ...dwords, data: Buffer.concat(batch) });
  }
}

/** Cuts stretches into chunks of whole blocks, and reports each when the next is asked for. */
function* chunksOf(stretches: readonly Stretch[], namespace: BoundedNamespace, progress: Progress): Generator<Stretch> {
  const { blockSize } = namespace;
  const boundaries = namespace.boundaries.map((lba) => lba * blockSize);
  const aligned = stretches.map(({ start, end }) => ({
    start: Math.floor(start / blockSize) * blockSize,
    end: Math.ceil(end / blockSize) * blockSize,
  }));
  const total = aligned.reduce((sum, { start, end }) => sum + end - start, 0);
  let done = 0;
  for (const stretch of aligned) {
    for (const chunk of cut(stretch, CHUNK_SIZE, boundaries)) {
      yield chunk;
      done += chunk.end - chunk.start;
      progress.update(done, total);
    }
  }
}

/** Pieces of at most `most`, of which none lies across a boundary. */
function* cut(whole: Stretch, most: number, boundaries: readonly number[]): Generator<Stretch> {
  for (let { start } = whole; start < whole.end; ) {
    const end = Math.min(whole.end, start + most, ...boundaries.filter((boundary) => boundary > start));
    yield { start, end };
    start = end;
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
