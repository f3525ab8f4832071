import { describe, expect, test } from "vitest";
import {
  ALL,
  admin,
  CAPACITY_EXCEEDED,
  fullDisk,
  healthyDisk,
  INVALID_FIELD,
  io,
  OK,
  sectors,
  u64,
  WRITE_FAULT,
} from "./host.js";
import {
  CONFLICT,
  createShared,
  DO_NOT_PERSIST,
  detach,
  IGNORE_KEY,
  INCONSISTENT,
  onFunction,
  overTcp,
  PATHS,
  PERSIST,
  pathsBench,
  RESERVATION_EVENT,
  resv,
  setHostId,
  standing,
} from "./paths-host.js";

const [REGISTRATION_PREEMPTED, RELEASED, RESERVATION_PREEMPTED] = [1, 2, 3];
const WRITE = io.write(1, 0, sectors(1));
const READS = [io.read(1, 0, 1), io.compare(1, 0, sectors(1)), io.verify(1, 0, 1)];
const WRITES = [
  io.uncorrectable(1, 9, 1),
  ...[WRITE, io.zeroes(1, 0, 1), io.deallocate(1, [0, 1]), io.copy(1, 1, [0, 1]), io.flush(1), io.flush(ALL)],
];

/** Hosts a, b and c have keys 1, 2 and 3, and a holds a reservation of `type`, if any. */
async function reserved(type, profile = PATHS) {
  const bench = await pathsBench(profile);
  for (const [index, host] of [bench.a, bench.b, bench.c].entries()) await host.ok(resv.register(index + 1));
  if (type) await bench.a.ok(resv.acquire(1, type));
  return bench;
}

/** Reads the log until it is empty, and gives the types. */
async function notifications(host) {
  const type = (await host.data(admin.log(0x80, 64)))[8];
  return type ? [type, ...(await notifications(host))] : [];
}

const told = ({ a, b, c }) => Promise.all([a, b, c].map(notifications));

test("Identify offers all six types and persistence", async () => {
  const { a } = await pathsBench();
  expect([(await a.data(admin.identify(1)))[520] & 0x20, (await a.data(admin.identify(0, 1)))[31]]).toEqual([
    0x20, 0xff,
  ]);
});

test.each([
  [1, "r", "r"],
  [2, "", ""],
  [3, "rw", "r"],
  [4, "rw", ""],
  [5, "rw", "r"],
  [6, "rw", ""],
])("type %i leaves a registrant %j and other hosts %j", async (type, registrant, others) => {
  const bench = await reserved(type);
  const strangers = [overTcp(bench, 9), bench.connect("vhost-user"), bench.connect("local")];
  for (const [host, rights] of [[bench.a, "rw"], [bench.b, registrant], ...strangers.map((host) => [host, others])]) {
    for (const read of READS) expect(await host.status(read)).toBe(rights.includes("r") ? OK : CONFLICT);
    for (const write of WRITES) expect(await host.status(write)).toBe(rights.includes("w") ? OK : CONFLICT);
    expect((await standing(host)).keys).toBe(type < 5 ? "1* 2 3" : "1* 2* 3*");
  }
});

test("a fenced host cannot format, erase, delete or detach, and can still speak to the TPer", async () => {
  const { a, b } = await reserved(2);
  const level0 = admin.securityReceive(0x01000100, 512);
  const refused = [admin.format(1), admin.format(ALL), admin.sanitize(2), admin.delete(1), admin.delete(ALL)];
  for (const command of [...refused, detach(1, 1), { ...level0, nsid: 1 }])
    expect(await b.status(command)).toBe(CONFLICT);
  await b.ok(level0, admin.identify(0, 1), createShared(), admin.format(2));
  await a.ok(admin.format(1));
  expect((await standing(a)).keys).toBe("1* 2 3");
  await a.ok(admin.delete(1), createShared(), admin.attach(1));
  expect(await standing(a)).toEqual({ generation: 0, type: 0, persists: 0, keys: "" });
});

test("a Format that reaches all namespaces respects the reservation of each", async () => {
  const { b } = await reserved(1, { ...PATHS, nvme: { ...PATHS.nvme, formatScope: "all" } });
  expect(await b.status(admin.format(2))).toBe(CONFLICT);
});

test("a write-protected namespace takes all four commands", async () => {
  const { a } = await pathsBench();
  await a.ok(admin.protect(1, 1), resv.register(1, PERSIST), resv.acquire(1, 1), resv.report(), resv.release(1, 1));
});

