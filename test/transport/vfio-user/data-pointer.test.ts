import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { addon } from "../../../src/addon/addon.js";
import { closedLater } from "../../addon/descriptors.js";
import { io, sectors } from "../../nvme/host.js";
import { PAGE, prps, RAM_BASE, sgl } from "../../support/pcie-host.js";
import { dwords, halves } from "../../support/vfio-user-client.js";
import { LOCKED, lockSecret } from "../door-rig.js";
import { isUntouched, room, startedHost } from "./rig.js";

const USES_SGL = 0x40;
const [SEGMENT, LAST_SEGMENT] = [0x20, 0x30];
const OUTSIDE = 7 * 2 ** 32;

/** Puts bytes in a new page, `offset` into it, and gives their address. */
function place(host, bytes, offset = 0) {
  const address = host.allocate(offset + bytes.length) + offset;
  host.bytes(address, bytes.length).set(bytes);
  return address;
}

const prpList = (host, addresses, offset) => place(host, dwords(...addresses.flatMap(halves)), offset);
const segment = (host, descriptors, type) =>
  sgl(place(host, Buffer.concat(descriptors)), 16 * descriptors.length, type);

/** Each gives a pointer, and the pieces that it describes as `[address, length]`, given some pages in falling order. */
const SHAPES = {
  "one page, from an offset": (_, [a]) => [prps(a + 3072), [[a + 3072, 1024]]],
  "two pages, split inside a block": (_, [a, b]) => [
    prps(a + 4092, b),
    [
      [a + 4092, 4],
      [b, 508],
    ],
  ],
  "a PRP list": (host, [a, b, c]) => [
    prps(a + 512, prpList(host, [b, c])),
    [
      [a + 512, 3584],
      [b, PAGE],
      [c, 512],
    ],
  ],
  "a PRP list that ends with its page": (host, [a, b, c]) => [
    prps(a, prpList(host, [b, c], PAGE - 16)),
    [a, b, c].map((page) => [page, PAGE]),
  ],
  "PRP lists in a chain": (host, [a, b, c, d]) => [
    prps(a, prpList(host, [b, prpList(host, [c, d])], PAGE - 16)),
    [a, b, c, d].map((page) => [page, PAGE]),
  ],
  "an SGL data block at an odd address": (_, [a]) => [sgl(a + 1, 1024), [[a + 1, 1024]], USES_SGL],
  "an SGL longer than the data": (_, [a]) => [sgl(a, PAGE), [[a, 512]], USES_SGL],
  "SGL segments in a chain, with an empty block": (host, [a, b, c]) => [
    segment(host, [sgl(a, 7), sgl(0, 0), segment(host, [sgl(b + 5, 1000), sgl(c, 17)], LAST_SEGMENT)], SEGMENT),
    [
      [a, 7],
      [b + 5, 1000],
      [c, 17],
    ],
    USES_SGL,
  ],
};

test.each(Object.keys(SHAPES))("data goes both ways through %s, and nowhere else", async (shape) => {
  const { host, queue } = await startedHost();
  const base = room(host, 8 * PAGE);
  const [pointer, pieces, flags] = SHAPES[shape](
    host,
    [6, 4, 2, 0].map((index) => base + index * PAGE),
  );
  const views = pieces.map(([address, length]) => host.bytes(address, length));
  const data = randomBytes(Buffer.concat(views).length);
  const blocks = data.length / 512;
  await host.io(io.write(1, 0, data));
  expect((await queue.run({ ...io.read(1, 0, blocks), pointer, flags })).status).toBe(0);
  expect(Buffer.concat(views)).toEqual(data);
  expect((await queue.run({ ...io.write(1, 100, data), pointer, flags })).status).toBe(0);
  expect((await host.io(io.read(1, 100, blocks))).data).toEqual(data);
  for (const view of views) view.fill(0xee);
  expect(isUntouched(host.bytes(base, 8 * PAGE))).toBe(true);
});

test("the largest transfer moves, and one block more is refused", async () => {
  const { host } = await startedHost();
  const data = randomBytes(2 ** 20);
  expect((await host.io(io.write(1, 0, data))).status).toBe(0);
  expect((await host.io(io.read(1, 0, 2048))).data.equals(data)).toBe(true);
  expect((await host.io(io.read(1, 0, 2049))).status).toBe(0x002);
});

test("a buffer may cross from one region into the next, 6 GiB up a file", async () => {
  const { host, client, queue } = await startedHost();
  const [end, offset] = [RAM_BASE + host.region.size, 6 * 2 ** 30];
  const fd = closedLater(addon().createMemoryFile(offset + PAGE));
  await client.map({ address: end, size: PAGE, fd, offset });
  await host.io(io.write(1, 0, sectors(2, "abc")));
  expect((await queue.run({ ...io.read(1, 0, 2), pointer: sgl(end - 100, 1024), flags: USES_SGL })).status).toBe(0);
  const beyond = Buffer.alloc(924);
  addon().readAt(fd, beyond, offset, false);
  expect(Buffer.concat([host.bytes(end - 100, 100), beyond])).toEqual(sectors(2, "abc"));
});

