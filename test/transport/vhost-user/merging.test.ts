import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { cutAt } from "../../addon/xts-oracle.js";
import { LOCKS_ENABLED, ownedHostsOn } from "../../support/hosts.js";
import { SimulatedDisk } from "../../support/simulated-disk.js";
import { FLUSH, IOERR, OK, OUT, UNTOUCHED } from "./driver-ring.js";
import { attachedDisk } from "./rig.js";

/** A disk on which `changes()` gives what has been done to the media file since it was last called. */
async function watchedDisk() {
  const disk = await attachedDisk({ folder: new SimulatedDisk() });
  const changes = () =>
    disk.folder.steps
      .splice(0)
      .filter(({ name }) => name?.startsWith("media-"))
      .map(({ kind, bytes }) => bytes?.length ?? kind);
  await disk.ring.write(0, Buffer.alloc(512));
  changes();
  return { ...disk, changes };
}

test("neighbouring requests go as one, each with its own bytes", async () => {
  const { ring, changes } = await watchedDisk();
  const [sectors, parts] = [[0, 1, 9], cutAt(randomBytes(5632), [512, 4608])];
  expect(await Promise.all(sectors.map((sector, at) => ring.write(sector, parts[at])))).toEqual([OK, OK, OK]);
  expect(changes()).toEqual([5632]);
  const reads = await Promise.all(sectors.map((sector, at) => ring.read(sector, parts[at].length)));
  expect(reads).toEqual(parts.map((data) => ({ status: OK, written: data.length + 1, data })));
});

test("a gap, a read or a flush between them keeps them apart, and in order", async () => {
  const { ring, changes } = await watchedDisk();
  const write = (sector) => ring.write(sector, randomBytes(512));
  await Promise.all([write(0), write(2), ring.read(3, 512), write(3), write(4), ring.send(FLUSH, 0)]);
  expect(changes()).toEqual([512, 512, 1024, "sync"]);
});

test("a locked range or a bad buffer fails its own request, and not the neighbours", async () => {
  const { ring, drive } = await attachedDisk();
  const { admin } = await ownedHostsOn(drive.connect());
  await admin((session) => session.assign(1));
  const { range } = await admin((session) => session.assign(1, { start: 1, length: 1 }));
  await admin((session) => session.setRange(range, { ...LOCKS_ENABLED, readLocked: true, writeLocked: true }));
  const data = randomBytes(512);
  const outside = () => ring.request(OUT, 3, [{ address: 0, length: 512 }]).then(({ status }) => status);
  expect(await Promise.all([0, 1, 2].map((sector) => ring.write(sector, data)))).toEqual([OK, IOERR, OK]);
  expect(await Promise.all([outside(), ring.write(4, data)])).toEqual([IOERR, OK]);
  const reads = await Promise.all([0, 1, 2, 3, 4].map((sector) => ring.read(sector, 512)));
  expect(reads.map((read) => read.data)).toEqual([data, Buffer.alloc(512, UNTOUCHED), data, Buffer.alloc(512), data]);
});

test("while commands are watched or meddled with, each request is a command, tried once", async () => {
  const { ring, drive } = await attachedDisk();
  const seen = [];
  drive.doorSide.interceptor = (_, request, proceed) => {
    if (seen.push(request.command.cdw10) === 1) request.complete(0x281, 0);
    else proceed(request);
  };
  const reads = await Promise.all([0, 1, 2].map((sector) => ring.read(sector, 512)));
  expect([seen, reads.map(({ status }) => status)]).toEqual([
    [0, 1, 2],
    [IOERR, OK, OK],
  ]);
});
