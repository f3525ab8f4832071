// The cache below the controller, with limits small enough to be met often.
import fc from "fast-check";
import { expect, test } from "vitest";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { CACHE_LIMITS, WriteCache } from "../../src/media/cache/write-cache.js";
import { createMediaPool, writeCacheFor } from "../../src/media/pool.js";
import { CHUNK_SIZE } from "../../src/media/scratch.js";
import { fuzzRuns } from "../support/fuzz.js";
import { SimulatedDisk } from "../support/simulated-disk.js";
import { viewEndingAt } from "./rig.js";

/** Some commands cross from one key to the next, and so come in two chunks. */
const VIEW = viewEndingAt(20, 2 ** 42);

/** A namespace whose blocks are each filled with one byte, their version. Version 0 is deallocated. */
function versioned(pool, id = 1, blockSize = 512) {
  const media = pool.open(id, blockSize);
  return {
    media,
    async put(lba, blocks, version) {
      const bytes = version && Buffer.alloc(blocks * blockSize, version);
      await (bytes ? media.write(VIEW, lba, blocks, { map: () => [bytes] }) : media.deallocate(lba, blocks));
    },
    async versions(lba, blocks) {
      const bytes = Buffer.alloc(blocks * blockSize, 0xee);
      await media.read(VIEW, lba, blocks, { map: () => [bytes] });
      return Array.from({ length: blocks }, (_, index) => {
        const block = bytes.subarray(index * blockSize, (index + 1) * blockSize);
        return block.equals(Buffer.alloc(blockSize, block[0])) ? block[0] : "torn";
      });
    },
  };
}

const inFiles = (folder, id, blockSize) => versioned(createMediaPool(folder), id, blockSize);

const BLOCKS = 48;
const command = fc.record({
  kind: fc.constantFrom("write", "write", "write", "deallocate", "flush", "flushBlocks", "read"),
  id: fc.constantFrom(0, 1),
  lba: fc.nat(BLOCKS - 12),
  blocks: fc.integer({ min: 1, max: 12 }),
});

test("reads see the last write, and the files hold what was flushed or something newer, whatever runs at once", async () => {
  const property = fc.asyncProperty(
    fc.constantFrom(1, 0.5),
    fc.boolean(),
    fc.constantFrom(0, 8192),
    fc.constantFrom({ bytes: 16_384, runs: 1000 }, { bytes: 2 ** 30, runs: 6 }, CACHE_LIMITS),
    fc.array(fc.array(command, { minLength: 1, maxLength: 4 }), { minLength: 10, maxLength: 30 }),
    async (share, inline, atomicSize, limits, rounds) => {
      const folder = Object.assign(new SimulatedDisk(), { inline });
      const cache = new WriteCache(share, 0, limits);
      const pool = createMediaPool(folder, cache, atomicSize);
      const disks = [512, 4096].map((blockSize, id) => ({
        ...versioned(pool, id, blockSize),
        files: () => inFiles(folder, id, blockSize),
        histories: Array.from({ length: BLOCKS }, () => [0]),
      }));
      let written = 0;
      const send = async ({ kind, id, lba, blocks }) => {
        const { media, put, versions, histories } = disks[id];
        const named = histories.slice(lba, lba + blocks);
        if (kind === "read") expect(await versions(lba, blocks)).toEqual(named.map((history) => history.at(-1)));
        else if (kind.startsWith("flush")) {
          const ages = (kind === "flush" ? histories : named).map((history) => [history, history.length - 1]);
          await media[kind]([{ lba, blocks }]);
          for (const [history, count] of ages) history.fill(undefined, 0, count);
        } else {
          const version = kind === "write" ? ++written : 0;
          await put(lba, blocks, version);
          for (const history of named) history.push(version);
        }
      };
      for (const round of rounds) {
        // A host keeps overlapping commands apart.
        const meet = (a, b) => a.id === b.id && a.lba < b.lba + b.blocks && b.lba < a.lba + a.blocks;
        await Promise.all(round.filter((one, at) => !round.slice(0, at).some((other) => meet(one, other))).map(send));
        expect(cache.usage.bytes).toBeLessThan(limits.bytes + 12 * 4096);
        expect(cache.usage.runs).toBeLessThan(limits.runs + 12);
      }
      for (const { media, versions, files, histories } of disks) {
        const latest = histories.map((history) => history.at(-1));
        expect(await versions(0, BLOCKS)).toEqual(latest);
        for (const [lba, found] of (await files().versions(0, BLOCKS)).entries())
          expect(histories[lba]).toContain(found);
        await media.flush();
        expect(await files().versions(0, BLOCKS)).toEqual(latest);
      }
      expect(cache.usage).toEqual({ bytes: 0, runs: 0 });
    },
  );
  await fc.assert(property, { numRuns: fuzzRuns(60) });
});