test("memory that is mapped read-only can be written from, and not read into", async () => {
  const { client, queue } = await startedHost();
  await client.map({ address: 0, size: PAGE, fd: closedLater(addon().createMemoryFile(PAGE)), writable: false });
  expect((await queue.run({ ...io.write(1, 0, sectors(1)), pointer: prps(0) })).status).toBe(0);
  expect((await queue.run({ ...io.read(1, 0, 1), pointer: prps(0) })).status).toBe(0x004);
});

describe("a bad pointer fails a transfer of three pages, and moves nothing", () => {
  function loop(host) {
    const address = host.allocate(PAGE);
    sgl(address, 16, SEGMENT).copy(host.bytes(address, 16));
    return sgl(address, 16, SEGMENT);
  }
  const whole = (a) => sgl(a, 3 * PAGE);

  test.each([
    ["PRP1 off a dword", 0, 0x013, (host, a) => prps(a + 2, prpList(host, [a, a, a]))],
    ["a list off a qword", 0, 0x013, (host, a) => prps(a, prpList(host, [a, a], 4))],
    ["an entry with an offset", 0, 0x013, (host, a) => prps(a, prpList(host, [a + PAGE, a + 8]))],
    ["a list outside memory", 0, 0x004, (_, a) => prps(a, OUTSIDE)],
    ["a last page outside memory", 0, 0x004, (host, a) => prps(a, prpList(host, [a + PAGE, OUTSIDE]))],
    ["a page at the top of 64 bits", 0, 0x004, (host, a) => prps(a, prpList(host, [a, 2n ** 64n - 4096n]))],
    ["a block that wraps 64 bits", USES_SGL, 0x004, () => sgl(2n ** 64n - 1n, 3 * PAGE)],
    ["a block that passes the end of memory", USES_SGL, 0x004, ({ region }) => whole(RAM_BASE + region.size - PAGE)],
    ["an SGL that is short", USES_SGL, 0x00f, (_, a) => sgl(a, 3 * PAGE - 1)],
    ["a bit bucket", USES_SGL, 0x011, (_, a) => sgl(a, 3 * PAGE, 0x10)],
    ["a segment of 24 bytes", USES_SGL, 0x00d, (_, a) => sgl(a, 24, LAST_SEGMENT)],
    ["a segment of 4 GiB", USES_SGL, 0x00e, (_, a) => sgl(a, 2 ** 32 - 16, LAST_SEGMENT)],
    ["a segment that loops", USES_SGL, 0x00e, loop],
    [
      "a segment after the last",
      USES_SGL,
      0x00d,
      (host, a) => segment(host, [segment(host, [whole(a)], SEGMENT)], LAST_SEGMENT),
    ],
    ["a link inside a segment", USES_SGL, 0x00e, (host, a) => segment(host, [loop(host), whole(a)], SEGMENT)],
    ["the reserved PSDT", 0xc0, 0x002, (_, a) => whole(a)],
  ])("%s", async (_, flags, status, point) => {
    const { host, queue } = await startedHost();
    const buffer = room(host, 3 * PAGE);
    const pointer = point(host, buffer);
    expect((await queue.run({ ...io.write(1, 0, sectors(24)), pointer, flags })).status).toBe(status);
    expect((await queue.run({ ...io.read(1, 0, 24), pointer, flags })).status).toBe(status);
    expect(isUntouched(host.bytes(buffer, 3 * PAGE))).toBe(true);
    expect((await host.io(io.read(1, 0, 24))).data).toEqual(sectors(24));
  });
});

test("an admin command takes no SGL", async () => {
  const { host } = await startedHost();
  const identify = { opcode: 6, cdw10: 1, pointer: sgl(host.allocate(PAGE), PAGE), flags: USES_SGL };
  expect((await host.queues[0].run(identify)).status).toBe(0x002);
});

test("I/O that touches a locked range fails and moves no data, even for its unlocked blocks", async () => {
  const { host, queue, drive } = await startedHost();
  const { isIntact } = await lockSecret(drive);
  const buffer = room(host, PAGE);
  for (const command of [io.read(1, LOCKED.start - 4, 8), io.write(1, LOCKED.start - 4, sectors(8))]) {
    expect((await queue.run({ ...command, pointer: prps(buffer) })).status).toBe(0x286);
  }
  expect(isUntouched(host.bytes(buffer, PAGE))).toBe(true);
  expect((await host.io(io.read(1, LOCKED.start - 4, 4))).data).toEqual(sectors(4));
  expect(await isIntact()).toBe(true);
});
