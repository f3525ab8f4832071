import { mkdtempSync, rmSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { openDiskFile } from "../../src/files/disk-file.js";
import { WritePace } from "../../src/files/write-pace.js";
import { KiB, MiB } from "../../src/support/size.js";

const CHUNK = 64 * KiB;

/** On tmpfs, where touching a hole through a mapping would fill it. */
async function writtenFile() {
  const folder = mkdtempSync("/dev/shm/od-");
  const path = join(folder, "media");
  const file = openDiskFile(path, { create: true });
  onTestFinished(() => file.close().finally(() => rmSync(folder, { recursive: true })));
  await file.write(Buffer.alloc(CHUNK, 1), 0);
  await file.write(Buffer.alloc(CHUNK, 2), MiB);
  return { file, path };
}

/** The last byte lent, once the file has been asked often enough to map it. */
function lent(file, position, meanwhile = () => {}) {
  for (let tries = 0; tries < 40; tries++) {
    let last = 0;
    const look = (bytes) => {
      meanwhile();
      last = bytes.at(-1);
    };
    if (file.tryLend(position, CHUNK, look)) return last;
  }
  return undefined;
}

describe("reading in place", () => {
  test("follows writes, holes and growth, and fills no hole", async () => {
    const { file, path } = await writtenFile();
    const { blocks } = statSync(path);
    expect([0, CHUNK, MiB, 2 * MiB].map((position) => lent(file, position))).toEqual([1, undefined, 2, undefined]);
    expect(statSync(path).blocks).toBe(blocks);
    await file.write(Buffer.alloc(CHUNK, 3), 0);
    await file.punch(MiB, CHUNK);
    await file.write(Buffer.alloc(CHUNK, 4), 2 * MiB);
    expect([0, MiB, 2 * MiB].map((position) => lent(file, position))).toEqual([3, undefined, 4]);
  });

  test("a page that fails under it is no signal, and is left to an ordinary read", async () => {
    const { file, path } = await writtenFile();
    expect(lent(file, MiB, () => truncateSync(path, CHUNK))).toBeUndefined();
    expect(lent(file, 0)).toBe(1);
  });

  test("ends with the file", async () => {
    const { file } = await writtenFile();
    expect(lent(file, 0)).toBe(1);
    await file.close();
    expect(lent(file, 0)).toBeUndefined();
  });
});

test("writes stay on the serving thread only while they prove quick, and a stall buys twenty times its length", () => {
  const pace = new WritePace();
  const quickAfter = (started, milliseconds) => {
    for (let batch = 0; batch < 16; batch++) pace.sawBatch(started, started + milliseconds, 1);
    return pace.isQuick;
  };
  expect([pace.isQuick, quickAfter(0, 5), quickAfter(100, 0.1)]).toEqual([false, false, true]);
  pace.sawInline(200, 200.5);
  expect(pace.isQuick).toBe(true);
  pace.sawInline(300, 350);
  expect([pace.isQuick, quickAfter(1349, 0.1), quickAfter(1350, 0.1)]).toEqual([false, false, true]);
});
