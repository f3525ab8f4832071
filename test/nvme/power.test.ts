import { describe, expect, test } from "vitest";
import { admin, CC, CSTS, ENABLED, Host, INVALID_FIELD, io, testBench } from "./host.js";
import { hostRam, lend } from "./host-ram.js";

const bench = (nvme) => testBench({ namespaces: [{ size: "1M" }], nvme });
const stateOf = (host) => host.result(admin.get(2));

/** By state, [target, idle milliseconds]. */
function transitions(enabled, entries) {
  const data = Buffer.alloc(256);
  for (const [state, [target, idleMs]] of Object.entries(entries)) {
    data.writeUInt32LE(idleMs * 256 + target * 8, 8 * Number(state));
  }
  return { ...admin.set(0x0c, enabled), data };
}

describe("power states", () => {
  test.each([2, 3, 32])("%i of them use ever less power, and from three on the last two rest", async (count) => {
    const { host } = await bench({ powerStates: count });
    const data = await host.data(admin.identify(1));
    const states = Array.from({ length: count }, (_, index) => data.subarray(2048 + 32 * index));
    const watts = states.map((state) => state.readUInt16LE(0) / (state[3] & 1 ? 10_000 : 100));
    expect([data[263], data[265]]).toEqual([count - 1, 0]);
    expect(watts.every((each, index) => each > (watts[index + 1] ?? 0))).toBe(true);
    expect(states.map((state) => state[3] & 2)).toEqual(
      states.map((_, index) => (count > 2 && index >= count - 2) * 2),
    );
    await host.ok(admin.set(2, count - 1));
    if (count < 32) expect(await host.status(admin.set(2, count))).toBe(INVALID_FIELD);
    expect(await host.status(transitions(1, {}))).toBe(INVALID_FIELD);
  });

  test("I/O returns a resting controller to its last working state, and a reset to the saved one", async () => {
    const { host } = await bench({ powerStates: 5 });
    await host.ok(admin.save(2, 1), admin.set(2, 0x22), admin.set(2, 0x23), admin.set(2, 0x24), admin.identify(1));
    expect(await stateOf(host)).toBe(0x24);
    await host.ok(io.read(1, 0, 1));
    expect(await stateOf(host)).toBe(0x22);
    host.reset();
    expect(await stateOf(host)).toBe(1);
  });

  test("an idle controller follows the table, state by state, until I/O comes", async () => {
    const { host, clock } = await bench({ powerStates: 5, apst: true });
    const table = transitions(1, { 1: [3, 100], 3: [4, 2000], 4: [3, 1] });
    const idle = (ms) => clock.advance(ms).then(() => stateOf(host));
    await host.ok(admin.set(2, 1), table);
    expect(await host.ok({ ...admin.get(0x0c), receive: 256 })).toMatchObject({ result: 1, data: table.data });
    expect([await idle(99), await idle(1), await idle(1999), await idle(1)]).toEqual([1, 3, 3, 4]);
    expect(await idle(10_000)).toBe(4);
    await host.ok(io.read(1, 0, 1));
    expect([await idle(99), await idle(2001)]).toEqual([1, 4]);
    await host.ok(io.read(1, 0, 1), { ...table, cdw11: 0 });
    expect(await idle(5000)).toBe(1);
  });

  test("a table may lead only to resting states, and a reset clears it", async () => {
    const { host } = await bench({ powerStates: 5, apst: true });
    for (const target of [2, 5]) expect(await host.status(transitions(1, { 0: [target, 1] }))).toBe(INVALID_FIELD);
    await host.ok(transitions(1, { 0: [3, 1] }));
    host.reset();
    expect(await host.ok({ ...admin.get(0x0c), receive: 256 })).toMatchObject({ result: 0, data: Buffer.alloc(256) });
  });
});

