import { expect, test } from "vitest";
import { commit, download, firmwareImage } from "./firmware-image.js";
import { admin, CSTS, fullDisk, healthyDisk, INVALID_FIELD, io, OK, testBench, WRITE_FAULT } from "./host.js";

const BAD_SLOT = 0x106;
const BAD_IMAGE = 0x107;
const PAUSED = 0x20;

const withSlots = (nvme) =>
  testBench({ namespaces: [{ size: "1M" }], identity: { firmware: "1.0" }, nvme: { firmwareSlots: 3, ...nvme } });

/** The revision that runs, byte 0 of the log, and the first three slots. */
async function firmwareOf(host) {
  const log = await host.data(admin.log(3, 512));
  const running = (await host.data(admin.identify(1))).toString("latin1", 64, 72);
  return [running.trim(), log[0], ...[8, 16, 24].map((at) => log.toString("latin1", at, at + 8).replace(/ +$/, ""))];
}
const EMPTY = "\0".repeat(8);

/** Starts an activation without a reset, and waits until it has paused the drive. */
async function activating() {
  const bench = await withSlots({ firmwareActivationMs: 500 });
  const { host } = bench;
  await host.ok(admin.set(0x0b, 0x200), download(firmwareImage("2.0")));
  const event = host.send({ opcode: 0x0c });
  const committed = host.status(commit(3, 2));
  expect((await event).result).toBe(0x030102);
  return Object.assign(bench, { committed });
}

test.each([
  [0, "0400000600000001"],
  [500, "0402001637000001"],
])("Identify describes the update, with a pause of %i ms", async (firmwareActivationMs, fields) => {
  const data = await (await withSlots({ firmwareActivationMs })).host.data(admin.identify(1));
  const bytes = [data[256] & 4, data[93] & 2, 0, data[260], data[270], data[271], 0, data[319]];
  expect(Buffer.from(bytes).toString("hex")).toBe(fields);
});

test("an image is stored, chosen, and activated by the next reset, for good", async () => {
  const bench = await withSlots();
  const { host } = bench;
  expect(await firmwareOf(host)).toEqual(["1.0", 0x01, "1.0", EMPTY, EMPTY]);
  await host.ok(download(firmwareImage("2.0")), commit(0, 3));
  host.reset();
  expect(await firmwareOf(host)).toEqual(["1.0", 0x01, "1.0", EMPTY, "2.0"]);
  await host.ok(commit(2, 3));
  expect(await firmwareOf(host)).toEqual(["1.0", 0x31, "1.0", EMPTY, "2.0"]);
  host.reset();
  expect(await firmwareOf(host)).toEqual(["2.0", 0x03, "1.0", EMPTY, "2.0"]);
  expect(await firmwareOf((await bench.crash()).host)).toEqual(["2.0", 0x03, "1.0", EMPTY, "2.0"]);
});

test("an image stored over the active one does not run until it is chosen", async () => {
  const bench = await withSlots();
  await bench.host.ok(download(firmwareImage("2.0")), commit(1, 0));
  bench.host.reset();
  await bench.host.ok(download(firmwareImage("3.0")), commit(0, 2));
  expect(await firmwareOf((await bench.crash()).host)).toEqual(["2.0", 0x02, "1.0", "3.0", EMPTY]);
});

test("a drive that cannot activate at once commits the image and asks for a reset", async () => {
  const { host, drive } = await withSlots({ firmwareSlots: 1 });
  await host.ok(download(firmwareImage("2.0")));
  expect(await host.status(commit(3, 0))).toBe(0x111);
  expect((await firmwareOf(host)).slice(0, 3)).toEqual(["1.0", 0x11, "2.0"]);
  await drive.powerCycle();
  expect((await firmwareOf(host)).slice(0, 3)).toEqual(["2.0", 0x01, "2.0"]);
});

