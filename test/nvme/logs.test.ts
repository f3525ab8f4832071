import { describe, expect, test } from "vitest";
import {
  ALL,
  admin,
  CC,
  CSTS,
  ENABLED,
  INVALID_FIELD,
  INVALID_NAMESPACE,
  io,
  sectors,
  testBench,
  u64,
} from "./host.js";

const MINUTE = 60_000;
const SMART_OFFSETS = {
  unitsRead: 32,
  unitsWritten: 48,
  reads: 64,
  writes: 80,
  powerCycles: 112,
  hours: 128,
  unsafe: 144,
  mediaErrors: 160,
  errors: 176,
};

async function smart(host) {
  const log = await host.data(admin.log(2, 512));
  return Object.fromEntries(Object.entries(SMART_OFFSETS).map(([name, offset]) => [name, u64(log, offset)]));
}

test("a log is read from an offset, padded with zeros, and only where it exists", async () => {
  const { host } = await testBench({ identity: { firmware: "fw7" } });
  expect((await host.data(admin.log(3, 16))).toString("latin1")).toBe("\x01\0\0\0\0\0\0\0fw7     ");
  expect((await host.data({ ...admin.log(3, 1024), cdw12: 8 })).toString("latin1")).toBe("fw7     ".padEnd(1024, "\0"));
  for (const more of [{ cdw12: 2 }, { cdw12: 516 }, { cdw13: 1 }, { cdw11: 0xffff }]) {
    expect(await host.status({ ...admin.log(3, 4), ...more })).toBe(INVALID_FIELD);
  }
  expect([await host.status(admin.log(0x70, 4)), await host.status(admin.log(2, 512, 1))]).toEqual([
    0x109,
    INVALID_FIELD,
  ]);
});

test("the effects log makes Linux rescan and freeze where it must, and warn of nothing", async () => {
  const effects = await (await testBench()).host.data(admin.log(5, 4096));
  const entries = (...indexes) => indexes.map((index) => effects.readUInt32LE(index * 4));
  expect(entries(0x09, 0x0d, 0x15, 0x80, 0x84, 0xc0)).toEqual([0x5, 0xb, 0x9, 0x10007, 0x20003, 0]);
  expect(entries(...[0x00, 0x01, 0x02, 0x04, 0x05, 0x08, 0x09, 0x0c, 0x19].map((opcode) => 256 + opcode))).toEqual([
    1, 3, 1, 3, 1, 3, 3, 1, 3,
  ]);
});

test("the error log holds the last 64 failures, newest first, and its count outlives them", async () => {
  const { host, drive } = await testBench();
  for (let failures = 0; failures < 69; failures++) await host.send({ opcode: 0xff });
  await host.ok(io.uncorrectable(2, 7, 1));
  await host.send({ ...io.read(2, 5, 4), id: 0xbeef });
  const log = await host.data(admin.log(1, 65 * 64));
  expect(log.toString("hex", 0, 28)).toBe(
    "4600000000000000 0100 efbe 0285 ffff 0700000000000000 02000000".replaceAll(" ", ""),
  );
  expect([u64(log, 63 * 64), u64(log, 64 * 64)]).toEqual([7, 0]);
  await drive.powerCycle();
  await host.send({ opcode: 0xff });
  expect(u64(await host.data(admin.log(1, 64)), 0)).toBe(71);
});

describe("SMART", () => {
  test("counts what hosts did, through a power cycle", async () => {
    const { host, drive } = await testBench({ namespaces: [{ size: "1M" }, { size: "1M", blockSize: 4096 }] });
    await host.ok(
      io.write(2, 0, sectors(1008), 4096),
      io.read(1, 0, 1000),
      io.compare(1, 0, sectors(1000)),
      io.verify(1, 0, 1),
    );
    await host.ok(io.zeroes(1, 0, 2000), io.uncorrectable(1, 0, 1));
    await host.send(io.read(1, 0, 1));
    await host.send(io.write(1, 9999, sectors(1)));
    await drive.powerCycle();
    expect(await smart(host)).toEqual({
      unitsRead: 3,
      unitsWritten: 2,
      reads: 2,
      writes: 1,
      powerCycles: 2,
      hours: 0,
      unsafe: 1,
      mediaErrors: 1,
      errors: 2,
    });
  });

  test("counts a power loss as unsafe unless the host gave notice", async () => {
    const bench = await testBench();
    bench.host.controller.writeRegister(CC, ENABLED | 0x4000);
    await expect.poll(() => bench.host.controller.readRegister(CSTS)).toBe(0x9);
    await bench.drive.powerCycle({ cold: true });
    bench.host.reset();
    expect(await smart(bench.host)).toMatchObject({ powerCycles: 2, unsafe: 0 });
    expect(await smart((await bench.crash()).host)).toMatchObject({ powerCycles: 3, unsafe: 1 });
  });

  test("is saved each minute in use, and each hour when idle", async () => {
    const bench = await testBench();
    const saves = () => bench.folder.steps.filter(({ kind }) => kind === "rename").length;
    // A paused drive has finished every commit.
    const pass = (minutes) => bench.clock.advance(minutes * MINUTE).then(() => bench.drive.whilePaused(async () => {}));
    const before = saves();
    await bench.host.ok(io.read(1, 0, 1));
    await pass(1);
    await pass(58);
    expect(saves()).toBe(before + 1);
    await pass(1);
    expect(await smart((await bench.crash()).host)).toMatchObject({ reads: 1, hours: 1 });
  });
});