describe("the host memory buffer", () => {
  const DISABLE = admin.set(0x0d, 0);
  const GET = { ...admin.get(0x0d), receive: 4096 };
  const FATAL = 3;
  const page = (ram, index) => ram.bytes.subarray(index * 4096, (index + 1) * 4096);
  const reads = (count) => Array.from({ length: count }, () => io.read(1, 0, 1));

  async function lending() {
    const made = await bench({ hostMemoryBuffer: "32K" });
    const ram = hostRam(16);
    const host = new Host(made.drive, "vfio-user", { memory: ram });
    return { ...made, ram, host, enable: lend(ram, [10, 3], [2, 2]) };
  }

  test("is asked for over PCIe alone", async () => {
    const { host, connect } = await lending();
    expect((await host.data(admin.identify(1))).toString("hex", 272, 280)).toBe("0800000002000000");
    expect((await connect("tcp").data(admin.identify(1))).readUInt32LE(272)).toBe(0);
    expect(await connect("tcp").status(GET)).toBe(INVALID_FIELD);
  });

  test("is filled, changes with I/O, and is left alone once it is disabled", async () => {
    const { host, ram, enable } = await lending();
    await host.ok(enable);
    const used = Array.from({ length: 16 }, (_, index) => index).filter((at) => page(ram, at).includes("opaldrive"));
    expect(used).toEqual([2, 3, 10, 11, 12]);
    const { result, data } = await host.ok(GET);
    expect([result, data.toString("hex", 0, 16)]).toEqual([1, "05000000000000000100000002000000"]);
    expect(await host.status(enable)).toBe(0x00c);
    await host.ok(...reads(12));
    expect([10, 11, 12, 2, 3].map((at) => page(ram, at)[0])).toEqual([3, 3, 2, 2, 2]);
    await host.ok(DISABLE);
    ram.bytes.fill(0);
    await host.ok(...reads(5), DISABLE);
    expect([ram.bytes.some(Boolean), await host.result(GET), host.controller.readRegister(CSTS)]).toEqual([
      false,
      0,
      1,
    ]);
  });

  test.each([
    ["reused, by the I/O that follows", (ram) => page(ram, 3).fill(7, 4095), reads(5)],
    ["unmapped, by the I/O that follows", (ram) => Object.assign(ram, { mapped: 12 * 4096 }), reads(3)],
    ["reused, as it is disabled", (ram) => page(ram, 2).fill(0), [DISABLE]],
  ])("is noticed to be %s", async (_, free, commands) => {
    const { host, ram, enable } = await lending();
    await host.ok(enable);
    free(ram);
    for (const command of commands) {
      expect(host.controller.readRegister(CSTS)).toBe(1);
      await host.send(command);
    }
    expect(host.controller.readRegister(CSTS)).toBe(FATAL);
    host.reset();
    await host.ok(...reads(5));
  });

  test.each([
    ["a reset", ({ host }) => host.reset()],
    ["a shutdown and a reset", ({ host }) => [host.controller.writeRegister(CC, ENABLED | 0x4000), host.reset()]],
    ["a power cycle", ({ drive }) => drive.powerCycle()],
  ])("is given up at %s", async (_, end) => {
    const lent = await lending();
    await lent.host.ok(lent.enable);
    lent.ram.bytes.fill(0, 4096);
    await end(lent);
    await lent.host.ok(...reads(5));
    expect([lent.ram.bytes.subarray(4096).some(Boolean), lent.host.controller.readRegister(CSTS)]).toEqual([false, 1]);
    await lent.host.ok({ ...lent.enable, cdw11: 3 });
  });

  test("takes no more than it asked for, and refuses a list that makes no sense", async () => {
    const { host, ram } = await lending();
    const bad = [
      () => lend(ram, [1, 1]),
      () => lend(ram, [1, 2], [2, 2]),
      () => lend(ram, [15, 2]),
      () => lend(ram, [1.5, 2]),
      () => ({ ...lend(ram, [1, 2]), cdw12: 3 }),
      () => ({ ...lend(ram, [1, 2]), cdw13: 8 }),
      () => ({ ...lend(ram, [1, 2]), cdw14: 0 }),
      () => ({ ...lend(ram, [1, 2]), cdw15: 257 }),
    ];
    for (const make of bad) expect(await host.status(make()), String(make)).toBe(INVALID_FIELD);
    expect(await host.result(GET)).toBe(0);
    await host.ok(lend(ram, [1, 0xffffffff]));
    expect([page(ram, 8).some(Boolean), page(ram, 9).some(Boolean)]).toEqual([true, false]);
  });
});
