// A driver that was not told the block size sends 512-byte sectors to 4096-byte blocks.
import { randomBytes } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { NvmeClient } from "../../../src/host/nvme/client.js";
import { MiB } from "../../../src/support/size.js";
import { fuzzRuns } from "../../support/fuzz.js";
import { LOCKS_ENABLED, ownedHostsOn } from "../../support/hosts.js";
import { DISCARD, IOERR, OK, sectorRange, WRITE_ZEROES } from "./driver-ring.js";
import { F_BLK_SIZE } from "./front-end.js";
import { attachedDisk, SECTORS, settle } from "./rig.js";

const BLOCK = 4096;
const NAMESPACE = { nsid: 1, blockSize: BLOCK };
const BLOCKS = 4;

/** `model` holds what its first blocks do. */
async function filledDisk(options) {
  const disk = await attachedDisk({ blockSize: BLOCK, without: F_BLK_SIZE, inflight: true, ...options });
  const [model, nvme] = [randomBytes(BLOCKS * BLOCK), new NvmeClient(disk.drive.connect())];
  await nvme.write(NAMESPACE, 0, model);
  const expectModel = async () => expect((await nvme.read(NAMESPACE, 0, BLOCKS)).equals(model)).toBe(true);
  return { ...disk, model, nvme, expectModel };
}

test("any sectors can be read, written and zeroed, and their neighbours stay as they are", async () => {
  const { ring, model, expectModel } = await filledDisk();
  const span = fc.tuple(fc.nat(15), fc.integer({ min: 1, max: 17 }));
  await fc.assert(
    fc.asyncProperty(span, span, fc.boolean(), async ([sector, sectors], [from, count], zeroes) => {
      const data = zeroes ? Buffer.alloc(sectors * 512) : randomBytes(sectors * 512);
      const status = zeroes ? ring.send(WRITE_ZEROES, 0, sectorRange(sector, sectors)) : ring.write(sector, data);
      expect(await status).toBe(OK);
      model.set(data, sector * 512);
      await expectModel();
      const read = await ring.read(from, count * 512);
      expect([read.written, read.data.equals(model.subarray(from * 512, (from + count) * 512))]).toEqual([
        count * 512 + 1,
        true,
      ]);
    }),
    { numRuns: fuzzRuns(100) },
  );
});

test("a discard clears the whole blocks within it, and no other sector", async () => {
  const { ring, model, expectModel } = await filledDisk();
  expect(await ring.send(DISCARD, 0, Buffer.concat([sectorRange(7, 10), sectorRange(25, 2)]))).toBe(OK);
  model.fill(0, BLOCK, 2 * BLOCK);
  await expectModel();
});

test("the last sector can be reached, and nothing past it, short of a sector or longer than one command", async () => {
  const { ring } = await filledDisk({ ramSize: 40 * MiB });
  const data = randomBytes(512);
  expect(await ring.write(SECTORS - 1, data)).toBe(OK);
  expect((await ring.read(SECTORS - 1, 512)).data).toEqual(data);
  expect(await ring.write(SECTORS - 1, randomBytes(1024))).toBe(IOERR);
  expect(await ring.write(1, randomBytes(511))).toBe(IOERR);
  expect(await ring.write(1, Buffer.alloc(32 * MiB + 512))).toBe(IOERR);
});

describe.each(["read", "write"])("while the disk is slow to %s", (slow) => {
  test("writes to the sectors of one block, from two rings, all land", async () => {
    const { ring, frontEnd, folder, model, expectModel } = await filledDisk();
    const rings = [ring, await frontEnd.createRing(1)];
    const release = folder.stall((kind) => kind === slow);
    const writes = Array.from({ length: 8 }, (_, sector) => {
      const data = randomBytes(512);
      model.set(data, sector * 512);
      return rings[sector % 2].write(sector, data);
    });
    await expect.poll(() => folder.waiting).toBeGreaterThan(0);
    await settle(frontEnd);
    release();
    expect(await Promise.all(writes)).toEqual(Array(8).fill(OK));
    await expectModel();
  });

  test("a write of the whole block through another door is not undone", async () => {
    const { ring, folder, model, nvme, expectModel } = await filledDisk();
    const release = folder.stall((kind) => kind === slow);
    const partial = ring.write(3, randomBytes(512));
    await expect.poll(() => folder.waiting).toBe(1);
    model.set(randomBytes(BLOCK));
    const whole = nvme.write(NAMESPACE, 0, model.subarray(0, BLOCK));
    release();
    expect((await Promise.all([partial, whole]))[0]).toBe(OK);
    await expectModel();
  });
});

describe("locks", () => {
  /** The range is the middle one of three blocks from `first` on. */
  async function diskWithRange(first = 0) {
    const disk = await attachedDisk({ blockSize: BLOCK, size: 256 * MiB, without: F_BLK_SIZE });
    const { admin, nvme } = await ownedHostsOn(disk.drive.connect());
    await admin((session) => session.assign(1));
    const { range } = await admin((session) => session.assign(1, { start: first + 1, length: 1 }));
    await admin((session) => session.setRange(range, LOCKS_ENABLED));
    const data = randomBytes(3 * BLOCK);
    await nvme.write(NAMESPACE, first, data);
    return { ...disk, admin, range, data, contents: () => nvme.read(NAMESPACE, first, 3) };
  }

  test.each([
    [{ readLocked: true }, IOERR],
    [{ writeLocked: true }, OK],
  ])("%o refuses a write to part of its block, which changes nothing", async (lock, readStatus) => {
    const { ring, admin, range, data, contents } = await diskWithRange();
    await admin((session) => session.setRange(range, lock));
    for (const [sector, sectors] of [
      [9, 1],
      [7, 2],
      [15, 2],
    ]) {
      expect(await ring.write(sector, randomBytes(sectors * 512))).toBe(IOERR);
      expect((await ring.read(sector, sectors * 512)).status).toBe(readStatus);
    }
    expect(await ring.write(7, data.subarray(7 * 512, 8 * 512))).toBe(OK);
    await admin((session) => session.unlock(range));
    expect((await contents()).equals(data)).toBe(true);
  });

  test("the zeros that a read-locked block shows beside the shadow MBR are not written back", async () => {
    const first = (128 * MiB) / BLOCK;
    const { ring, admin, range, data, contents } = await diskWithRange(first);
    await admin((session) => session.setRange(range, { readLocked: true }));
    await admin((session) => session.setMbr({ enabled: true, done: false }));
    expect(await ring.read(8 * first + 9, 512)).toMatchObject({ status: OK, data: Buffer.alloc(512) });
    expect(await ring.write(8 * first + 9, randomBytes(512))).toBe(IOERR);
    await admin((session) => session.setMbr({ done: true }));
    await admin((session) => session.unlock(range));
    expect((await contents()).equals(data)).toBe(true);
  });

  test("what was read before an erase is not written back after it", async () => {
    const { ring, folder, admin, range, data, contents, drive } = await diskWithRange();
    const release = folder.stall((kind) => kind === "read");
    const write = ring.write(9, randomBytes(512));
    await expect.poll(() => folder.waiting).toBe(1);
    const view = () => drive.doorSide.device.inventory.active(1).view;
    const before = view();
    const erased = admin((session) => session.genKey(range));
    await expect.poll(() => view() !== before).toBe(true);
    release();
    await Promise.all([write, erased]);
    expect((await contents()).includes(data.subarray(BLOCK, BLOCK + 512))).toBe(false);
  });
});
