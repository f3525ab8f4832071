import { randomBytes } from "node:crypto";
import { ftruncateSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { GiB, MiB } from "../../../src/support/size.js";
import { STOP_TIMEOUT_MS } from "../../../src/transport/vhost-user/queue.js";
import {
  descriptor,
  dwords,
  FLUSH,
  IN,
  INDIRECT,
  IOERR,
  NEXT,
  OK,
  OUT,
  requestHeader,
  UNTOUCHED,
  WRITE,
} from "./driver-ring.js";
import { F_EVENT_IDX, F_PROTOCOL, RAM_BASE, RESET_OWNER, SET_VRING_ENABLE } from "./front-end.js";
import { attachedDisk, diskWithSlowSector, settle } from "./rig.js";

describe.each([
  ["an event index", 0n],
  ["flags", F_EVENT_IDX],
])("notifications by %s", (_, without) => {
  test("carry a full ring across the wrap of its indexes", async () => {
    const { ring, frontEnd } = await attachedDisk({ without, ringSize: 8 });
    await frontEnd.stopRing(ring);
    ring.skipTo(0xffff - 20);
    await frontEnd.startRing(ring, ring.usedIndex);
    const blocks = Array.from({ length: 8 }, () => randomBytes(512));
    for (let round = 0; round < 4; round++) {
      await Promise.all(blocks.map((block, sector) => ring.write(sector + round, block, { indirect: true })));
      const reads = await Promise.all(blocks.map((_, sector) => ring.read(sector + round, 512, { indirect: true })));
      expect(reads.map(({ data }) => data)).toEqual(blocks);
    }
    expect(await frontEnd.stopRing(ring)).toBe(43);
  });

  test("stay away when the driver wants none", async () => {
    const { ring, frontEnd } = await attachedDisk({ without });
    await settle(frontEnd);
    const before = ring.interrupts;
    ring.availableWords[without ? 0 : 2 + ring.size] = 1;
    void ring.read(0, 512);
    await expect.poll(() => ring.usedIndex).toBe(1);
    await settle(frontEnd);
    expect(ring.interrupts).toBe(before);
    ring.availableWords[0] = 0;
    expect((await ring.read(0, 512)).status).toBe(OK);
  });
});

test("a batch costs one interrupt", async () => {
  const { ring, frontEnd } = await attachedDisk({ without: F_EVENT_IDX });
  await settle(frontEnd);
  const before = ring.interrupts;
  await Promise.all(Array.from({ length: 8 }, (_, sector) => ring.read(sector, 512)));
  await settle(frontEnd);
  expect(ring.interrupts - before).toBe(1);
});

test("several queues work side by side, and neither a slow read nor a flush stalls the others", async () => {
  const { ring, frontEnd, folder } = await attachedDisk();
  const [second, last] = [await frontEnd.createRing(1), await frontEnd.createRing(255, 1024)];
  const data = randomBytes(512);
  await ring.write(0, data);
  const release = folder.stall((kind, position) => kind === "sync" || position === 0);
  const [read, flush] = [ring.read(0, 512), second.send(FLUSH, 0)];
  await expect.poll(() => folder.waiting).toBe(2);
  expect(await last.write(8, data)).toBe(OK);
  release();
  expect([(await read).data, await flush]).toEqual([data, OK]);
});

test("a disabled ring waits, and a kick that came before the enable is not lost", async () => {
  const { ring, frontEnd } = await attachedDisk();
  await frontEnd.set(SET_VRING_ENABLE, dwords(0, 0));
  const read = ring.read(0, 512);
  await settle(frontEnd);
  expect(ring.usedIndex).toBe(0);
  await frontEnd.set(SET_VRING_ENABLE, dwords(0, 1));
  expect((await read).status).toBe(OK);
});

test("without protocol features, a ring starts enabled", async () => {
  const { ring } = await attachedDisk({ without: F_PROTOCOL });
  expect((await ring.read(0, 512)).status).toBe(OK);
});

describe("stopping a ring", () => {
  test("waits for its requests, and a restart goes on from there", async () => {
    const { ring, frontEnd, data, release, stalled } = await diskWithSlowSector();
    const read = ring.read(0, 512);
    await stalled();
    const stopped = frontEnd.stopRing(ring).then((base) => [base, ring.usedIndex]);
    setImmediate(() => setImmediate(release));
    expect(await stopped).toEqual([2, 2]);
    const later = ring.read(0, 512);
    await settle(frontEnd);
    expect(ring.usedIndex).toBe(2);
    await frontEnd.startRing(ring, 2);
    expect([(await read).data, (await later).data]).toEqual([data, data]);
  });

  test("gives up a request that takes too long, which touches nothing until it is taken again", async () => {
    const { ring, frontEnd, folder, data, release, stalled, clock } = await diskWithSlowSector();
    const room = ring.room(512);
    const read = ring.request(IN, 0, [room]);
    await stalled();
    let base = -1;
    void frontEnd.stopRing(ring).then((index) => (base = index));
    while (base < 0) await clock.advance(STOP_TIMEOUT_MS);
    release();
    await expect.poll(() => folder.waiting).toBe(0);
    expect([base, ring.contents(room)]).toEqual([1, Buffer.alloc(512, UNTOUCHED)]);
    await frontEnd.startRing(ring, base);
    expect([(await read).status, ring.contents(room)]).toEqual([OK, data]);
  });
});

test("restarting a ring again and again piles no commands up behind a slow disk", async () => {
  const { ring, frontEnd, folder, data, release, stalled } = await diskWithSlowSector();
  const read = ring.read(0, 512);
  await stalled();
  for (let restarts = 0; restarts < 5; restarts++) {
    await frontEnd.set(RESET_OWNER);
    await frontEnd.startRing(ring, 1);
    await settle(frontEnd);
  }
  const { waiting } = folder;
  release();
  expect([waiting, (await read).data]).toEqual([1, data]);
});

test.each([false, true])("a power cycle under a request loses none (cold: %s)", async (cold) => {
  const { ring, drive, data, release, stalled } = await diskWithSlowSector();
  const reads = [ring.read(0, 512)];
  await stalled();
  const cycled = drive.powerCycle({ cold });
  reads.push(ring.read(0, 512));
  release();
  await cycled;
  expect((await Promise.all(reads)).map((read) => read.data)).toEqual([data, data]);
});

describe("the memory table", () => {
  const EXTRA = 6 * GiB;

  test("may gain a region, and a buffer may cross into it", async () => {
    const { ring, frontEnd } = await attachedDisk();
    const next = frontEnd.createRegion(RAM_BASE + frontEnd.ram.size, MiB);
    const [data, across] = [randomBytes(1024), { address: next.address - 100, length: 1024, flags: WRITE }];
    await ring.write(0, data);
    expect((await ring.request(IN, 0, [across])).status).toBe(IOERR);
    expect(ring.contents(across)).toEqual(Buffer.alloc(100));
    await frontEnd.addRegion(next);
    expect((await ring.request(IN, 0, [across])).status).toBe(OK);
    expect(Buffer.concat([ring.contents(across), next.bytes.subarray(0, 924)])).toEqual(data);
  });

  test("may be replaced, or lose the ring for a while, under a request", async () => {
    const { ring, frontEnd, data, release, stalled } = await diskWithSlowSector();
    const read = ring.read(0, 512);
    await stalled();
    await frontEnd.removeRegion(frontEnd.ram);
    await frontEnd.addRegion(frontEnd.ram);
    await frontEnd.setMemoryTable([frontEnd.createRegion(EXTRA, MiB), frontEnd.ram]);
    release();
    expect((await read).data).toEqual(data);
  });

  test.each([
    ["unmapped", (frontEnd, region) => frontEnd.removeRegion(region), IOERR],
    ["truncated", (_, region) => ftruncateSync(region.fd, 0), OK],
  ])("a buffer %s while its read is in flight harms nothing", async (_, takeAway, status) => {
    const { ring, frontEnd, data, release, stalled } = await diskWithSlowSector();
    const region = frontEnd.createRegion(EXTRA, MiB);
    await frontEnd.addRegion(region);
    const read = ring.request(IN, 0, [{ address: EXTRA, length: 512, flags: WRITE }]);
    await stalled();
    await takeAway(frontEnd, region);
    release();
    expect((await read).status).toBe(status);
    expect(region.bytes.subarray(0, 512)).toEqual(Buffer.alloc(512));
    expect((await ring.read(0, 512)).data).toEqual(data);
  });

  test("a write with one buffer outside it changes no block", async () => {
    const { ring } = await attachedDisk();
    const buffers = [ring.place(randomBytes(MiB + 512)), { address: 2n ** 64n - 256n, length: 512 }];
    expect((await ring.request(OUT, 0, buffers)).status).toBe(IOERR);
    expect((await ring.read(0, 512)).data).toEqual(Buffer.alloc(512));
  });
});

describe("a driver that breaks the ring's rules", () => {
  const header = (ring) => ring.place(requestHeader(IN));
  const table = (ring, ...entries) => ({ ...ring.place(Buffer.concat(entries.map(descriptor))), flags: INDIRECT });
  const chained = (buffer, next) => ({ ...buffer, flags: (buffer.flags ?? 0) | NEXT, next });

  test.each([
    ["loops", (ring) => [chained(header(ring), 1), chained(header(ring), 0)]],
    ["loops", (ring) => [table(ring, chained(header(ring), 0))]],
    ["outside its table", (ring) => [chained(header(ring), 128)]],
    ["outside its table", (ring) => [table(ring, chained(header(ring), 1))]],
    ["holds another", (ring) => [table(ring, table(ring, header(ring)))]],
    ["has 17 bytes", (ring) => [{ ...table(ring, header(ring)), length: 17 }]],
    ["table lies outside", () => [{ address: 2n ** 64n - 16n, length: 32, flags: INDIRECT }]],
    ["follows a writable", (ring) => [chained(ring.room(1), 1), header(ring)]],
    ["4 GiB or more", (ring) => [chained(header(ring), 1), { ...ring.room(1), length: 0xffffffff }]],
    ["no room for its status", (ring) => [header(ring)]],
    ["status lies outside", (ring) => [chained(header(ring), 1), { address: 0, length: 1, flags: WRITE }]],
  ])("stops that queue alone, until it is restarted: %s", async (reason, build) => {
    const { ring, frontEnd, logged } = await attachedDisk();
    const other = await frontEnd.createRing(1);
    for (const [slot, fields] of build(ring).entries()) ring.setDescriptor(slot, fields);
    void ring.offerHead(0);
    ring.kick();
    await expect.poll(() => ring.errors).toBe(1);
    expect(logged).toEqual([expect.stringContaining(reason)]);
    expect((await other.read(0, 512)).status).toBe(OK);
    await frontEnd.stopRing(ring);
    ring.skipTo(0);
    await frontEnd.startRing(ring, 0);
    expect((await ring.read(0, 512)).status).toBe(OK);
  });

  test("by offering more chains than the ring holds has none of them served", async () => {
    const { ring, logged } = await attachedDisk();
    ring.availableWords[1] = 129;
    addon().signalEvent(ring.kickEvent);
    await expect.poll(() => logged).toEqual([expect.stringContaining("more chains than the ring holds")]);
    expect(ring.usedIndex).toBe(0);
  });
});
