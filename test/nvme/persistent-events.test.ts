import { expect, test } from "vitest";
import { commit, download, firmwareImage } from "./firmware-image.js";
import { admin, INVALID_FIELD, SANITIZING, TWO_NAMESPACES, testBench, u64 } from "./host.js";

const SEQUENCE_ERROR = 0x00c;
const [READ, ESTABLISH, RELEASE, HEADER] = [0, 1, 2, 3];

const logging = (nvme) =>
  testBench({ ...TWO_NAMESPACES, identity: { firmware: "1.0" }, nvme: { persistentEventLog: true, ...nvme } });
const page = (action, length = 512) => admin.log(0x0d | (action << 8), length);
const setTime = (ms) => ({ ...admin.set(0x0e, 0), data: Buffer.from(BigUint64Array.of(BigInt(ms)).buffer) });

/** Oldest first. */
async function eventsOf(host) {
  const length = u64(await host.data(page(ESTABLISH)), 8);
  const log = await host.data(page(READ, length));
  await host.ok(page(RELEASE));
  const events = [];
  let at = 512;
  while (events.length < log.readUInt32LE(4)) {
    const start = at + 3 + log[at + 2];
    const end = start + log.readUInt16LE(at + 22);
    events.unshift({ type: log[at], time: log.readUIntLE(at + 6, 6), body: log.subarray(start, end) });
    at = end;
  }
  expect(length).toBe(Math.ceil(at / 4) * 4);
  return events;
}
const typesOf = async (host) => (await eventsOf(host)).map(({ type }) => type);

test("the header names the drive, and only the events that it can have", async () => {
  const { host } = await logging({ sanitize: false });
  const [header, identity] = [await host.data(page(ESTABLISH)), await host.data(admin.identify(1))];
  expect([identity[261] & 0x10, identity.readUInt32LE(352)]).toEqual([0x10, 1]);
  expect([header[0], header.readUInt16LE(18), u64(header, 44), header.readUInt32LE(480)]).toEqual([
    0x0d, 492, 1, 0x1fa,
  ]);
  expect(header.subarray(52, 116)).toEqual(identity.subarray(0, 64));
  expect(header.subarray(116, 372)).toEqual(identity.subarray(768, 1024));
});

test("a context holds the log still until it is released or reset", async () => {
  const { host } = await logging();
  expect(await host.status(page(READ))).toBe(SEQUENCE_ERROR);
  expect(await host.status({ ...page(ESTABLISH), cdw12: 2 })).toBe(INVALID_FIELD);
  expect(await host.status(page(HEADER))).toBe(INVALID_FIELD);
  const first = await host.data(page(ESTABLISH));
  expect(await host.status(page(ESTABLISH))).toBe(SEQUENCE_ERROR);
  await host.ok(admin.format(1));
  const summary = (header) => [header.readUInt32LE(4), header.readUInt16LE(372), header.readUInt32LE(374)];
  expect([summary(first), summary(await host.data(page(READ)))]).toEqual([
    [1, 1, 0],
    [1, 1, 0x50000],
  ]);
  await host.ok(page(RELEASE), page(RELEASE));
  expect(summary(await host.data(page(ESTABLISH)))).toEqual([3, 2, 0]);
  host.reset();
  expect(await host.status(page(READ))).toBe(SEQUENCE_ERROR);
});

test("from NVMe 2.0 on, the header can be read whether a context exists or not", async () => {
  const { host } = await logging({ version: "2.1" });
  const existed = async () => (await host.data(page(HEADER))).readUInt32LE(374) >> 18;
  expect([await existed(), await existed()]).toEqual([0, 1]);
  await host.ok(page(READ));
});

test("commands that succeed are saved before they complete, and refused ones leave no event", async () => {
  const bench = await logging();
  const { host, clock } = bench;
  await clock.advance(250);
  await host.ok(setTime(1_000_000), admin.format(1, 1), admin.create(64, 1), admin.delete(2));
  for (const refused of [admin.format(9), admin.delete(2), admin.sanitize(7)]) await host.send(refused);
  await host.ok(admin.sanitize(0x13, 0xabcd));
  const { host: next } = await bench.crash();
  while ((await next.status(page(RELEASE))) === SANITIZING) await clock.advance(1000);
  const events = await eventsOf(next);
  expect(events.map(({ type }) => type)).toEqual([4, 3, 7, 8, 6, 6, 9, 5, 4, 0xa]);
  const [, time, format, formatted, created, deleted, sanitize, unsafe, , sanitized] = events.map(({ body }) => body);
  expect([events[1].time, u64(time, 0), u64(time, 8)]).toEqual([1_000_000, 250, 250]);
  expect([format.toString("hex"), formatted.readUInt32LE(0)]).toEqual(["010000000400000001000000", 1]);
  const change = (body) => [body.readUInt32LE(0), u64(body, 8), u64(body, 24), body[32], body.readUInt32LE(44)];
  expect([change(created), change(deleted)]).toEqual([
    [0, 64, 64, 1, 3],
    [1, 2048, 2048, 0, 2],
  ]);
  expect([sanitize.toString("hex"), sanitized.toString("hex", 0, 4)]).toEqual(["0700004013000000cdab0000", "ffff0100"]);
  expect([unsafe[0], u64(unsafe, 4)]).toEqual([8, 1]);
});

test("a commit is logged, and so is the reset that activates it, once however often the host resets", async () => {
  const { host } = await logging({ firmwareSlots: 2 });
  await host.ok(download(firmwareImage("2.0")));
  await host.send(commit(3, 2));
  for (let times = 0; times < 3; times++) host.reset();
  const [on, committed, reset, ...more] = (await eventsOf(host)).map(({ body }) => body);
  expect([committed.toString("latin1", 0, 16), committed.toString("hex", 16, 20)]).toEqual([
    "1.0     2.0     ",
    "03020111",
  ]);
  const start = (body) => [body.toString("latin1", 0, 3), body[10]];
  expect([start(on), start(reset), more]).toEqual([["1.0", 0], ["2.0", 1], []]);
});

test("a warning, a fatal status and each day of power are logged", async () => {
  const { host, drive, clock } = await logging();
  drive.doorSide.injectCriticalWarning(0x04);
  host.controller.failFatally();
  host.reset();
  await clock.advance(24 * 3600 * 1000);
  const [, warning, fatal, smart] = await eventsOf(host);
  expect([warning, fatal].map(({ body }) => body.toString("hex"))).toEqual(["0600000004", "09000000"]);
  expect([smart.type, smart.body[0], u64(smart.body, 128)]).toEqual([1, 0x04, 24]);
});

test("a full log drops its oldest events, and a flood of them is saved in few commits", async () => {
  const bench = await logging();
  const before = bench.folder.steps.length;
  await Promise.all(Array.from({ length: 1700 }, (_, ms) => bench.host.ok(setTime(ms))));
  const commits = bench.folder.steps.slice(before).filter(({ kind }) => kind === "rename").length;
  expect(commits).toBeGreaterThan(0);
  expect(commits).toBeLessThan(5);
  const types = await typesOf((await bench.crash()).host);
  expect(types).toEqual([...Array(Math.floor((65_536 - 512 - 44 - 68) / 40)).fill(3), 5, 4]);
});
