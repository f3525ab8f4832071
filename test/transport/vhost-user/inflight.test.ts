import { randomBytes } from "node:crypto";
import { ftruncateSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { MiB } from "../../../src/support/size.js";
import { closedLater, holdings } from "../../addon/descriptors.js";
import { fuzzRuns } from "../../support/fuzz.js";
import { dwords, IN, OK, quads } from "./driver-ring.js";
import * as vhost from "./front-end.js";
import { attachedDisk, destinationOf, diskWithSlowSector, frontEndFor, openDoor, outwaiting, settle } from "./rig.js";

const { inflightDescription, message } = vhost;

/** Ring 0's part of the area, as the protocol lays it out. */
function recordOf({ inflight: { bytes } }, size = 128) {
  const heads = [...Array(size).keys()].filter((head) => bytes[16 + 16 * head] === 1);
  return { version: bytes.readUInt16LE(8), size: bytes.readUInt16LE(10), usedIndex: bytes.readUInt16LE(14), heads };
}

/** Two slow reads, each overtaken by a quick write. */
async function overtaken() {
  const disk = await diskWithSlowSector({ inflight: true });
  const { ring } = disk;
  const [reads, heads] = [[], []];
  for (const sector of [8, 16]) {
    reads.push(ring.read(0, 512));
    heads.push(ring.availableWords[2 + ring.availableIndex - 1]);
    expect(await ring.write(sector, randomBytes(512))).toBe(OK);
  }
  ring.returned = [];
  async function expectOnlyTheReadsToEnd(frontEnd = disk.frontEnd) {
    expect((await Promise.all(reads)).map((read) => read.data)).toEqual([disk.data, disk.data]);
    await settle(frontEnd);
    expect([ring.returned, ring.usedIndex]).toEqual([heads, ring.availableIndex]);
  }
  return { ...disk, heads, expectOnlyTheReadsToEnd };
}

test("the area is described in as many bytes as were sent, with a descriptor", async () => {
  const frontEnd = frontEndFor((await openDoor()).socket).connect();
  const size = 2 * (16 + 16 * 128) + 16;
  for (const length of [24, 20]) {
    const reply = await frontEnd.get(vhost.GET_INFLIGHT_FD, inflightDescription(0, 0, 2, 128).subarray(0, length));
    expect(reply).toEqual(inflightDescription(size, 0, 2, 128).subarray(0, length));
  }
  expect(frontEnd.received).toHaveLength(2);
});

test("a slow request holds no later one back, and is on record until it ends", async () => {
  const { frontEnd, heads, release, expectOnlyTheReadsToEnd } = await overtaken();
  expect(recordOf(frontEnd)).toEqual({ version: 1, size: 128, usedIndex: 3, heads: heads.toSorted((a, b) => a - b) });
  release();
  await expectOnlyTheReadsToEnd();
  expect(recordOf(frontEnd)).toMatchObject({ usedIndex: 5, heads: [] });
});

test.each([
  ["no inflight area", () => {}],
  ["an area for smaller rings", (frontEnd) => frontEnd.trackInflight(2, 64)],
  [
    "VIRTIO_F_IN_ORDER",
    async (frontEnd) => {
      await frontEnd.trackInflight();
      await frontEnd.set(vhost.SET_FEATURES, quads(frontEnd.features | vhost.F_IN_ORDER));
    },
  ],
])("with %s, requests come back in the order that they were offered", async (_, prepare) => {
  const { ring, frontEnd, release, stalled } = await diskWithSlowSector();
  await frontEnd.stopRing(ring);
  await prepare(frontEnd);
  await frontEnd.startRing(ring, 1);
  const ended = [];
  const requests = [0, 8].map((sector) => ring.read(sector, 512).then(() => ended.push(sector)));
  await stalled();
  await settle(frontEnd);
  expect(ring.usedIndex).toBe(1);
  release();
  await Promise.all(requests);
  expect(ended).toEqual([0, 8]);
});

describe("requests that were overtaken are carried out once, and alone", () => {
  /** A killed process tidies nothing, so what the door does as its client leaves is undone. */
  async function asIfKilled({ frontEnd, ring, doorOn, release }) {
    const memories = [frontEnd.inflight.bytes, frontEnd.bytes(ring.available, 6 + 2 * ring.size)];
    const before = memories.map((bytes) => Buffer.from(bytes));
    const held = holdings().mappings;
    frontEnd.channel.close();
    await expect.poll(() => holdings().mappings).toBeLessThan(held);
    for (const [index, bytes] of memories.entries()) bytes.set(before[index]);
    release();
    frontEnd.socket = await doorOn(1);
  }

  test.each(["usedIndex", "availableIndex"])("by the next process, given the %s", async (base) => {
    const disk = await overtaken();
    await asIfKilled(disk);
    await disk.frontEnd.reconnect(base);
    await disk.expectOnlyTheReadsToEnd();
  });

  test("if the process died between moving the used index and clearing the batch's marks", async () => {
    const disk = await diskWithSlowSector({ inflight: true });
    const { ring, frontEnd } = disk;
    const slow = ring.read(0, 512);
    ring.returned = [];
    await Promise.all([8, 16, 24].map((sector) => ring.write(sector, randomBytes(512))));
    const batch = ring.returned.splice(0);
    await asIfKilled(disk);
    for (const head of batch) frontEnd.inflight.bytes[16 + 16 * head] = 1;
    frontEnd.inflight.bytes.writeUInt16LE(1, 14);
    await frontEnd.reconnect();
    expect((await slow).data).toEqual(disk.data);
    await settle(frontEnd);
    expect([ring.returned.length, ring.usedIndex]).toEqual([1, 5]);
  });

  test("after a stop that gave them up, by a destination that has no record of them", async () => {
    const { frontEnd, ring, clock, release, expectOnlyTheReadsToEnd } = await overtaken();
    const destination = await destinationOf(frontEnd);
    const base = await outwaiting(clock, frontEnd.stopRing(ring));
    expect([base, recordOf(frontEnd).heads]).toEqual([3, []]);
    release();
    await destination.startRing(ring, base);
    await expectOnlyTheReadsToEnd(destination);
  });

  test("after a pause that gave them up", async () => {
    const { frontEnd, clock, release, expectOnlyTheReadsToEnd } = await overtaken();
    await outwaiting(clock, frontEnd.set(vhost.SET_VRING_ENABLE, dwords(0, 0)));
    release();
    await frontEnd.set(vhost.SET_VRING_ENABLE, dwords(0, 1));
    await expectOnlyTheReadsToEnd();
  });
});

describe("a hostile area", () => {
  test.each([
    ["its rings need 2080", inflightDescription(2064, 0, 1, 128)],
    ["misaligned", inflightDescription(4096, 2, 1, 128)],
    ["passes the end of the file", inflightDescription(4096, 4096, 1, 128)],
    ["expected an integer", inflightDescription(4096, 2n ** 64n - 16n, 1, 128)],
    ["0 rings of 128", inflightDescription(4096, 0, 0, 128)],
    ["1 rings of 65535", inflightDescription(2n ** 63n, 0, 1, 65535)],
    ["cut short", quads(4096, 0)],
  ])("is refused: %s", async (reason, description) => {
    const { socket, logged } = await openDoor();
    const frontEnd = await frontEndFor(socket).connect().negotiate();
    const fd = closedLater(addon().createMemoryFile(4096));
    expect(await frontEnd.trySet(vhost.SET_INFLIGHT_FD, description, [fd])).toBe(false);
    expect(logged).toEqual([expect.stringContaining(reason)]);
    expect((await (await frontEnd.createRing()).read(0, 512)).status).toBe(OK);
  });

  test("is not made for more rings than there can be", async () => {
    const { frontEnd, logged } = await attachedDisk();
    const request = message(vhost.GET_INFLIGHT_FD, 1, inflightDescription(0, 0, 65535, 32768));
    expect(await frontEnd.exchange(request)).toBeUndefined();
    expect(logged).toEqual([expect.stringContaining("65535 rings of 32768")]);
  });

  test("cannot replace the one that has requests on record", async () => {
    const { frontEnd, release, expectOnlyTheReadsToEnd } = await overtaken();
    const { description, bytes } = frontEnd.inflight;
    const fd = closedLater(addon().createMemoryFile(bytes.length));
    expect(await frontEnd.trySet(vhost.SET_INFLIGHT_FD, description, [fd])).toBe(false);
    release();
    await expectOnlyTheReadsToEnd();
    expect(recordOf(frontEnd)).toMatchObject({ usedIndex: 5, heads: [] });
  });

  test("may be cut off under a running ring", async () => {
    const { ring, frontEnd } = await attachedDisk({ inflight: true });
    ftruncateSync(frontEnd.inflight.fd, 0);
    expect((await ring.read(0, 512)).status).toBe(OK);
  });

  test("of any contents at worst stops its own ring, and changes no block and no other ring's record", async () => {
    const { ring, frontEnd, logged } = await attachedDisk({ inflight: true, ringSize: 8, ramSize: 4 * MiB });
    const other = await frontEnd.createRing(1, 8);
    const data = randomBytes(512);
    await other.write(0, data);
    await ring.request(IN, 0, [ring.room(512)]);
    const othersRecord = () => Buffer.from(frontEnd.inflight.bytes.subarray(16 + 16 * 8));
    const word = fc.oneof(fc.nat(8), fc.constantFrom(0, 0, 0xffff));
    await fc.assert(
      fc.asyncProperty(fc.array(word, { minLength: 72, maxLength: 72 }), async (words) => {
        await frontEnd.stopRing(ring);
        frontEnd.inflight.bytes.set(Buffer.from(Uint16Array.from(words.with(4, 1)).buffer));
        const before = othersRecord();
        await frontEnd.startRing(ring, ring.usedIndex);
        await settle(frontEnd);
        expect(othersRecord()).toEqual(before);
        expect((await other.read(0, 512)).data).toEqual(data);
        for (const line of logged.splice(0)) expect(line).toMatch(/queue 0 has stopped .*: (a|an|the) /);
      }),
      { numRuns: fuzzRuns(100) },
    );
  });

  test("that is asked for again and again by a peer that reads nothing leaves nothing open", async () => {
    const { socket } = await openDoor();
    const idle = holdings();
    const frontEnd = new vhost.FrontEnd(socket, 4096).connect();
    frontEnd.channel.pause();
    const request = message(vhost.GET_INFLIGHT_FD, 1, inflightDescription(0, 0, 1, 8));
    frontEnd.channel.send(Buffer.concat(Array(450).fill(request)));
    // The socket's buffer is full, so the door holds the rest.
    await expect.poll(() => holdings().descriptors).toBeGreaterThan(idle.descriptors + 10);
    frontEnd.close();
    await expect.poll(holdings).toEqual(idle);
  });
});
