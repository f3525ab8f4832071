import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { NvmeClient } from "../../../src/host/nvme/client.js";
import { MiB } from "../../../src/support/size.js";
import { hostsOn, LOCKS_ENABLED, ownedHostsOn } from "../../support/hosts.js";
import { SimulatedDisk } from "../../support/simulated-disk.js";
import {
  DISCARD,
  FLUSH,
  GET_ID,
  IN,
  IOERR,
  OK,
  OUT,
  requestHeader,
  sectorRange,
  UNSUPP,
  UNTOUCHED,
  WRITE,
  WRITE_ZEROES,
} from "./driver-ring.js";
import { F_FLUSH, F_RO } from "./front-end.js";
import { attach, attachedDisk, SECTORS } from "./rig.js";

const holds = async (ring, sector, bytes) => (await ring.read(sector, bytes.length)).data.equals(bytes);

describe.each([512, 4096])("with %i-byte blocks", (blockSize) => {
  test.each([false, true])("what is written reads back, here and through NVMe (indirect: %s)", async (indirect) => {
    const { ring, drive } = await attachedDisk({ blockSize });
    const data = randomBytes(8192);
    expect(await ring.request(OUT, 24, [ring.place(data)], { indirect })).toEqual({ status: OK, written: 1 });
    expect(await ring.read(24, 8192, { indirect })).toEqual({ status: OK, written: 8193, data });
    const nvme = new NvmeClient(drive.connect());
    expect(await nvme.read({ nsid: 1, blockSize }, (24 * 512) / blockSize, 8192 / blockSize)).toEqual(data);
  });

  test("a request larger than one NVMe command is carried out whole", async () => {
    const { ring } = await attachedDisk({ blockSize, ramSize: 80 * MiB });
    const data = randomBytes(33 * MiB);
    expect(await ring.write(8, data)).toBe(OK);
    expect(await holds(ring, 8, data)).toBe(true);
  });

  test("discard and write zeroes clear their sectors and no others", async () => {
    const { ring } = await attachedDisk({ blockSize });
    const data = randomBytes(8 * 4096);
    await ring.write(0, data);
    expect(await ring.send(DISCARD, 0, Buffer.concat([sectorRange(8, 8), sectorRange(24, 8)]))).toBe(OK);
    expect(await ring.send(WRITE_ZEROES, 0, sectorRange(40, 8))).toBe(OK);
    expect(await ring.send(WRITE_ZEROES, 0, sectorRange(56, 8, 1))).toBe(OK);
    for (const page of [1, 3, 5, 7]) data.fill(0, page * 4096, (page + 1) * 4096);
    expect(await holds(ring, 0, data)).toBe(true);
  });

  test("the last block can be reached, and nothing past it or short of a block", async () => {
    const { ring } = await attachedDisk({ blockSize });
    const last = SECTORS - blockSize / 512;
    expect(await ring.write(last, randomBytes(blockSize))).toBe(OK);
    const refused = [
      [last, 2 * blockSize],
      [SECTORS, blockSize],
      [2n ** 64n - 1n, blockSize],
      [2n ** 55n, blockSize],
      [0, blockSize / 2],
      [1, 4096 + blockSize / 2],
    ];
    for (const [sector, length] of refused) {
      expect(await ring.read(sector, length)).toEqual({ status: IOERR, written: 1, data: untouched(length) });
    }
    expect(await ring.write(1, randomBytes(4096))).toBe(blockSize === 512 ? OK : IOERR);
  });
});

function untouched(length) {
  return Buffer.alloc(length, UNTOUCHED);
}

test("how a request is cut into descriptors does not matter (Virtio 1.2, 2.7.4)", async () => {
  const { ring } = await attachedDisk();
  const data = randomBytes(1024);
  const whole = Buffer.concat([requestHeader(OUT, 5), data]);
  const parts = [whole.subarray(0, 3), whole.subarray(3, 3), whole.subarray(3, 700), whole.subarray(700)];
  await ring.run([...parts.map((part) => ring.place(part)), ring.room(1)]);
  const rooms = [ring.room(511), ring.room(514), { address: 0, length: 0, flags: WRITE }];
  expect(await ring.run([ring.place(requestHeader(IN, 5)), ...rooms])).toBe(1025);
  expect(Buffer.concat(rooms.slice(0, 2).map((room) => ring.contents(room)))).toEqual(Buffer.concat([data], 1025));
});

test("each namespace's disk has an ID of its own", async () => {
  const { ring, doorOn } = await attachedDisk();
  const second = await attach(await doorOn(2));
  const idOf = async (disk) => String((await disk.read(0, 20, { type: GET_ID })).data);
  expect([await idOf(ring), await idOf(second.ring)]).toEqual(["SERIAL78901234567890", "SERIAL789012345678n2"]);
});

