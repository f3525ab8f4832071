// The driver's write-cache switch (Virtio 1.2, 5.2.5 and 5.2.6.2).
import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { SimulatedDisk } from "../../support/simulated-disk.js";
import { dwords, FLUSH, OK } from "./driver-ring.js";
import { F_CONFIG_WCE, F_FLUSH, SET_CONFIG } from "./front-end.js";
import { attachedDisk, destinationOf } from "./rig.js";

async function watchedDisk(options) {
  const disk = await attachedDisk({ folder: new SimulatedDisk(), ...options });
  async function writesThrough() {
    expect(await disk.ring.write(0, randomBytes(512))).toBe(OK);
    return disk.folder.steps.findLast(({ name }) => name?.startsWith("media-")).kind === "sync";
  }
  await writesThrough();
  return { ...disk, writesThrough };
}

const writeback = async (frontEnd) => (await frontEnd.config())[32];

test("it starts on, and makes each write durable while it is off", async () => {
  const { frontEnd, writesThrough } = await watchedDisk();
  expect([await writeback(frontEnd), await writesThrough()]).toEqual([1, false]);
  await frontEnd.setWriteback(0);
  expect([await writeback(frontEnd), await writesThrough()]).toEqual([0, true]);
  await frontEnd.setWriteback(1);
  expect([await writeback(frontEnd), await writesThrough()]).toEqual([1, false]);
});

test("it reads as off to a driver that cannot flush", async () => {
  const { frontEnd, writesThrough } = await watchedDisk({ without: F_FLUSH });
  expect([await writeback(frontEnd), await writesThrough()]).toEqual([0, true]);
});

test("of a whole configuration that comes with a migration, it alone is taken", async () => {
  const { frontEnd } = await watchedDisk();
  const before = await frontEnd.config();
  await frontEnd.set(SET_CONFIG, Buffer.concat([dwords(0, 60, 1), Buffer.alloc(60)]));
  expect(await frontEnd.config()).toEqual(before.fill(0, 32, 33));
});

test.each([0, 1])("set to %i, it outlives the back end in the inflight area", async (value) => {
  const { frontEnd, ring, doorOn, writesThrough } = await watchedDisk({ inflight: true });
  if (value === 0) await frontEnd.setWriteback(0);
  frontEnd.channel.close();
  frontEnd.socket = await doorOn(1);
  await frontEnd.reconnect();
  expect([await writeback(frontEnd), await writesThrough()]).toEqual([value, value === 0]);
  await ring.send(FLUSH, 0);
  expect(await writesThrough()).toBe(value === 0);
});

test.each([0, 1])("set to %i, it goes with the guest to a destination", async (value) => {
  const { frontEnd, ring, writesThrough } = await watchedDisk({ inflight: true });
  const destination = await destinationOf(frontEnd);
  if (value === 0) await frontEnd.setWriteback(0);
  await destination.startRing(ring, await frontEnd.stopRing(ring));
  expect([await writeback(destination), await writesThrough()]).toEqual([value, value === 0]);
});

test.each([
  ["has the switch", 0n, true],
  ["has none", F_CONFIG_WCE, false],
])(
  "a guest restored on a new back end that %s writes through until it flushes only if it might have used it",
  async (_, without, unsure) => {
    const { frontEnd, ring, doorOn, writesThrough } = await watchedDisk({ inflight: true, without });
    const restored = await destinationOf(frontEnd, await doorOn(1));
    await restored.startRing(ring, await frontEnd.stopRing(ring));
    expect(await writesThrough()).toBe(unsure);
    await ring.send(FLUSH, 0);
    expect(await writesThrough()).toBe(false);
  },
);