test.each([
  // The sender, its command, the type held by a before; then the type, the keys, the generation's rise, and who is told.
  ["b", resv.register(2), 1, 1, "1* 2 3", 1],
  ["a", resv.replace(1, 7), 1, 1, "7* 2 3", 1],
  ["b", resv.replace(0, 7, IGNORE_KEY), 1, 1, "1* 7 3", 1],
  ["b", resv.unregister(0, IGNORE_KEY), 3, 3, "1* 3", 1],
  ["a", resv.unregister(1), 2, 0, "2 3", 1],
  ["a", resv.unregister(1), 3, 0, "2 3", 1, [[], [RELEASED], [RELEASED]]],
  ["a", resv.unregister(1), 5, 5, "2* 3*", 1],
  ["a", resv.acquire(1, 2), 2, 2, "1* 2 3", 0],
  ["b", resv.acquire(2, 6), 6, 6, "1* 2* 3*", 0],
  ["a", resv.release(1, 1), 1, 0, "1 2 3", 0],
  ["b", resv.release(2, 1), 1, 1, "1* 2 3", 0],
  ["b", resv.release(2, 1), 0, 0, "1 2 3", 0],
  ["a", resv.release(1, 4), 4, 0, "1 2 3", 0, [[], [RELEASED], [RELEASED]]],
  ["b", resv.release(2, 5), 5, 0, "1 2 3", 0, [[RELEASED], [], [RELEASED]]],
  ["b", resv.clear(2), 2, 0, "", 1, [[RESERVATION_PREEMPTED], [], [RESERVATION_PREEMPTED]]],
  ["b", resv.preempt(2, 1, 1), 1, 1, "2* 3", 1, [[REGISTRATION_PREEMPTED], [], []]],
  ["b", resv.preempt(2, 1, 4, 2), 1, 4, "2* 3", 1, [[REGISTRATION_PREEMPTED], [], [RELEASED]]],
  ["b", resv.preempt(2, 3, 2), 1, 1, "1* 2", 1, [[], [], [REGISTRATION_PREEMPTED]]],
  ["a", resv.preempt(1, 3, 2), 1, 1, "1* 2", 1, [[], [], [REGISTRATION_PREEMPTED]]],
  ["a", resv.preempt(1, 1, 2), 1, 2, "1* 2 3", 1, [[], [RELEASED], [RELEASED]]],
  ["b", resv.preempt(2, 1, 2), 0, 0, "2 3", 1, [[REGISTRATION_PREEMPTED], [], []]],
  ["b", resv.preempt(2, 1, 2), 5, 5, "2* 3*", 1, [[REGISTRATION_PREEMPTED], [], []]],
  ["b", resv.preempt(2, 0, 2), 6, 2, "2*", 1, [[REGISTRATION_PREEMPTED], [], [REGISTRATION_PREEMPTED]]],
])("change %#, by %s", async (sender, command, before, type, keys, rise, expected = [[], [], []]) => {
  const bench = await reserved(before);
  await bench[sender].ok(command);
  expect(await standing(bench.a)).toEqual({ generation: 3 + rise, type, persists: 0, keys });
  expect([bench.a, bench.b, bench.c].map(({ events }) => events.length)).toEqual(expected.map(({ length }) => length));
  expect(await told(bench)).toEqual(expected);
});

