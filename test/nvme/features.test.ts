import { describe, expect, test } from "vitest";
import {
  ALL,
  admin,
  fullDisk,
  INVALID_FIELD,
  INVALID_NAMESPACE,
  NOT_CHANGEABLE,
  testBench,
  WRITE_FAULT,
} from "./host.js";

const [CURRENT, DEFAULT, SAVED, CAPABILITIES] = [0, 1, 2, 3];
const NOT_SAVEABLE = 0x10d;

describe.each([
  ["Arbitration", 0x01, 7, 0x01020303],
  ["Power Management", 0x02, 0, 0x20],
  ["Temperature Threshold", 0x04, 343, 350],
  ["Volatile Write Cache", 0x06, 1, 0],
  ["Interrupt Coalescing", 0x08, 0, 0x0102],
  ["Write Atomicity", 0x0a, 0, 1],
  ["Asynchronous Event Configuration", 0x0b, 0, 0x11f],
])("%s", (_, id, initial, value) => {
  const values = (host) =>
    Promise.all([CURRENT, DEFAULT, SAVED, CAPABILITIES].map((select) => host.result(admin.get(id, select))));

  test("is set until a reset, for one controller", async () => {
    const bench = await testBench();
    await bench.host.ok(admin.set(id, value));
    expect(await values(bench.host)).toEqual([value, initial, initial, 5]);
    expect(await bench.connect("local").result(admin.get(id))).toBe(initial);
    bench.host.reset();
    expect(await bench.host.result(admin.get(id))).toBe(initial);
  });

  test("is saved through resets and power loss", async () => {
    const bench = await testBench();
    await bench.host.ok(admin.save(id, value), admin.set(id, initial));
    bench.host.reset();
    expect(await bench.host.result(admin.get(id))).toBe(value);
    expect(await values((await bench.crash()).host)).toEqual([value, initial, value, 5]);
  });

  test("stays as it was if it cannot be saved", async () => {
    const { host, folder } = await testBench();
    folder.failure = fullDisk;
    expect(await host.status(admin.save(id, value))).toBe(WRITE_FAULT);
    expect(await values(host)).toEqual([initial, initial, initial, 5]);
  });
});

test.each([
  ["an unknown feature", admin.get(0x03), INVALID_FIELD],
  ["a reserved Select", admin.get(0x01, 4), INVALID_FIELD],
  ["a second power state", admin.set(0x02, 1), INVALID_FIELD],
  ["a second temperature sensor", admin.set(0x04, 0x10000), INVALID_FIELD],
  ["errors for deallocated blocks", admin.set(0x05, 0x10000, 1), INVALID_FIELD],
  ["Error Recovery of all namespaces", admin.get(0x05, CURRENT, ALL), INVALID_NAMESPACE],
  ["Error Recovery of an inactive namespace", admin.get(0x05, CURRENT, 3), INVALID_FIELD],
  ["65,536 queues", admin.set(0x07, 0xffff), INVALID_FIELD],
  ["a vector that does not exist", admin.set(0x09, 4), INVALID_FIELD],
  ["saving Number of Queues", admin.save(0x07, 0), NOT_SAVEABLE],
  ["a controller's feature for one namespace", admin.set(0x06, 0, 1), 0x10f],
  ["Keep Alive Timer on PCIe", admin.set(0x0f, 1000), INVALID_FIELD],
])("%s is refused", async (_, command, status) => {
  expect(await (await testBench()).host.status(command)).toBe(status);
});

test("Error Recovery is kept by namespace", async () => {
  const { host } = await testBench();
  await host.ok(admin.set(0x05, 10, ALL), admin.set(0x05, 20, 2));
  const gets = [
    admin.get(0x05, CURRENT, 1),
    admin.get(0x05, CURRENT, 2),
    admin.get(0x05, DEFAULT, 2),
    admin.get(0x05, CAPABILITIES),
  ];
  expect(await Promise.all(gets.map((get) => host.result(get)))).toEqual([10, 20, 0, 6]);
});

test("Interrupt Vector Configuration is kept by vector", async () => {
  const { host } = await testBench();
  await host.ok(admin.set(0x09, 0x10002));
  expect(await Promise.all([1, 2].map((cdw11) => host.result({ ...admin.get(0x09), cdw11 })))).toEqual([1, 0x10002]);
});

test("Number of Queues grants the profile's count, and only before there are queues", async () => {
  const { host } = await testBench({ nvme: { ioQueues: 5 } });
  expect([await host.result(admin.set(0x07, 0)), await host.result(admin.get(0x07))]).toEqual([0x40004, 0x40004]);
  await host.ok({ opcode: 0x05, cdw10: 0x10001, cdw11: 1, prp1: 4096 });
  expect(await host.status(admin.set(0x07, 0))).toBe(0x00c);
});

test("the Timestamp counts from a reset, or from what the host set", async () => {
  const { host, clock } = await testBench();
  const timestamp = async () => (await host.data({ ...admin.get(0x0e), receive: 8 })).toString("hex");
  await clock.advance(0x102);
  expect(await timestamp()).toBe("0201000000000000");
  await host.ok({ ...admin.set(0x0e, 0), data: Buffer.from("feffffffffff0000", "hex") });
  await clock.advance(5);
  expect(await timestamp()).toBe("0300000000000200");
  host.reset();
  expect(await timestamp()).toBe("0000000000000000");
});

test("a fabric has a Host Identifier and no interrupts", async () => {
  const host = (await testBench()).connect("tcp");
  expect(await host.data({ ...admin.get(0x81), cdw11: 1, receive: 16 })).toEqual(Buffer.alloc(16, 0x1d));
  const commands = [admin.set(0x81, 1), admin.get(0x81), admin.get(0x08), admin.get(0x09)];
  expect(await Promise.all(commands.map((command) => host.status(command)))).toEqual([
    NOT_CHANGEABLE,
    INVALID_FIELD,
    INVALID_FIELD,
    INVALID_FIELD,
  ]);
});

test("crossing a temperature threshold warns, with an event if the host asked for one", async () => {
  const { host } = await testBench();
  const warning = async () => (await host.data(admin.log(2, 512)))[0];
  host.listen();
  await host.ok(admin.set(0x04, 300));
  expect([await warning(), host.events]).toEqual([2, []]);
  await host.ok(admin.set(0x04, 343), admin.set(0x0b, 2));
  expect(await warning()).toBe(0);
  await host.ok(admin.set(0x04, 0x100000 | 320));
  expect([await warning(), host.events]).toEqual([2, [0x020101]]);
});

test.each([
  ["temperature warning", admin.set(0x04, 300), 0x2, 0x020101, admin.log(2, 512)],
  ["namespace change", admin.format(1), 0x100, 0x040002, admin.log(4, 4096)],
])("asking to hear of a %s that has already come raises its event, once", async (_, cause, bit, event, log) => {
  const { host } = await testBench();
  host.listen();
  await host.ok(cause, admin.set(0x0b, bit), log, admin.set(0x0b, bit));
  expect(host.events).toEqual([event]);
});