test("no write within the atomic size is torn, by a share, an eviction, FUA or a later write", async () => {
  const property = fc.asyncProperty(
    fc.constantFrom(1, 0.5),
    fc.constantFrom({ bytes: 2 ** 30, runs: 4 }, CACHE_LIMITS),
    fc.array(command, { minLength: 5, maxLength: 30 }),
    async (share, limits, commands) => {
      const folder = new MemoryFolder();
      const { media, put } = versioned(createMediaPool(folder, new WriteCache(share, 0, limits), 12 * 512));
      for (const [index, { kind, lba, blocks }] of commands.entries()) {
        await (kind === "write" ? put(lba, blocks, index + 1) : media.flushBlocks([{ lba, blocks }]));
        const left = await inFiles(folder).versions(0, BLOCKS);
        for (const version of new Set(left.filter(Boolean))) {
          const written = commands[version - 1];
          expect(Math.min(...left.slice(written.lba, written.lba + written.blocks))).toBe(version);
        }
      }
    },
  );
  await fc.assert(property, { numRuns: fuzzRuns(40) });
});

test("a full cache writes its oldest eighth back, from any namespace", async () => {
  const folder = new MemoryFolder();
  const pool = createMediaPool(folder, new WriteCache(1, 0, { bytes: 64 * 512, runs: 1000 }));
  const [idle, busy] = [versioned(pool, 1), versioned(pool, 2)];
  await idle.put(0, 4, 1);
  for (let lba = 60; lba >= 0; lba--) await busy.put(lba, 1, 2);
  expect(await inFiles(folder, 1).versions(0, 4)).toEqual([1, 1, 1, 1]);
  expect(await inFiles(folder, 2).versions(0, 61)).toEqual([...Array(56).fill(0), ...Array(5).fill(2)]);
});

test("twice the cache's size in writes, and deallocations of terabytes, stay within its limits", async () => {
  const cache = writeCacheFor("all", 0);
  const { put, versions } = versioned(createMediaPool(new MemoryFolder(), cache));
  const step = CHUNK_SIZE / 512;
  for (let lba = 0; lba < (2 * CACHE_LIMITS.bytes) / 512; lba += step) await put(lba, step, 7);
  expect(cache.usage.bytes).toBeLessThanOrEqual(CACHE_LIMITS.bytes);
  expect(cache.usage.bytes).toBeGreaterThan(CACHE_LIMITS.bytes * 0.8);
  await put(1, 2 ** 41, 0);
  expect(await versions(0, 2)).toEqual([7, 0]);
  expect(cache.usage).toEqual({ bytes: 0, runs: 1 });
});

test("a share of a huge deallocation is lost in stripes", async () => {
  const cache = writeCacheFor(0.5, 0);
  const pool = createMediaPool(new MemoryFolder(), cache);
  await versioned(pool).put(0, 2 ** 40, 0);
  expect(cache.usage.runs).toBeLessThanOrEqual(128);
  expect(pool.powerOff() / 2 ** 40).toBeCloseTo(0.5, 0.6);
});

test("a flush that the disk refuses keeps the blocks, and works once the disk does", async () => {
  const folder = new SimulatedDisk();
  const { media, put, versions } = versioned(createMediaPool(folder, writeCacheFor("all", 0)));
  await put(0, 2, 5);
  folder.failure = ({ kind }) => kind === "write" && "ENOSPC";
  await expect(media.flush()).rejects.toMatchObject({ kind: "no-space" });
  await expect(media.flushBlocks([{ lba: 0, blocks: 1 }])).rejects.toMatchObject({ kind: "no-space" });
  expect(await versions(0, 2)).toEqual([5, 5]);
  folder.failure = () => undefined;
  await media.flush();
  expect(await inFiles(await folder.afterCut(Infinity, () => false), 1).versions(0, 2)).toEqual([5, 5]);
});

test("a write that finds the cache and the disk both full is refused, and the earlier ones stay", async () => {
  const folder = Object.assign(new SimulatedDisk(), { failure: ({ kind }) => kind === "write" && "ENOSPC" });
  const { put, versions } = versioned(createMediaPool(folder, new WriteCache(1, 0, { bytes: 1024, runs: 9 })));
  await put(0, 2, 5);
  await expect(put(2, 1, 6)).rejects.toMatchObject({ kind: "no-space" });
  expect(await versions(0, 3)).toEqual([5, 5, 0]);
});

test("media that is closed gives its room back", async () => {
  const cache = writeCacheFor("all", 0);
  const { media, put } = versioned(createMediaPool(new MemoryFolder(), cache));
  await put(0, 8, 1);
  await media.close();
  expect(cache.usage).toEqual({ bytes: 0, runs: 0 });
});
