import { randomBytes } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { createMediaPool } from "../../src/media/pool.js";
import { KiB, MiB, TiB } from "../../src/support/size.js";
import { encryptedByNode } from "../addon/xts-oracle.js";
import { fuzzRuns } from "../support/fuzz.js";
import { openMedia, viewEndingAt } from "./rig.js";

const isZero = (bytes) => bytes.equals(Buffer.alloc(bytes.length));

async function stored(folder, name, position, length) {
  const [file, bytes] = [folder.open(name), Buffer.alloc(length)];
  await file.read(bytes, position);
  await file.close();
  return bytes;
}

describe.each([512, 4096])("with %i-byte blocks", (blockSize) => {
  const underKey = (view, index, plaintext, lba) =>
    encryptedByNode(view.extents[index].key.reveal(), plaintext, lba, blockSize);

  test("the file holds what node:crypto gives for that key and LBA, and nothing else", async () => {
    const { write, read, view, folder } = openMedia({ blockSize });
    const plaintext = randomBytes(MiB);
    await write(3, plaintext, [100, 5000]);
    const expected = Buffer.concat([Buffer.alloc(3 * blockSize), underKey(view, 0, plaintext, 3)]);
    expect(readFileSync(folder.pathOf("media-1-0.bin")).equals(expected)).toBe(true);
    expect((await read(3, MiB / blockSize, [1, 70_000])).equals(plaintext)).toBe(true);
  });

  test("a command is split where keys change", async () => {
    const { write, read, view, folder } = openMedia({ blockSize, view: viewEndingAt(5, 6, 100) });
    const parts = [3, 1, 4].map((blocks) => randomBytes(blocks * blockSize));
    await write(2, Buffer.concat(parts), [3 * blockSize + 1]);
    const expected = [2, 5, 6].map((lba, index) => underKey(view, index, parts[index], lba));
    const found = await stored(folder, "media-1-0.bin", 2 * blockSize, 8 * blockSize);
    expect(found.equals(Buffer.concat(expected))).toBe(true);
    expect((await read(2, 8)).equals(Buffer.concat(parts))).toBe(true);
  });

  test("a command across the 1 TiB boundary goes to two files, and its tweaks run on", async () => {
    const { write, read, view, folder, media } = openMedia({ blockSize });
    const [lba, plaintext] = [TiB / blockSize - 1, randomBytes(2 * blockSize)];
    await write(lba, plaintext);
    const halves = [
      await stored(folder, "media-1-0.bin", TiB - blockSize, blockSize),
      await stored(folder, "media-1-1.bin", 0, blockSize),
    ];
    expect(Buffer.concat(halves).equals(underKey(view, 0, plaintext, lba))).toBe(true);
    expect(statSync(folder.pathOf("media-1-0.bin")).size).toBe(TiB);
    expect((await read(lba, 2)).equals(plaintext)).toBe(true);
    await media.deallocate(lba, 2);
    expect(isZero(await read(lba, 2))).toBe(true);
  });

  test("blocks never written read as zeros and make no file", async () => {
    const { read, media, folder } = openMedia({ blockSize });
    await media.deallocate(0, 2 ** 32);
    expect(isZero(await read(2 ** 32, 8))).toBe(true);
    expect(await folder.list()).toEqual([]);
  });

  test("deallocation punches a hole, to the block", async () => {
    const { write, read, media, folder } = openMedia({ blockSize });
    const [plaintext, blocks] = [randomBytes(4 * MiB), (4 * MiB) / blockSize];
    await write(0, plaintext);
    await media.deallocate(1, blocks - 2);
    await media.flush();
    expect((await read(0, blocks)).equals(plaintext.fill(0, blockSize, 4 * MiB - blockSize))).toBe(true);
    expect(statSync(folder.pathOf("media-1-0.bin")).blocks * 512).toBeLessThan(MiB);
  });

  test("any mix of writes and deallocations reads back as a plain array would", async () => {
    const BLOCKS = (512 * KiB) / blockSize;
    const { write, read, media } = openMedia({ blockSize, view: viewEndingAt(1, 17, 90, BLOCKS) });
    const model = Buffer.alloc(BLOCKS * blockSize);
    const place = fc.nat(BLOCKS - 1);
    await fc.assert(
      fc.asyncProperty(place, place, fc.boolean(), fc.array(fc.nat()), async (one, other, writes, cuts) => {
        const [lba, blocks] = [Math.min(one, other), Math.abs(one - other) + 1];
        const bytes = writes ? randomBytes(blocks * blockSize) : Buffer.alloc(blocks * blockSize);
        await (writes ? write(lba, bytes, cuts) : media.deallocate(lba, blocks));
        model.set(bytes, lba * blockSize);
        return (await read(0, BLOCKS, cuts)).equals(model);
      }),
      { numRuns: fuzzRuns(60) },
    );
  });
});

test("a new key leaves nothing of the old data", async () => {
  const { write, folder } = openMedia({});
  await write(0, Buffer.alloc(4096, "secret"));
  expect((await openMedia({ folder }).read(0, 8)).includes("secret")).toBe(false);
});

test("an extent may give the shadow MBR or zeros in place of its data", async () => {
  const { write, read, view } = openMedia({ view: viewEndingAt(4, 8) });
  await write(0, randomBytes(4096));
  view.extents[0].read = "shadow";
  view.extents[1].read = "zeros";
  expect([...new Set(await read(2, 1))]).toEqual([3]);
  expect(isZero(await read(4, 4))).toBe(true);
});

test("a locked extent is refused here too, should a caller ever forget to check", async () => {
  const { write, read, view } = openMedia({});
  await write(0, randomBytes(512));
  Object.assign(view.extents[0], { read: "refused", writable: false });
  await expect(read(0, 1)).rejects.toThrow("Range0 locks");
  await expect(write(0, randomBytes(512))).rejects.toThrow("Range0 locks");
});

test("the written stretches are whole blocks, joined across files, and found again after a restart", async () => {
  const folder = new MemoryFolder();
  const { write } = openMedia({ folder });
  await write(9, randomBytes(512));
  await write(TiB / 512 - 1, randomBytes(1024));
  expect(await openMedia({ folder }).media.written()).toEqual([
    { start: 4096, end: 8192 },
    { start: TiB - 4096, end: TiB + 4096 },
  ]);
});

test("the pool removes the files of other ids, and no others", async () => {
  const folder = new MemoryFolder();
  for (const name of ["media-1-0.bin", "media-11-0.bin", "media-2-3.bin", "state.json"]) folder.open(name);
  await createMediaPool(folder).keepOnly([1]);
  expect(await folder.list()).toEqual(["media-1-0.bin", "state.json"]);
});

test("closed media refuses work", async () => {
  const { media, read } = openMedia({});
  await media.close();
  await expect(read(0, 1)).rejects.toThrow("closed");
});