test.each([
  ["an unknown type", 99, undefined, UNSUPP],
  ["a discard with the unmap flag", DISCARD, sectorRange(0, 8, 1), UNSUPP],
  ["write zeroes with an unknown flag", WRITE_ZEROES, sectorRange(0, 8, 2), UNSUPP],
  ["a discard with no range", DISCARD, undefined, IOERR],
  ["a discard with part of a range", DISCARD, Buffer.alloc(17), IOERR],
  ["a discard with 257 ranges", DISCARD, Buffer.concat(Array(257).fill(sectorRange(0, 8))), IOERR],
  ["a discard that passes the end", DISCARD, Buffer.concat([sectorRange(0, 8), sectorRange(SECTORS, 8)]), IOERR],
  ["write zeroes above its limit", WRITE_ZEROES, sectorRange(0, 65537), IOERR],
])("%s is refused and changes nothing", async (_, type, payload, status) => {
  const { ring } = await attachedDisk();
  const data = randomBytes(512);
  await ring.write(0, data);
  expect(await ring.send(type, 0, payload)).toBe(status);
  expect(await holds(ring, 0, data)).toBe(true);
});

describe("a power cut", () => {
  const mediaSteps = (folder) => folder.steps.filter(({ name }) => name?.startsWith("media-")).map(({ kind }) => kind);

  test("finds a write synced once a flush has ended, and not before", async () => {
    const { ring, folder } = await attachedDisk({ folder: new SimulatedDisk() });
    await ring.write(0, randomBytes(512));
    expect(mediaSteps(folder).at(-1)).toBe("write");
    expect(await ring.send(FLUSH, 0)).toBe(OK);
    expect(mediaSteps(folder).at(-1)).toBe("sync");
  });

  test.each([
    ["write", OUT, randomBytes(512)],
    ["punch", WRITE_ZEROES, sectorRange(0, 1)],
  ])("finds each %s synced if the driver knows no flush (5.2.6.2)", async (kind, type, payload) => {
    const { ring, folder } = await attachedDisk({ folder: new SimulatedDisk(), without: F_FLUSH });
    await ring.write(0, randomBytes(512));
    await ring.send(type, 0, payload);
    expect(mediaSteps(folder).slice(-2)).toEqual([kind, "sync"]);
  });
});

test("a full disk fails a write, and the next succeeds once there is room", async () => {
  const { ring, folder } = await attachedDisk({ folder: new SimulatedDisk() });
  await ring.write(0, randomBytes(512));
  folder.failure = () => "ENOSPC";
  expect(await ring.write(0, randomBytes(512))).toBe(IOERR);
  folder.failure = () => undefined;
  expect(await ring.write(0, randomBytes(512))).toBe(OK);
});

async function expectNoChangePossible(ring, sector, sectors) {
  expect(await ring.write(sector, randomBytes(sectors * 512))).toBe(IOERR);
  expect(await ring.send(DISCARD, 0, sectorRange(sector, sectors))).toBe(IOERR);
  expect(await ring.send(WRITE_ZEROES, 0, sectorRange(sector, sectors))).toBe(IOERR);
}

describe("a locked range", () => {
  async function diskWithRange(start) {
    const disk = await attachedDisk({ ramSize: 16 * MiB });
    const { admin } = await ownedHostsOn(disk.drive.connect());
    await admin((session) => session.assign(1));
    const { range } = await admin((session) => session.assign(1, { start, length: 8 }));
    await admin((session) => session.setRange(range, LOCKS_ENABLED));
    return { ...disk, range, admin };
  }

  test.each([
    ["within it", 8, 8, 8],
    ["that reach into it", 8, 0, 16],
    ["that reach it only in their second mebibyte", 2048, 0, 2056],
  ])("fails requests %s, which move no data", async (_, start, sector, sectors) => {
    const { ring, range, admin } = await diskWithRange(start);
    const data = randomBytes(sectors * 512);
    await ring.write(sector, data);
    await admin((session) => session.lock(range));
    const read = await ring.read(sector, data.length);
    expect([read.status, read.written, read.data.equals(untouched(data.length))]).toEqual([IOERR, 1, true]);
    await expectNoChangePossible(ring, sector, sectors);
    expect((await ring.read(start + 8, 512)).status).toBe(OK);
    await admin((session) => session.unlock(range));
    expect(await holds(ring, sector, data)).toBe(true);
  });

  test("is what a power cycle leaves, under a ring that keeps running", async () => {
    const { ring, range, drive } = await diskWithRange(8);
    const data = randomBytes(512);
    await ring.write(8, data);
    await drive.powerCycle();
    expect((await ring.read(8, 512)).status).toBe(IOERR);
    await (await hostsOn(drive.connect())).admin((session) => session.unlock(range));
    expect(await holds(ring, 8, data)).toBe(true);
  });
});

test("write protection holds at once, and the next front end is told that the disk is read-only", async () => {
  const { ring, drive, frontEnd, socket } = await attachedDisk();
  const data = randomBytes(4096);
  await ring.write(0, data);
  await new NvmeClient(drive.connect()).setFeature(0x84, 1, { nsid: 1 });
  await expectNoChangePossible(ring, 0, 8);
  expect(await ring.send(FLUSH, 0)).toBe(OK);
  expect(await holds(ring, 0, data)).toBe(true);
  frontEnd.close();
  expect([frontEnd.features & F_RO, (await attach(socket)).frontEnd.features & F_RO]).toEqual([0n, F_RO]);
});
