// Two front ends on one socket: a migration, or a mistake.
import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { holdings } from "../../addon/descriptors.js";
import { LOCKS_ENABLED, ownedHostsOn } from "../../support/hosts.js";
import { IOERR, OK } from "./driver-ring.js";
import { attach, attachedDisk, destinationOf, frontEndFor, settle } from "./rig.js";

/** A disk in use, which locks when it loses power, and loses it when its client leaves. */
async function unlockedDisk() {
  const disk = await attachedDisk({ powerLossOn: ["disconnect"] });
  const { admin } = await ownedHostsOn(disk.drive.connect());
  await admin((session) => session.setRange(0, LOCKS_ENABLED));
  const data = randomBytes(512);
  expect(await disk.ring.write(0, data)).toBe(OK);
  const nvme = disk.drive.connect();
  const isLocked = async () => (await nvme.io({ opcode: 2, nsid: 1, receive: 512 })).status !== 0;
  return { ...disk, data, isLocked };
}

/** Hangs up, and waits until the door has let go of its memory. */
async function hangUp(frontEnd) {
  const held = holdings().mappings;
  frontEnd.channel.close();
  await expect.poll(() => holdings().mappings).toBeLessThan(held);
}

test.each(["before", "after"])("a source that leaves %s its destination starts costs no power", async (when) => {
  const { frontEnd: source, ring, data, logged, clock, isLocked } = await unlockedDisk();
  const destination = await destinationOf(source);
  expect((await ring.read(0, 512)).data).toEqual(data);
  const base = await source.stopRing(ring);
  const offeredMeanwhile = ring.read(0, 512);
  if (when === "before") await hangUp(source);
  await destination.startRing(ring, base);
  expect((await offeredMeanwhile).data).toEqual(data);
  if (when === "after") await hangUp(source);
  await clock.advance(10_000);
  expect([(await ring.read(0, 512)).data, logged]).toEqual([data, []]);
  await destination.stopRing(ring);
  await hangUp(destination);
  await expect.poll(isLocked).toBe(true);
});

test("a destination that gives up costs neither power nor the disk", async () => {
  const { frontEnd: source, ring, data } = await unlockedDisk();
  const destination = await destinationOf(source);
  const base = await source.stopRing(ring);
  await hangUp(destination);
  await source.startRing(ring, base);
  expect((await ring.read(0, 512)).data).toEqual(data);
});

test("power is lost when the guest ends in the destination, though the source lingers", async () => {
  const { frontEnd: source, ring, isLocked } = await unlockedDisk();
  const destination = await destinationOf(source);
  await destination.startRing(ring, await source.stopRing(ring));
  await destination.stopRing(ring);
  await hangUp(destination);
  await expect.poll(isLocked).toBe(true);
});

test("power is lost at once when a source dies with its rings running", async () => {
  const { frontEnd: source, isLocked } = await unlockedDisk();
  await destinationOf(source);
  await hangUp(source);
  await expect.poll(isLocked).toBe(true);
});

test.each(["leaves", "is another guest"])("power is lost late if what looked like a destination %s", async (what) => {
  const { frontEnd: source, ring, socket, isLocked } = await unlockedDisk();
  const other = await frontEndFor(socket).connect().negotiate();
  await source.stopRing(ring);
  await hangUp(source);
  expect(await isLocked()).toBe(false);
  if (what === "leaves") await hangUp(other);
  else expect((await (await other.createRing()).read(0, 512)).status).toBe(IOERR);
  await expect.poll(isLocked).toBe(true);
});

test("another guest waits, also while the first is paused, and finds the disk locked once that has left", async () => {
  const { frontEnd: first, ring, socket, data, logged, clock } = await unlockedDisk();
  const base = await first.stopRing(ring);
  const second = await attach(socket);
  const write = second.ring.write(0, randomBytes(512));
  await clock.advance(1000);
  expect(logged).toEqual([expect.stringContaining("one client at a time")]);
  await first.startRing(ring, base);
  expect([(await ring.read(0, 512)).data, second.ring.usedIndex]).toEqual([data, 0]);
  await hangUp(first);
  expect(await write).toBe(IOERR);
});

test("a source that is resumed after all waits for its destination", async () => {
  const { frontEnd: source, ring } = await attachedDisk();
  await ring.read(0, 512);
  const destination = await destinationOf(source);
  await source.stopRing(ring);
  // The destination has a copy of the guest's memory, as it really does.
  const copy = destination.createRegion(source.ram.address, source.ram.size);
  copy.bytes.set(source.ram.bytes);
  await destination.setMemoryTable([copy]);
  await destination.startRing(ring, 1);
  await source.startRing(ring, 1);
  const read = ring.read(0, 512);
  await settle(source);
  expect(ring.usedIndex).toBe(1);
  await hangUp(destination);
  expect((await read).status).toBe(OK);
});
