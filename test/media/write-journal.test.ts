// A write within the atomic size is whole or absent, wherever a kill cuts it.
import { describe, expect, test } from "vitest";
import { WriteCache } from "../../src/media/cache/write-cache.js";
import { createMediaPool } from "../../src/media/pool.js";
import { fates, SimulatedDisk } from "../support/simulated-disk.js";
import { killedAnywhere } from "./killed.js";
import { viewEndingAt } from "./rig.js";

const ATOMIC_SIZE = 16384;
const JOURNAL = "media-1-journal-0.bin";
const VIEW = viewEndingAt(102, 2 ** 42);

/** Each block is filled with its version, and so is its metadata. `versions` gives those that there are. */
function open(folder, { blockSize = 512, metadataSize = 0, cache } = {}, atomicSize = ATOMIC_SIZE) {
  const media = createMediaPool(folder, cache, atomicSize).open(1, blockSize, metadataSize);
  const blocks = ATOMIC_SIZE / blockSize;
  const buffers = (version) => [blockSize, metadataSize].map((size) => Buffer.alloc(blocks * size, version));
  return {
    media,
    async put(lba, version) {
      const [data, metadata] = buffers(version);
      await media.write(VIEW, lba, blocks, { map: () => [data] }, metadata);
    },
    async versions(lba) {
      const [data, metadata] = buffers(0);
      await media.read(VIEW, lba, blocks, { map: () => [data] }, metadata);
      return [...new Set(Buffer.concat([data, metadata]))].join("+");
    },
  };
}

async function outcomesOf(format, lba, atomicSize) {
  const disk = new SimulatedDisk();
  const { media, put } = open(disk, { ...format, cache: format.cached && new WriteCache(1, 0) }, atomicSize);
  await put(lba, 1);
  await media.flush();
  const from = disk.steps.length;
  await put(lba, 2);
  await media.flush();
  const outcomes = [];
  for await (const folder of killedAnywhere(disk, from)) {
    outcomes.push(await open(folder, format, atomicSize).versions(lba));
    expect(((await folder.readWhole(JOURNAL, Infinity)) ?? []).some(Boolean)).toBe(false);
  }
  return outcomes.join(" ");
}

describe.each([
  { blockSize: 512 },
  { blockSize: 4096, cached: true },
  { blockSize: 512, metadataSize: 8, cached: true },
  { blockSize: 4096, metadataSize: 64 },
])("%o", (format) => {
  test.each([
    ["within a range", 3],
    ["across two keys", 100],
    ["across two files", 2 ** 40 / format.blockSize - 1],
  ])("a kill never tears a write %s, nor leaves a copy of it", async (_, lba) => {
    expect(await outcomesOf(format, lba)).toMatch(/^1( 1)+( 2)+$/);
  });

  test("without an atomic size, it can", async () => {
    expect(await outcomesOf(format, 3, 0)).toContain("2+1");
  });
});

test("a flushed write is never undone by the journal, whatever the host machine's power loss keeps", async () => {
  const disk = new SimulatedDisk();
  const { media, put } = open(disk);
  await put(0, 1);
  await media.deallocate(0, 64);
  await media.flush();
  for (const survives of fates(4)) expect(await open(await disk.afterCut(Infinity, survives)).versions(0)).toBe("0");
});

test("a write that the disk refuses is not made later", async () => {
  const disk = new SimulatedDisk();
  const { put, versions } = open(disk);
  await put(0, 1);
  for (const full of [JOURNAL, "media-1-0.bin"]) {
    disk.failure = ({ name }) => (name === full ? "ENOSPC" : undefined);
    await expect(put(0, 2)).rejects.toThrow("is full");
    disk.failure = () => undefined;
    expect([await versions(0), await open(disk).versions(0)]).toEqual(["1", "1"]);
  }
});

test("while the journal cannot be cleared, nothing else may change its blocks", async () => {
  const disk = new SimulatedDisk();
  const { media, put } = open(disk);
  disk.failure = ({ name, bytes }) => (name === JOURNAL && bytes?.every((byte) => byte === 0) ? "EIO" : undefined);
  await expect(put(0, 1)).rejects.toThrow("failed to write");
  await expect(media.deallocate(0, 64)).rejects.toThrow("failed to write");
  disk.failure = () => undefined;
  await media.deallocate(0, 64);
  expect(await open(disk).versions(0)).toBe("0");
});