test.each([
  ["another key", "b", resv.register(7, PERSIST), CONFLICT],
  ["replacing a wrong key", "b", resv.replace(1, 7), CONFLICT],
  ["unregistering a wrong key", "b", resv.unregister(1), CONFLICT],
  ["acquiring what another holds", "b", resv.acquire(2, 3), CONFLICT],
  ["acquiring another type", "a", resv.acquire(1, 1), CONFLICT],
  ["releasing with a wrong key", "a", resv.release(2, 3), CONFLICT],
  ["clearing with a wrong key", "b", resv.clear(1), CONFLICT],
  ["preempting with a wrong key", "b", resv.preempt(1, 1, 1), CONFLICT],
  ["preempting nobody's key", "b", resv.preempt(2, 9, 1), CONFLICT],
  ...[resv.unregister(0, IGNORE_KEY), resv.replace(1, 7), resv.preempt(1, 1, 1), resv.release(1, 3), resv.clear(1)].map(
    (command) => ["a host that is no registrant", "stranger", command, CONFLICT],
  ),
  ["preempting key 0", "b", resv.preempt(2, 0, 1), INVALID_FIELD],
  ["releasing another type", "a", resv.release(1, 1), INVALID_FIELD],
  ["type 0", "a", resv.acquire(1, 0), INVALID_FIELD],
  ["type 7", "a", resv.preempt(1, 1, 7), INVALID_FIELD],
  ["ignoring the key of an Acquire", "a", resv.acquire(1, 3, IGNORE_KEY), INVALID_FIELD],
  ["ignoring the key of a Release", "a", resv.release(1, 3, IGNORE_KEY), INVALID_FIELD],
  ["a reserved persistence", "a", resv.register(1, 1 << 30), INVALID_FIELD],
  ...[resv.register(1, 3), resv.acquire(1, 3, 3), resv.release(1, 3, 2)].map((command) => [
    "a reserved action",
    "a",
    command,
    INVALID_FIELD,
  ]),
  ["all namespaces", "a", { ...resv.clear(1), nsid: ALL }, INVALID_FIELD],
  ["a report beyond MDTS", "a", { ...resv.report(), cdw10: ALL }, INVALID_FIELD],
])("%s is refused, and changes nothing", async (_, sender, command, status) => {
  const bench = await reserved(3);
  expect(await (bench[sender] ?? overTcp(bench, 9)).send(command)).toMatchObject({ status, retry: false });
  expect(await standing(bench.a)).toEqual({ generation: 3, type: 3, persists: 0, keys: "1* 2 3" });
});

test("a reservation of all registrants ends with the last", async () => {
  const { a, b, c } = await reserved(6);
  await a.ok(resv.unregister(1));
  await b.ok(resv.unregister(2));
  expect(await a.status(WRITE)).toBe(CONFLICT);
  await c.ok(resv.unregister(3));
  await a.ok(WRITE);
});

test("nothing that a preempted host sent takes effect after the preemption", async () => {
  const { a, b } = await reserved(1);
  await a.ok(WRITE);
  const order = [];
  const note = (name, sent) => sent.then(({ status }) => order.push([name, status]));
  const durable = { ...WRITE, cdw12: 1 << 30 };
  await Promise.all([
    note("early write", a.send(durable)),
    note("preempt", b.send(resv.preempt(2, 1, 1, 2))),
    note("format", a.send(admin.format(1))),
    new Promise(setImmediate).then(() => note("late write", a.send(durable))),
  ]);
  expect(order[0]).toEqual(["early write", OK]);
  expect(Object.fromEntries(order)).toMatchObject({ preempt: OK, format: CONFLICT, "late write": CONFLICT });
});

describe("hosts", () => {
  test("controllers with one identifier are one host, over PCIe and TCP alike, until a reset", async () => {
    const bench = await pathsBench();
    const { a, b, c } = bench;
    await a.ok(setHostId(5), resv.register(1), resv.acquire(1, 2));
    await b.ok(setHostId(5), WRITE);
    await overTcp(bench, 5).ok(WRITE);
    await c.ok(setHostId(6));
    expect(await c.status(WRITE)).toBe(CONFLICT);
    expect(await b.data({ ...admin.get(0x81), cdw11: 1, receive: 16 })).toEqual(Buffer.alloc(16, 5));
    b.reset();
    expect(await b.status(WRITE)).toBe(CONFLICT);
    expect(await overTcp(bench, 7).status(setHostId(5))).toBe(0x10e);
  });

  test("both forms of the report, byte for byte", async () => {
    const bench = await pathsBench();
    const hex = async (host, form, from, to) => (await host.data(resv.report(form))).toString("hex", from, to);
    await bench.b.ok(setHostId(0xab, 8), resv.register(0xfedcba9876543210n, PERSIST));
    await bench.b.ok(resv.acquire(0xfedcba9876543210n, 4));
    expect(await hex(bench.a, 0, 0, 10)).toBe("01000000040100000001");
    expect(await hex(bench.a, 0, 24, 48)).toBe(`0200010000000000${"ab".repeat(8)}1032547698badcfe`);
    // Linux falls back to the short form only if Do Not Retry is clear.
    expect(await bench.a.send(resv.report(1))).toMatchObject({ status: INCONSISTENT, retry: true });
    expect(await bench.a.status(setHostId(1, 16))).toBe(INCONSISTENT);

    const remote = overTcp(bench, 0xcd);
    await remote.ok(resv.register(2));
    expect(await hex(bench.a, 1, 128, 160)).toBe(`11000000000000000200000000000000${"cd".repeat(16)}`);
    expect(await bench.b.status(resv.report(0))).toBe(INCONSISTENT);
    remote.controller.close();
    expect(await hex(bench.a, 1, 128, 130)).toBe("ffff");
  });

  test("a namespace takes 64 registrants", async () => {
    const { a } = await pathsBench();
    for (let name = 1; name <= 64; name++) await a.ok(setHostId(name), resv.replace(0, name, IGNORE_KEY));
    await a.ok(setHostId(65));
    expect(await a.status(resv.register(1))).toBe(CAPACITY_EXCEEDED);
  });
});

