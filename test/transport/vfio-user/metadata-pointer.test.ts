// MPTR: where the PCIe door finds separate metadata, and what a guest may not make it reach.
import fc from "fast-check";
import { expect, test } from "vitest";
import { MetadataHost, profileWith } from "../../nvme/metadata/rig.js";
import { fuzzRuns } from "../../support/fuzz.js";
import { LOCKS_ENABLED, ownedHostsOn } from "../../support/hosts.js";
import { PAGE, prps, RAM_BASE, sgl } from "../../support/pcie-host.js";
import { LOCKED } from "../door-rig.js";
import { isUntouched, room, startedHost, UNTOUCHED } from "./rig.js";

const FORMAT = { metadataSize: 16, protectionType: 0 };
const [READ, WRITE, COMPARE] = [2, 1, 5];
/** PSDT. */
const [PRP, FLAT, DESCRIBED] = [0, 0x40, 0x80];
const LAST_SEGMENT = 0x30;
const OUTSIDE = 7 * 2 ** 32;

/** `run` moves two blocks, whose data is the page `data`. */
async function rig() {
  const { drive, host, queue, errors } = await startedHost(profileWith(FORMAT));
  const data = room(host, PAGE);
  const run = async (opcode, flags, metadataAddress, lba = 0) => {
    const pointer = flags === PRP ? prps(data) : sgl(data, 1024);
    return (await queue.run({ opcode, flags, nsid: 1, pointer, metadataAddress, cdw10: lba, cdw12: 1 })).status;
  };
  const place = (...descriptors) => {
    const address = host.allocate(PAGE);
    host.bytes(address, 16 * descriptors.length).set(Buffer.concat(descriptors));
    return address;
  };
  return { drive, host, errors, data, run, place, local: new MetadataHost(drive.connect(), FORMAT) };
}

const metadataOf = (blocks) => Buffer.concat(blocks.map(({ metadata }) => metadata));

/** Each gives MPTR, and the pieces that it describes as offsets and lengths in two pages. */
test.each([
  ["a buffer across two pages", PRP, (base) => [base + PAGE - 4, [[PAGE - 4, 32]]]],
  ["a buffer at an odd address, beside an SGL", FLAT, (base) => [base + 1, [[1, 32]]]],
  ["a data block that is too long", DESCRIBED, (base, place) => [place(sgl(base + 3, 99)), [[3, 32]]]],
  [
    "a segment",
    DESCRIBED,
    (base, place) => [
      place(sgl(place(sgl(base + PAGE, 5), sgl(base, 27)), 32, LAST_SEGMENT)),
      [
        [PAGE, 5],
        [0, 27],
      ],
    ],
  ],
])("metadata goes both ways through %s, and nowhere else", async (_, flags, shape) => {
  const { host, run, place, local } = await rig();
  const base = room(host, 2 * PAGE);
  const [address, pieces] = shape(base, place);
  const buffers = pieces.map(([offset, length]) => host.bytes(base + offset, length));
  const blocks = await local.fill(0, 2);
  expect(await run(READ, flags, address)).toBe(0);
  expect(Buffer.concat(buffers)).toEqual(metadataOf(blocks));
  expect(await run(WRITE, flags, address, 8)).toBe(0);
  await local.expectBlocks(8, blocks);
  for (const buffer of buffers) buffer.fill(UNTOUCHED);
  expect(isUntouched(host.bytes(base, 2 * PAGE))).toBe(true);
});

test.each([
  ["is not dword aligned", PRP, (base) => base + 2, 0x02],
  ["is 0", PRP, () => 0, 0x04],
  ["lies outside memory", FLAT, () => OUTSIDE, 0x04],
  ["names a descriptor that is not qword aligned", DESCRIBED, (base) => base + 4, 0x02],
  ["names a descriptor outside memory", DESCRIBED, () => OUTSIDE, 0x04],
  ["describes memory that is not there", DESCRIBED, (_, place) => place(sgl(OUTSIDE, 32)), 0x04],
  ["describes too little", DESCRIBED, (base, place) => place(sgl(base, 31)), 0x10],
  ["describes by an unknown type", DESCRIBED, (base, place) => place(sgl(base, 32, 0x70)), 0x11],
])("a pointer that %s moves neither blocks nor metadata", async (_, flags, pointerTo, status) => {
  const { host, data, run, place, local } = await rig();
  const base = room(host, PAGE);
  const blocks = await local.fill(0, 2);
  const address = pointerTo(base, place);
  for (const opcode of [READ, WRITE, COMPARE]) expect(await run(opcode, flags, address)).toBe(status);
  expect([data, base].map((page) => isUntouched(host.bytes(page, PAGE)))).toEqual([true, true]);
  await local.expectBlocks(0, blocks);
});

test("no pointer or descriptor reaches locked metadata, or makes the drive fail", async () => {
  const { drive, host, errors, run, local } = await rig();
  const { admin } = await ownedHostsOn(drive.connect());
  await admin((session) => session.setRange(1, { ...LOCKED, ...LOCKS_ENABLED }));
  const secret = await local.fill(LOCKED.start, 2);
  await admin((session) => session.lock(1));
  const [list, base] = [host.allocate(PAGE), host.allocate(PAGE)];
  const address = fc.oneof(
    { weight: 3, arbitrary: fc.constantFrom(list, list + 16, list + 32) },
    { weight: 3, arbitrary: fc.nat(PAGE - 32).map((offset) => base + offset) },
    fc.constantFrom(0, RAM_BASE - 8, RAM_BASE + host.region.size - 8, 2 ** 53 - 8, 2n ** 64n - 8n),
  );
  const descriptor = fc
    .tuple(address, fc.constantFrom(0, 7, 16, 32, 48, 2 ** 32 - 1), fc.constantFrom(0, 0, 0x20, LAST_SEGMENT, 0x10))
    .map((fields) => sgl(...fields));
  const statuses = new Set();
  const property = fc.asyncProperty(
    fc.tuple(fc.constantFrom(READ, WRITE, COMPARE), fc.constantFrom(PRP, FLAT, DESCRIBED, DESCRIBED), address),
    fc.constantFrom(0, 0, LOCKED.start - 2, LOCKED.start - 1, LOCKED.start),
    fc.array(descriptor, { minLength: 4, maxLength: 4 }),
    async (command, lba, descriptors) => {
      host.bytes(list, 64).set(Buffer.concat(descriptors));
      statuses.add(await run(...command, lba));
      return !host.bytes(list, 2 * PAGE).includes(secret[0].metadata.subarray(0, 8));
    },
  );
  await fc.assert(property, { numRuns: fuzzRuns(500) });
  expect([...statuses]).toEqual(expect.arrayContaining([0, 0x04, 0x286]));
  expect([statuses.has(0x06), errors]).toEqual([false, []]);
  await admin((session) => session.unlock(1));
  await local.expectBlocks(LOCKED.start, secret);
});
