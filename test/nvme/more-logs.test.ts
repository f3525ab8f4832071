import { describe, expect, test } from "vitest";
import { ALL, admin, INVALID_FIELD, io, OUT_OF_RANGE, sectors, TWO_NAMESPACES, testBench, u64 } from "./host.js";

const bench = (nvme) => testBench({ ...TWO_NAMESPACES, nvme });

test("an empty error log has its full size", async () => {
  const { host } = await bench({});
  expect(await host.data({ ...admin.log(1, 64), cdw12: 4032 })).toEqual(Buffer.alloc(64));
});

describe("telemetry", () => {
  const RETAIN = 0x8000;
  const WHOLE = 10 * 512;
  const header = (log) => [log[0], log.toString("hex", 8, 14), ...log.subarray(381, 384)];
  const reason = (log) => log.toString("latin1", 384, 512).replaceAll("\0", "");

  test("a host's capture holds the SMART and error logs of its moment, until the next", async () => {
    const { host } = await bench({ telemetry: true });
    expect((await host.data(admin.identify(1)))[261] & 0x48).toBe(8);
    expect(header(await host.data(admin.log(7, 512)))).toEqual([7, "000000000000", 0, 0, 0]);
    await host.send(io.read(9, 0, 1));
    const logs = Buffer.concat([await host.data(admin.log(2, 512)), await host.data(admin.log(1, 4096))]);
    expect(header(await host.data(admin.log(0x707, 512)))).toEqual([7, "010009000900", 1, 0, 0]);
    await host.ok(io.write(1, 0, sectors(1)));
    expect(await host.data({ ...admin.log(7, WHOLE - 512), cdw12: 512 })).toEqual(logs);
    expect(u64(await host.data(admin.log(0x107, WHOLE)), 512 + 80)).toBe(1);
    expect(await host.status(admin.log(7, 256))).toBe(INVALID_FIELD);
    expect(await host.status({ ...admin.log(8, 512), cdw12: 4 })).toBe(INVALID_FIELD);
  });

  test("the controller's capture of a failure raises an event, and outlasts power until it is read", async () => {
    const made = await bench({ telemetry: true });
    await made.host.ok(admin.set(0x0b, 0x400));
    made.host.listen();
    made.drive.doorSide.injectCriticalWarning(4);
    made.host.controller.failFatally();
    await made.clock.advance(0);
    expect(made.host.events).toEqual([0x080202]);
    await made.drive.powerCycle();
    const { host } = await made.crash();
    expect(header(await host.data(admin.log(7, 512))).slice(3)).toEqual([1, 1]);
    await host.ok(admin.log(8 | RETAIN, 512));
    const log = await host.data(admin.log(8, WHOLE));
    expect([...header(log), reason(log), log[512]]).toEqual([8, "010009000900", 0, 1, 1, "critical warning 04h", 4]);
    expect(header(await host.data(admin.log(8, 512)))).toEqual([8, "000000000000", 0, 0, 1]);
    host.controller.failFatally();
    host.reset();
    expect(reason(await host.data(admin.log(8, 512)))).toBe("fatal status: an injected fault");
  });
});

describe("LBA status", () => {
  const ask = (nsid, lba, blocks, bytes, action = 0x11) => ({
    opcode: 0x86,
    nsid,
    cdw10: lba,
    cdw12: bytes / 4 - 1,
    cdw13: (action << 24) | blocks,
    receive: bytes,
  });
  const range = (bytes, at) => [u64(bytes, at), bytes.readUInt32LE(at + 8) + 1];

  async function answer(host, ...question) {
    const bytes = await host.data(ask(...question));
    return [bytes[4], ...Array.from({ length: bytes.readUInt32LE(0) }, (_, index) => range(bytes, 8 + 16 * index))];
  }

  test("the command lists the marked blocks within its range, and says if more remain", async () => {
    const { host } = await bench({ lbaStatus: true });
    expect(await answer(host, 1, 0, 0, 8)).toEqual([2]);
    await host.ok(io.uncorrectable(1, 10, 5), io.uncorrectable(1, 2047, 1), admin.protect(1, 1));
    expect(await answer(host, 1, 0, 0, 4096, 0x10)).toEqual([2, [10, 5], [2047, 1]]);
    expect(await answer(host, 1, 11, 2, 4096)).toEqual([2, [11, 2]]);
    expect(await answer(host, 1, 0, 0, 36)).toEqual([1, [10, 5]]);
    expect(await answer(host, 2, 0, 0, 4096)).toEqual([2]);
    expect(await host.status(ask(1, 2048, 1, 8))).toBe(OUT_OF_RANGE);
    for (const bad of [ask(1, 0, 0, 8, 2), ask(ALL, 0, 0, 8), { ...ask(1, 0, 0, 8), cdw12: ALL }]) {
      expect(await host.status(bad)).toBe(INVALID_FIELD);
    }
  });

  test("the log lists them by namespace, and its generation moves with them", async () => {
    const { host } = await bench({ lbaStatus: true });
    const read = () => host.data(admin.log(0x0e, 128));
    const head = (log) => [0, 4, 8].map((at) => log.readUInt32LE(at)).concat(log.readUInt16LE(14));
    expect(head(await read())).toEqual([16, 0, 0, 0]);
    await host.ok(io.uncorrectable(2, 10, 5), io.uncorrectable(2, 20, 1), admin.log(0x0e, 4));
    const log = await read();
    expect([head(log), log.toString("hex", 16, 25)]).toEqual([[64, 1, 6, 1], "020000000200000011"]);
    expect([...range(log, 32), ...range(log, 48)]).toEqual([10, 5, 20, 1]);
    await host.ok(admin.format(2));
    expect(head(await read())).toEqual([16, 0, 0, 2]);
  });

  test("alerts come no closer together than the host has asked", async () => {
    const { host, clock } = await bench({ lbaStatus: true });
    host.listen();
    await host.ok(io.uncorrectable(1, 0, 1), admin.set(0x15, 0x10005), admin.set(0x0b, 0x2000));
    expect([host.events, await host.result(admin.get(0x15))]).toEqual([[], 5]);
    await host.ok(io.uncorrectable(1, 2, 1), admin.log(0x0e, 16), io.uncorrectable(1, 4, 1));
    await clock.advance(499);
    expect(host.events).toEqual([0x0e0502]);
    await clock.advance(1);
    await host.ok(admin.log(0x0e, 16), io.write(1, 0, sectors(1)));
    await clock.advance(1000);
    expect(host.events).toEqual([0x0e0502, 0x0e0502]);
  });
});