describe("notifications", () => {
  const cycle = (host) => host.ok(resv.acquire(1, 3), resv.release(1, 3));

  test("they queue by controller, each with its count and an event, and a mask stops one type", async () => {
    const { a, b, c } = await reserved(0);
    await c.ok(admin.set(0x82, 1 << RELEASED, 1));
    await cycle(a);
    await a.ok(resv.clear(1));
    expect((await b.data(admin.log(0x80, 64))).toString("hex", 0, 16)).toBe("01000000000000000201000001000000");
    expect((await b.data(admin.log(0x80, 64))).toString("hex", 0, 16)).toBe("02000000000000000300000001000000");
    expect(await b.data(admin.log(0x80, 64))).toEqual(Buffer.alloc(64));
    expect(b.events).toEqual([RESERVATION_EVENT, RESERVATION_EVENT]);
    expect([await notifications(c), await c.result(admin.get(0x82, 0, 1))]).toEqual([[RESERVATION_PREEMPTED], 4]);
    c.reset();
    expect(await c.result(admin.get(0x82, 0, 1))).toBe(0);
  });

  test("a host that never reads them loses some, and can tell by the count", async () => {
    const { a, b } = await reserved(0);
    for (let round = 0; round < 300; round++) await cycle(a);
    const pages = [];
    for (let page = 0; page < 257; page++) pages.push(await b.data(admin.log(0x80, 64)));
    expect([pages[0][9], ...pages.slice(-3).map((page) => u64(page, 0))]).toEqual([255, 255, 300, 0]);
  });
});

describe("persistence", () => {
  test("a reservation outlives every reset, and a power loss only if asked", async () => {
    const bench = await reserved(1);
    bench.a.controller.writeRegister(0x20, 0x4e564d65);
    bench.a.reset();
    expect((await standing(bench.a)).keys).toBe("1* 2 3");
    await bench.drive.powerCycle();
    expect(await standing(bench.a)).toEqual({ generation: 0, type: 0, persists: 0, keys: "" });
  });

  test.each([
    ["Register", resv.register(1, PERSIST), resv.register(1, DO_NOT_PERSIST)],
    ["Set Features", admin.set(0x83, 1, 1), admin.set(0x83, 0, ALL)],
  ])("%s turns it on and off", async (_, on, off) => {
    const bench = await reserved(0);
    await bench.a.ok(on, resv.acquire(1, 2));
    const before = await standing(bench.a);
    await bench.crash();
    expect([await standing(bench.host), await bench.host.result(admin.get(0x83, 0, 1))]).toEqual([before, 1]);
    expect(await onFunction(bench, 2).status(WRITE)).toBe(CONFLICT);
    await bench.host.ok(WRITE, off);
    expect(await standing(bench.host)).toMatchObject({ persists: 0, keys: "1* 2 3" });
    await bench.crash();
    expect((await standing(bench.host)).keys).toBe("");
  });

  test("a host that does not notice a power cycle is still the holder", async () => {
    const { a, drive } = await pathsBench();
    await a.ok(setHostId(5), resv.register(1, PERSIST), resv.acquire(1, 2));
    await drive.powerCycle();
    await a.ok(WRITE);
  });

  test("a change that cannot be saved does not happen, and nobody is told of it", async () => {
    const bench = await reserved(1);
    await bench.a.ok(admin.set(0x83, 1, 1));
    bench.folder.failure = fullDisk;
    expect(await bench.b.status(resv.preempt(2, 1, 1))).toBe(WRITE_FAULT);
    bench.folder.failure = healthyDisk;
    expect([(await standing(bench.b)).keys, await told(bench)]).toEqual(["1* 2 3", [[], [], []]]);
  });
});