test("an activation without a reset holds every controller's commands, and shows CSTS.PP meanwhile", async () => {
  const { host, clock, connect, committed } = await activating();
  const other = connect("tcp");
  const ended = [];
  const waiting = [host.ok(io.read(1, 0, 1)), other.ok(admin.identify(1)), committed];
  for (const each of waiting) void each.then(() => ended.push(each));
  await other.ok({ opcode: 0x18 });
  await clock.advance(499);
  expect([host, other].map(({ controller }) => controller.readRegister(CSTS))).toEqual([PAUSED | 1, PAUSED | 1]);
  expect(ended).toEqual([]);
  await clock.advance(1);
  const [, { data }, status] = await Promise.all(waiting);
  expect([data.toString("latin1", 64, 67), status, host.controller.readRegister(CSTS)]).toEqual(["2.0", OK, 1]);
  expect(await firmwareOf(other)).toEqual(["2.0", 0x02, "1.0", "2.0", EMPTY]);
});

test.each([
  ["a reset", ({ host }) => host.reset()],
  ["a power cycle", ({ drive }) => drive.powerCycle()],
  ["a crash", (bench) => bench.crash()],
])("%s during the pause ends it, with the new revision", async (_, interrupt) => {
  const bench = await activating();
  await interrupt(bench);
  expect(bench.host.controller.readRegister(CSTS)).toBe(1);
  expect((await firmwareOf(bench.host)).slice(0, 2)).toEqual(["2.0", 0x02]);
});

test("pieces come in any order, may not overlap, and a second first piece starts anew", async () => {
  const { host } = await withSlots();
  const image = firmwareImage("2.0", 3 * 4096 + 8);
  const piece = (first, pages = 1) => download(image.subarray(first * 4096, (first + pages) * 4096), first * 4096);
  await host.ok(download(Buffer.alloc(8192)), piece(0), piece(3), piece(2));
  expect(await host.status(piece(1, 2))).toBe(0x114);
  expect(await host.status(download(Buffer.alloc(4), 4100))).toBe(INVALID_FIELD);
  expect(await host.status(download(Buffer.alloc(4), 16 * 2 ** 20))).toBe(INVALID_FIELD);
  await host.ok(piece(1), commit(0, 2));
  expect((await firmwareOf(host))[3]).toBe("2.0");
});

test.each([
  ["no image", []],
  ["another format", [download(Buffer.alloc(4096, 1))]],
  ["a header alone", [download(firmwareImage("2.0").subarray(0, 16))]],
  ["a changed byte", [download(firmwareImage("2.0", 128).fill(0, 20, 21))]],
  ["a missing end", [download(firmwareImage("2.0", 8192).subarray(0, 4096))]],
  ["a missing start", [download(firmwareImage("2.0"), 4096)]],
  ["a blank revision", [download(firmwareImage(""))]],
  ["a revision that is not ASCII", [download(firmwareImage("2\xe9"))]],
])("%s is an invalid image, and changes nothing", async (_, pieces) => {
  const { host } = await withSlots();
  for (const each of pieces) await host.ok(each);
  expect(await host.status(commit(1, 2))).toBe(BAD_IMAGE);
  expect(await firmwareOf(host)).toEqual(["1.0", 0x01, "1.0", EMPTY, EMPTY]);
});

test("a bad slot or action leaves the download, and only its own controller's reset drops it", async () => {
  const { host, connect } = await withSlots();
  await host.ok(download(firmwareImage("2.0")));
  const statuses = [commit(1, 4), commit(2, 2), commit(4, 1), commit(6, 1)].map((each) => host.status(each));
  expect(await Promise.all(statuses)).toEqual([BAD_SLOT, BAD_IMAGE, INVALID_FIELD, INVALID_FIELD]);
  connect("tcp").reset();
  await host.ok(commit(0, 2), download(firmwareImage("3.0")));
  host.reset();
  expect(await host.status(commit(0, 2))).toBe(BAD_IMAGE);
});

test("a commit that cannot be saved changes nothing", async () => {
  const { host, folder } = await withSlots({ firmwareActivationMs: 500 });
  await host.ok(download(firmwareImage("2.0")));
  folder.failure = fullDisk;
  expect(await host.status(commit(3, 2))).toBe(WRITE_FAULT);
  folder.failure = healthyDisk;
  host.reset();
  expect(await firmwareOf(host)).toEqual(["1.0", 0x01, "1.0", EMPTY, EMPTY]);
});
