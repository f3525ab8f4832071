import { closeSync, ftruncateSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { KiB, MiB } from "../../../src/support/size.js";
import { fuzzRuns } from "../../support/fuzz.js";
import { LOCKS_ENABLED, ownedHostsOn } from "../../support/hosts.js";
import { descriptor, INDIRECT, NEXT, OK, requestHeader, sectorRange, WRITE } from "./driver-ring.js";
import { F_BLK_SIZE, GET_FEATURES } from "./front-end.js";
import { attachedDisk, SECTORS } from "./rig.js";

const RUNS = fuzzRuns(1000);
const SECRET = "locked!!";
const LOCKED = { start: 16, length: 16 };
const GUARD = 0xa5;
/** Two regions that touch, cut from the middle of one file, so that a stray access lands on a guard or is seen. */
const [ARENA, HALF] = [2 ** 33, 16 * KiB];
const [HEADER, TABLE] = [ARENA, ARENA + 64];
/** A region that is taken away while requests are in flight. */
const FLEETING = ARENA + 2 * HALF + 4 * KiB;

const often = (usual, rare) => fc.oneof({ weight: 7, arbitrary: usual }, { weight: 1, arbitrary: rare });
const nearEdge = fc
  .tuple(fc.constantFrom(ARENA, ARENA + HALF, ARENA + 2 * HALF), fc.constantFrom(-4096, -512, -16, -1, 0, 1))
  .map(([edge, off]) => edge + off);
const address = often(
  fc.oneof(fc.integer({ min: ARENA + KiB, max: ARENA + 2 * HALF }), fc.constant(FLEETING), nearEdge),
  fc.constantFrom(0, TABLE, 2n ** 53n + 1n, 2n ** 63n + BigInt(ARENA), 2n ** 64n - 1n, 2n ** 64n - 512n),
);
const length = often(fc.constantFrom(512, 1024, 4096, 8192), fc.constantFrom(0, 1, 16, 511, 2 ** 31, 2 ** 32 - 1));
const sector = often(fc.nat(40), fc.constantFrom(SECTORS - 1, SECTORS, 2n ** 55n + 16n, 2n ** 64n - 1n));
const damage = fc.record({ address, length, flags: fc.nat(7), next: fc.nat(8) }, { requiredKeys: [] });
const request = fc.record({
  type: often(fc.constantFrom(0, 0, 1, 1, 11, 13), fc.nat(15)),
  sector,
  range: fc.tuple(sector, fc.nat(40), fc.nat(1)),
  buffers: fc.array(fc.record({ address, length }), { minLength: 1, maxLength: 3 }),
  indirect: fc.boolean(),
  damages: fc.array(fc.tuple(fc.nat(5), damage), { maxLength: 2 }),
  meanwhile: fc.constantFrom("nothing", "nothing", "nothing", "unmap", "truncate"),
});

/** A request that starts out well formed, and then has some descriptors changed. */
function offer(ring, { type, sector, range, buffers, indirect, damages }) {
  const { frontEnd } = ring;
  frontEnd.bytes(HEADER, 32).set(Buffer.concat([requestHeader(type, sector), sectorRange(...range)]));
  const listsRanges = type === 11 || type === 13;
  const chain = [
    { address: HEADER, length: listsRanges ? 32 : 16 },
    ...(listsRanges ? [] : buffers.map((buffer) => ({ ...buffer, flags: type === 1 ? 0 : WRITE }))),
    { address: HEADER + 32, length: 1, flags: WRITE },
  ].map((fields, at, all) => ({ ...fields, flags: fields.flags | (at + 1 < all.length ? NEXT : 0), next: at + 1 }));
  const outer = indirect ? [{ address: TABLE, length: 16 * chain.length, flags: INDIRECT }] : chain;
  for (const [at, fields] of damages) Object.assign(chain[at] ?? outer[0], fields);
  frontEnd.bytes(TABLE, 16 * chain.length).set(Buffer.concat(chain.map(descriptor)));
  for (const [slot, fields] of outer.entries()) ring.setDescriptor(slot, fields);
  void ring.offerHead(0);
  ring.kick();
}

test.each([
  ["512-byte blocks", {}],
  ["parts of blocks, tracked and logged", { blockSize: 4096, without: F_BLK_SIZE, inflight: true }],
])("no chain reaches outside guest memory, reads or changes a locked byte, or goes unanswered: %s", async (_, kind) => {
  const { ring, frontEnd, drive, folder, logged } = await attachedDisk({ ringSize: 8, ramSize: MiB, ...kind });
  const sectorsPerBlock = (kind.blockSize ?? 512) / 512;
  const blocks = { start: LOCKED.start / sectorsPerBlock, length: LOCKED.length / sectorsPerBlock };
  if (kind.inflight) {
    await frontEnd.setLog({ size: MiB });
    await frontEnd.setLogging(true);
  }
  const { admin } = await ownedHostsOn(drive.connect());
  await admin((session) => session.assign(1));
  const { range } = await admin((session) => session.assign(1, blocks));
  const secret = Buffer.alloc(LOCKED.length * 512, SECRET);
  await ring.write(LOCKED.start, secret);
  await admin((session) => session.setRange(range, { ...LOCKS_ENABLED, readLocked: true, writeLocked: true }));

  const { fd, bytes: file } = frontEnd.createRegion(ARENA - HALF, 4 * HALF);
  const guards = [file.subarray(0, HALF), file.subarray(3 * HALF)].map((guard) => guard.fill(GUARD));
  for (const half of [0, 1]) {
    await frontEnd.addRegion({ address: ARENA + half * HALF, size: HALF, offset: (half + 1) * HALF, fd });
  }

  const outcomes = { served: 0, failed: 0, broken: 0 };
  async function attempt(input) {
    const fleeting = { address: FLEETING, size: 8 * KiB, fd: addon().createMemoryFile(8 * KiB) };
    await frontEnd.addRegion(fleeting);
    const release = folder.stall(() => input.meanwhile !== "nothing");
    const before = ring.usedIndex;
    offer(ring, input);
    await frontEnd.get(GET_FEATURES);
    if (input.meanwhile === "unmap") await frontEnd.removeRegion(fleeting);
    if (input.meanwhile === "truncate") ftruncateSync(fleeting.fd, 0);
    release();
    while (ring.usedIndex === before && logged.length === 0) await new Promise(setImmediate);
    if (input.meanwhile !== "unmap") await frontEnd.removeRegion(fleeting);
    closeSync(fleeting.fd);
    if (logged.length === 0) return file[HALF + 32] === OK ? "served" : "failed";
    expect(logged.splice(0)).toEqual([expect.stringMatching(/has stopped until the guest resets the device: an? /)]);
    ring.skipTo(0);
    await frontEnd.startRing(ring, 0);
    return "broken";
  }
  const untouched = Buffer.alloc(HALF, GUARD);
  await fc.assert(
    fc.asyncProperty(request, async (input) => {
      outcomes[await attempt(input)]++;
      return guards.every((guard) => guard.equals(untouched)) && !file.includes(SECRET);
    }),
    { numRuns: RUNS },
  );

  expect(Math.min(...Object.values(outcomes))).toBeGreaterThan(RUNS / 20);
  // Had a write read a guard, its bytes would now be on the disk.
  await admin((session) => session.unlock(range));
  ring.reap();
  const { data } = await ring.read(0, 128 * 512);
  expect(
    data
      .subarray(LOCKED.start * 512)
      .subarray(0, secret.length)
      .equals(secret),
  ).toBe(true);
  expect(data.includes(untouched.subarray(0, 8))).toBe(false);
});
