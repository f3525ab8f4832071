import { randomBytes } from "node:crypto";
import { ftruncateSync, openSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { GiB, MiB } from "../../../src/support/size.js";
import { closedLater } from "../../addon/descriptors.js";
import { dwords, FLUSH, GET_ID, IN, IOERR, OK, OUT, quads, WRITE } from "./driver-ring.js";
import * as vhost from "./front-end.js";
import { attach, attachedDisk, diskWithSlowSector, outwaiting, settle } from "./rig.js";

const PAGE = 4096;
const pageOf = (address) => Math.floor(address / PAGE);

/** The pages that are marked. It clears them, as a front end does. */
function takeMarks(log) {
  const pages = [];
  for (const [index, bits] of log.entries()) {
    if (bits) for (let bit = 0; bit < 8; bit++) if (bits & (1 << bit)) pages.push(8 * index + bit);
  }
  log.fill(0);
  return pages;
}

/** Until the function returned is called; it gives the pages of RAM that are no longer as they were. */
function watchPages({ ram }) {
  const before = Buffer.from(ram.bytes);
  const changed = (at) => ram.bytes.compare(before, at * PAGE, (at + 1) * PAGE, at * PAGE, (at + 1) * PAGE) !== 0;
  return () => [...Array(ram.size / PAGE).keys()].filter(changed).map((at) => pageOf(ram.address) + at);
}

/** A writable buffer that shares its pages with nothing else. */
function ownPages(ring, length, lead = 0) {
  const address = (pageOf(ring.frontEnd.allocate(lead + length + 2 * PAGE)) + 1) * PAGE + lead;
  return { address, length, flags: WRITE };
}

async function logging(disk) {
  const { bytes: log, fd } = await disk.frontEnd.setLog();
  await disk.frontEnd.setLogging(true);
  return { ...disk, log, fd };
}

test("the reply to SET_LOG_BASE repeats it, and an eventfd for the log is taken", async () => {
  const { frontEnd, ring } = await attachedDisk();
  const { reply } = await frontEnd.setLog({ size: 0x1234, offset: 8 });
  expect(reply).toEqual(vhost.message(vhost.SET_LOG_BASE, 5, quads(0x1234, 8)));
  await frontEnd.set(vhost.SET_LOG_FD, undefined, [ring.callEvent]);
});

test.each([
  ["an event index", { without: 0n }],
  ["flags", { without: vhost.F_EVENT_IDX }],
  ["parts of blocks", { without: vhost.F_BLK_SIZE, blockSize: 4096 }],
])("every page that the door changes is marked: %s", async (_, options) => {
  const { ring, frontEnd, log } = await logging(await attachedDisk({ ...options, ringSize: 2048, ramSize: MiB }));
  await ring.write(0, randomBytes(64 * 1024));
  const requests = [
    [IN, 1, [ownPages(ring, 512, PAGE - 1), ownPages(ring, 11 * PAGE, 7)]],
    [OUT, 0, [ring.place(randomBytes(PAGE))]],
    [GET_ID, 0, [ownPages(ring, 20, PAGE - 10)]],
    [FLUSH, 0, []],
    [99, 0, []],
  ];
  // The used ring spans pages, and its index, these entries and its event index each lie in another.
  await frontEnd.stopRing(ring);
  ring.skipTo(1000);
  await frontEnd.startRing(ring, 1000);
  for (const [type, sector, buffers] of requests) {
    await settle(frontEnd);
    ownPages(ring, 0);
    takeMarks(log);
    // The door runs only once this test waits, so all that changes from here on is its doing.
    const ended = ring.request(type, sector, buffers);
    const changed = watchPages(frontEnd);
    await ended;
    await settle(frontEnd);
    const driversOwn = pageOf(ring.available + 4 + 2 * ring.size);
    const pages = changed().filter((page) => page !== driversOwn || page === pageOf(ring.used));
    expect(pages.length).toBeGreaterThanOrEqual(3);
    expect(takeMarks(log)).toEqual(expect.arrayContaining(pages));
  }
});

test("only what a request may write is marked, and the used ring where the front end says", async () => {
  const disk = await attachedDisk();
  const { ring, frontEnd } = disk;
  ring.logAddress = 5 * PAGE;
  const { log } = await logging(disk);
  const [data, status] = [ownPages(ring, 9 * PAGE), ownPages(ring, 1)];
  const header = { ...ownPages(ring, 16), flags: 0 };
  await ring.run([header, data, status]);
  await settle(frontEnd);
  const dataPages = Array.from({ length: 9 }, (_, index) => pageOf(data.address) + index);
  expect(takeMarks(log)).toEqual([5, ...dataPages, pageOf(status.address)]);

  await frontEnd.setLogging(false);
  await ring.run([header, data, status]);
  await settle(frontEnd);
  expect(takeMarks(log)).toEqual([]);
});

test("a read that was under way when the log began or was replaced is marked in the newest, once it is done", async () => {
  const disk = await diskWithSlowSector();
  const { ring, frontEnd, release, stalled } = disk;
  const buffer = ownPages(ring, 512);
  const read = ring.request(IN, 0, [buffer]);
  await stalled();
  const { log: old } = await logging(disk);
  const { bytes: file } = await frontEnd.setLog({ size: MiB, offset: 24 });
  expect(takeMarks(file.subarray(24))).not.toContain(pageOf(buffer.address));
  takeMarks(old);
  release();
  await read;
  expect(takeMarks(file.subarray(24))).toContain(pageOf(buffer.address));
  expect(takeMarks(old)).toEqual([]);
});

test("a ring that is disabled has ended its requests by the acknowledgement, which cloud-hypervisor counts on", async () => {
  const { ring, frontEnd, release, stalled } = await diskWithSlowSector();
  void ring.read(0, 512);
  await stalled();
  const disabled = frontEnd.set(vhost.SET_VRING_ENABLE, dwords(0, 0)).then(() => ring.usedIndex);
  setTimeout(release, 20);
  expect(await disabled).toBe(2);
});

test("heads that a stop puts back in the available ring are marked", async () => {
  const disk = await diskWithSlowSector({ inflight: true, ringSize: 4096 });
  const { ring, frontEnd, clock, log } = await logging(disk);
  void ring.read(0, 512);
  await ring.read(8, 512);
  takeMarks(log);
  await outwaiting(clock, frontEnd.stopRing(ring));
  expect(takeMarks(log)).toContain(pageOf(ring.available));
});

describe("a hostile log", () => {
  test("that is too short is not overrun, and is named once", async () => {
    const { ring, frontEnd, logged } = await attachedDisk();
    const size = pageOf(vhost.RAM_BASE) / 8 + 1;
    const { bytes } = await frontEnd.setLog({ size, fileSize: MiB });
    await frontEnd.setLogging(true);
    for (const _ of [0, 1]) expect((await ring.read(0, 64 * PAGE)).status).toBe(OK);
    expect(takeMarks(bytes)).toEqual([0, 1, 2, 3, 4, 5, 6, 7].map((page) => pageOf(vhost.RAM_BASE) + page));
    expect(logged).toEqual([expect.stringContaining("does not cover the guest's RAM")]);
  });

  test("is not blamed for addresses outside the guest's memory", async () => {
    const disk = await attachedDisk();
    disk.ring.logAddress = 2n ** 64n - 2n;
    const { ring, logged } = await logging(disk);
    for (const address of [2n ** 64n - 256n, 2 ** 53, 64 * GiB]) {
      expect((await ring.request(IN, 0, [{ address, length: 2 ** 31, flags: WRITE }])).status).toBe(IOERR);
    }
    expect(logged).toEqual([]);
  });

  test("may be cut off under a running ring", async () => {
    const { ring, fd } = await logging(await attachedDisk());
    ftruncateSync(fd, 0);
    expect((await ring.read(0, 512)).status).toBe(OK);
  });

  test.each([
    ["passes the end of the file", quads(4096, 1)],
    ["at most 2147483648", quads(2n ** 63n, 0)],
    ["cut short", quads(4096)],
  ])("that cannot be used costs the connection, since the message cannot fail: %s", async (reason, payload) => {
    const { frontEnd, logged } = await attachedDisk();
    const fd = closedLater(addon().createMemoryFile(4096));
    expect(await frontEnd.exchange(vhost.message(vhost.SET_LOG_BASE, 1, payload), [fd])).toBeUndefined();
    expect(logged).toEqual([expect.stringContaining(reason)]);
  });

  test.each([
    ["lacks its descriptor", () => []],
    ["EACCES", () => [closedLater(openSync(import.meta.filename, "r"))]],
    ["ENODEV", () => [closedLater(addon().createEvent())]],
  ])("that is no writable file costs the connection, and the next front end is served: %s", async (reason, open) => {
    const { frontEnd, socket, logged } = await attachedDisk();
    expect(await frontEnd.exchange(vhost.message(vhost.SET_LOG_BASE, 1, quads(64, 0)), open())).toBeUndefined();
    expect(logged).toEqual([expect.stringContaining(reason)]);
    expect((await (await attach(socket)).ring.read(0, 512)).status).toBe(OK);
  });

  test("of no bytes ends the logging", async () => {
    const { ring, frontEnd, log } = await logging(await attachedDisk());
    await frontEnd.get(vhost.SET_LOG_BASE, quads(0, 0));
    takeMarks(log);
    expect([(await ring.read(0, 512)).status, takeMarks(log)]).toEqual([OK, []]);
  });
});