test("SMART counts each namespace's own traffic, through power cycles, and not its predecessor's", async () => {
  const { host, drive } = await bench({ smartByNamespace: true });
  const counts = async (nsid) => {
    const log = await host.data(admin.log(2, 512, nsid));
    return [32, 48, 64, 80, 112].map((at) => u64(log, at));
  };
  expect((await host.data(admin.identify(1)))[261] & 1).toBe(1);
  await host.ok(io.write(1, 0, sectors(1001)), io.read(2, 0, 1), io.read(2, 0, 1));
  await drive.powerCycle();
  expect([await counts(1), await counts(2), await counts(ALL)]).toEqual([
    [0, 2, 0, 1, 2],
    [1, 0, 2, 0, 2],
    [1, 2, 2, 1, 2],
  ]);
  await host.ok(admin.delete(2), admin.create(64));
  expect(await host.status(admin.log(2, 512, 2))).toBe(INVALID_FIELD);
  await host.ok(admin.attach(2));
  await drive.powerCycle();
  expect(await counts(2)).toEqual([0, 0, 0, 0, 3]);
});

test.each(["none", "all"])("NUSE follows writes, deallocation and Format, with cacheLoss %s", async (cacheLoss) => {
  const { host } = await bench({ reportUsage: true, cacheLoss });
  const used = async (cns, nsid) => u64(await host.data(admin.identify(cns, nsid)), 16);
  expect(await used(0, 1)).toBe(0);
  await host.ok(io.write(1, 0, sectors(256, 1)), io.write(1, 1024, sectors(128, 1)), io.write(2, 0, sectors(128)));
  expect([await used(0, 1), await used(0, 2)]).toEqual([384, 128]);
  await host.ok(io.flush(1), io.deallocate(1, [0, 128]), io.flush(1), admin.detach(2));
  expect([await used(0, 1), await used(0, 2), await used(0x11, 2)]).toEqual([256, 0, 128]);
  const [racing] = await Promise.all([used(0, 1), host.ok(admin.format(1, 1))]);
  expect([256, 0]).toContain(racing);
  expect(await used(0, 1)).toBe(0);
});

test("the atomic and the preferred sizes are stated in each namespace's blocks", async () => {
  const { host } = await bench({ atomicWriteSize: "16K", preferredWriteSize: 2048 });
  const sizes = async (nsid) => {
    const data = await host.data(admin.identify(0, nsid));
    return [data[24], ...[34, 36, 64, 66, 68, 70, 72].map((at) => data.readUInt16LE(at))];
  };
  await host.ok(admin.format(2, 1));
  expect(await sizes(1)).toEqual([0x12, 31, 31, 3, 3, 3, 3, 3]);
  expect(await sizes(2)).toEqual([0x12, 3, 3, 0, 0, 0, 0, 0]);
  expect((await host.data(admin.identify(1))).toString("hex", 526, 530)).toBe("03000300");
});

test("a power loss takes a write of the atomic size whole or not at all", async () => {
  const { host, drive } = await bench({ atomicWriteSize: "16K", cacheLoss: 0.5 });
  const starts = Array.from({ length: 40 }, (_, index) => 3 + 32 * index);
  await host.ok(...starts.map((lba) => io.write(1, lba, sectors(32, 1))));
  await drive.powerCycle();
  const left = new Set();
  for (const lba of starts) left.add((await host.data(io.read(1, lba, 32))).reduce((sum, byte) => sum + byte));
  expect(left).toEqual(new Set([0, 32 * 512]));
});