describe("Device Self-test", () => {
  const [SHORT, EXTENDED, ABORT] = [1, 2, 0xf];
  const logOf = async (host) => {
    const log = await host.data(admin.log(6, 564));
    const results = Array.from({ length: 20 }, (_, index) => log[4 + 28 * index]).filter((result) => result !== 0xf);
    return { running: log[0], percent: log[1], results, newest: log.subarray(4, 32) };
  };

  test("shows its progress, runs alone and beside I/O, and keeps 20 results", async () => {
    const bench = await testBench();
    const { host, clock } = bench;
    await host.ok(admin.selfTest(EXTENDED, 1), io.read(1, 0, 1));
    await clock.advance(2500);
    expect(await logOf(host)).toMatchObject({ running: EXTENDED, percent: 25, results: [] });
    expect(await host.status(admin.selfTest(SHORT))).toBe(0x11d);
    await clock.advance(7500);
    expect(await logOf(host)).toMatchObject({ running: 0, results: [0x20] });
    for (let runs = 0; runs < 20; runs++) await host.ok(admin.selfTest(SHORT, 0)).then(() => clock.advance(2000));
    await bench.drive.powerCycle();
    expect((await logOf(host)).results).toEqual(Array(20).fill(0x10));
  });

  test("when extended, finds an uncorrectable block", async () => {
    const { host, clock } = await testBench();
    await host.ok(io.uncorrectable(2, 77, 1));
    for (const nsid of [1, ALL]) await host.ok(admin.selfTest(EXTENDED, nsid)).then(() => clock.advance(10_000));
    const { results, newest } = await logOf(host);
    expect([results, newest[1], newest[2], newest.readUInt32LE(12), u64(newest, 16)]).toEqual([
      [0x27, 0x20],
      7,
      3,
      2,
      77,
    ]);
  });

  test.each([
    ["the host", 1, ({ host }) => host.ok(admin.selfTest(ABORT))],
    ["a reset", 2, ({ host }) => host.reset()],
    ["power loss", 2, (bench) => bench.crash()],
    ["a delete", 3, ({ host }) => host.ok(admin.delete(1))],
    ["a format", 4, ({ host }) => host.ok(admin.format(2), admin.format(1))],
    ["a sanitize", 9, ({ host }) => host.ok(admin.sanitize(2))],
  ])("is aborted by %s, with result %i", async (_, result, event) => {
    const bench = await testBench();
    await bench.host.ok(admin.selfTest(SHORT, 1));
    await event(bench);
    await bench.clock.advance(2000);
    await expect.poll(() => logOf(bench.host)).toMatchObject({ running: 0, results: [0x10 | result] });
  });

  test("when extended, outlives a reset and power loss", async () => {
    const bench = await testBench();
    await bench.host.ok(admin.selfTest(EXTENDED));
    bench.host.reset();
    const { host, clock } = await bench.crash();
    await clock.advance(10_000);
    expect(await logOf(host)).toMatchObject({ results: [0x20] });
  });

  test("refuses a reserved code and a bad NSID", async () => {
    const { host } = await testBench();
    const commands = [admin.selfTest(3), admin.selfTest(SHORT, 3), admin.selfTest(SHORT, 17)];
    expect(await Promise.all(commands.map((command) => host.status(command)))).toEqual([
      INVALID_FIELD,
      INVALID_FIELD,
      INVALID_NAMESPACE,
    ]);
  });

  test("fails under an injected critical warning, which also raises its event", async () => {
    const { host, clock, drive } = await testBench();
    await host.ok(admin.set(0x0b, 0x1f), admin.selfTest(SHORT));
    host.listen();
    drive.doorSide.injectCriticalWarning(0x1);
    await clock.advance(2000);
    const log = await host.data(admin.log(2, 512));
    expect([log[0], log[3] < log[4], host.events, (await logOf(host)).results]).toEqual([1, true, [0x020201], [0x17]]);
  });
});
