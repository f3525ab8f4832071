import { randomBytes } from "node:crypto";
import { symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { MAX_CHUNKS } from "../../src/media/scratch.js";
import { KiB, MiB } from "../../src/support/size.js";
import { SimulatedDisk } from "../support/simulated-disk.js";
import { openMedia } from "./rig.js";
import { SlowFolder } from "./slow-folder.js";

describe.each([true, false])("a failing disk (inline: %s)", (inline) => {
  const failingMedia = () => openMedia({ folder: Object.assign(new SimulatedDisk(), { inline }) });

  test.each([
    ["ENOSPC", "no-space"],
    ["EDQUOT", "no-space"],
    ["EIO", "write"],
  ])("%s fails writes as %s, keeps the old data and leaks no buffer", async (code, kind) => {
    const { write, read, folder } = failingMedia();
    const [old, later] = [randomBytes(4096), randomBytes(4096)];
    await write(0, old);
    folder.failure = () => code;
    for (let count = 0; count <= MAX_CHUNKS; count++) await expect(write(0, later)).rejects.toMatchObject({ kind });
    expect((await read(0, 8)).equals(old)).toBe(true);
    folder.failure = () => undefined;
    await write(0, later);
    expect((await read(0, 8)).equals(later)).toBe(true);
  });

  test("once a sync has failed, no flush claims that all is durable", async () => {
    const { write, media, folder } = failingMedia();
    await write(0, randomBytes(512));
    folder.failure = ({ kind }) => kind === "sync" && "EIO";
    await expect(media.flush()).rejects.toThrow("writes may be lost");
    folder.failure = () => undefined;
    await expect(media.flush()).rejects.toThrow("writes may be lost");
  });

  test("what was flushed outlives a power cut, even if the flush came during another", async () => {
    const { write, media, folder, view } = failingMedia();
    const data = randomBytes(1024);
    await write(0, data.subarray(0, 512));
    const first = media.flush();
    await write(1, data.subarray(512));
    await media.flush();
    const after = await folder.afterCut(folder.steps.length, () => false);
    await first;
    expect((await openMedia({ folder: after, view }).read(0, 2)).equals(data)).toBe(true);
    expect(media.flush()).toBeUndefined();
  });
});

test("a real file with no space fails a write as a full disk", async () => {
  const { write, folder } = openMedia({});
  symlinkSync("/dev/full", folder.pathOf("media-1-0.bin"));
  await expect(write(0, randomBytes(512))).rejects.toMatchObject({ kind: "no-space" });
});

describe("a slow disk", () => {
  test("holds up neither other blocks nor, while it syncs, anything", async () => {
    const { write, read, media, folder } = openMedia({ folder: new SlowFolder() });
    const data = randomBytes(512);
    await write(0, data);
    const release = folder.stall((kind, position) => kind === "sync" || position === 0);
    const slow = [write(0, data), media.flush()];
    await expect.poll(() => folder.waiting).toBe(2);
    await write(8, data);
    expect((await read(8, 1)).equals(data)).toBe(true);
    release();
    await Promise.all(slow);
  });

  test("keeps overlapping commands in order", async () => {
    const { write, read, media, folder } = openMedia({ folder: new SlowFolder() });
    const [first, second] = [randomBytes(2048), randomBytes(512)];
    const release = folder.stall((_, position) => position === 0);
    const writes = [write(0, first), write(1, second)];
    const between = read(1, 2);
    const punched = media.deallocate(2, 1);
    release();
    await Promise.all([...writes, punched]);
    expect((await between).equals(Buffer.concat([second, first.subarray(1024, 1536)]))).toBe(true);
    expect((await read(1, 2)).equals(Buffer.concat([second], 1024))).toBe(true);
  });

  test("has a bounded number of chunks waiting, and the other commands follow", async () => {
    const { write, read, folder } = openMedia({ folder: new SlowFolder() });
    const [data, release] = [randomBytes(3 * MAX_CHUNKS * 512), folder.stall()];
    const block = (lba) => data.subarray(lba * 512, (lba + 1) * 512);
    const writes = Array.from({ length: 3 * MAX_CHUNKS }, (_, lba) => write(lba, block(lba)));
    await expect.poll(() => folder.waiting).toBe(MAX_CHUNKS);
    release();
    await Promise.all(writes);
    expect((await read(0, 3 * MAX_CHUNKS)).equals(data)).toBe(true);
  });

  test.each(["read", "write"])("makes a %s ask for the host's memory again after each wait", async (kind) => {
    const { write, media, view, folder } = openMedia({ folder: new SlowFolder() });
    await write(0, randomBytes(MiB));
    const release = folder.stall((_, position) => position >= 128 * KiB);
    const memory = Buffer.alloc(MiB);
    const data = { map: () => [memory] };
    const pending = media[kind](view, 0, MiB / 512, data);
    await expect.poll(() => folder.waiting).toBe(1);
    data.map = () => {
      throw new Error("the memory is gone");
    };
    release();
    await expect(pending).rejects.toThrow("the memory is gone");
    expect(memory.subarray(128 * KiB).some((byte) => byte !== 0)).toBe(false);
  });
});
