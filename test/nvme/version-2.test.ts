import { describe, expect, test } from "vitest";
import { ALL, admin, CC, CSTS, ENABLED, INVALID_FIELD, io, OK, TWO_NAMESPACES, testBench } from "./host.js";

const NOT_READY = 0x082;
const CRIME = 1 << 24;
const CRTO = 0x68;
const v2 = (nvme = {}) => testBench({ ...TWO_NAMESPACES, nvme: { version: "2.1", ...nvme } });
const behavior = (...bytes) => ({ ...admin.set(0x16, 0), data: Buffer.concat([Buffer.from(bytes)], 512) });
const behaviorOf = async (host) => [...(await host.data({ ...admin.get(0x16), receive: 512 })).subarray(0, 3)];

describe("NVMe 2.1", () => {
  test("the registers and Identify give the version, and all command sets can be selected", async () => {
    const { host } = await v2();
    const { controller } = host;
    const data = await host.data(admin.identify(1));
    expect([controller.readRegister(8), data.readUInt32LE(80), data[261] & 0x20]).toEqual([0x20100, 0x20100, 0x20]);
    expect(controller.readRegister(4)).toBe(0x08000830);
    expect([controller.readRegister(0) >>> 24, controller.readRegister(CRTO)]).toEqual([30, 30]);
    expect((await host.data(admin.identify(6))).readUInt32LE(20)).toBe(0x10100);
    expect(await host.data(admin.identify(0x1c))).toEqual(Buffer.concat([Buffer.of(1)], 4096));
    controller.writeRegister(CC, 0);
    controller.writeRegister(CC, ENABLED | 0x60);
    expect(controller.readRegister(CSTS)).toBe(1);
    expect([await host.status(admin.set(0x19, 0)), await host.status(admin.set(0x19, 1))]).toEqual([OK, 0x12b]);
  });

  test("a namespace names its command set, and the lists of a set are those of the drive", async () => {
    const { host } = await v2();
    expect([...(await host.data(admin.identify(3, 1))).subarray(40, 46)]).toEqual([4, 1, 0, 0, 0, 0]);
    await host.ok(admin.detach(2));
    expect(await host.list(admin.identify(7))).toEqual([1]);
    expect(await host.list(admin.identify(0x1a))).toEqual([1, 2]);
    expect(await host.list(admin.identify(0x1a, 1))).toEqual([2]);
    expect(await host.data(admin.identify(0x1b, 2))).toEqual(await host.data(admin.identify(5, 1)));
    for (const cns of [5, 6, 7, 0x1a, 0x1b]) {
      expect(await host.status({ ...admin.identify(cns, 1), cdw11: 2 << 24 })).toBe(INVALID_FIELD);
    }
  });

  test("the independent data repeats write protection, and is zeros for a namespace that is not there", async () => {
    const { host } = await v2();
    await host.ok(admin.protect(1, 1), admin.detach(2));
    const seen = async (cns, nsid) => (await host.data(admin.identify(cns, nsid))).toString("hex", 8, 15);
    expect(await seen(8, 1)).toBe("01000000000001");
    expect(await seen(0x1f, 2)).toBe("00000000000001");
    expect(await host.data(admin.identify(8, 2))).toEqual(Buffer.alloc(4096));
    expect(await host.status(admin.identify(8, 99))).toBe(0x00b);
  });

  test.each([
    ["few", { namespaceManagement: false, sanitize: false, writeProtection: "none" }],
    ["many", { telemetry: true, lbaStatus: true, persistentEventLog: true, powerStates: 3, apst: true }],
  ])("logs 00h and 12h list exactly what a drive with %s capabilities answers", async (_, nvme) => {
    const bench = await v2(nvme);
    for (const host of [bench.host, bench.connect("tcp")]) {
      const [logs, features] = [await host.data(admin.log(0, 1024)), await host.data(admin.log(0x12, 1024))];
      for (let id = 0; id < 256; id++) {
        expect(logs.readUInt32LE(4 * id), `log ${id}`).toBe(+((await host.status(admin.log(id, 512))) !== 0x109));
        const { status, result } = await host.send(admin.get(id, 3));
        const entry = (result & 2 ? 0x100001 : 0x200001) | (id === 0x84 ? 4 : 0);
        expect(features.readUInt32LE(4 * id), `feature ${id}`).toBe(status === OK ? entry : 0);
      }
    }
  });

  test("another command set has no I/O commands, and no log is read by index", async () => {
    const { host } = await v2();
    const effects = await host.data({ ...admin.log(5, 4096), cdw14: 2 << 24 });
    expect([effects.readUInt32LE(4 * 6), effects.subarray(1024).some(Boolean)]).toEqual([1, false]);
    expect(await host.status({ ...admin.log(2, 512), cdw14: 1 << 23 })).toBe(INVALID_FIELD);
  });
});

describe("media that takes a while", () => {
  test("keeps CSTS.RDY clear within the timeouts that the registers state", async () => {
    const { host, clock } = await v2({ mediaReadyMs: 120_000 });
    const { controller } = host;
    expect(controller.readRegister(4) >>> 27).toBe(3);
    expect([controller.readRegister(0) >>> 24, controller.readRegister(CRTO)]).toEqual([255, (30 << 16) | 270]);
    await clock.advance(119_999);
    expect(controller.readRegister(CSTS)).toBe(0);
    await clock.advance(1);
    await host.ok(io.read(1, 0, 1));
    host.reset();
    expect(controller.readRegister(CSTS)).toBe(1);
  });

  test("shows a host that does not wait namespaces that are not ready, and tells it when they are", async () => {
    const { host, clock, connect } = await v2({ mediaReadyMs: 3000 });
    host.controller.writeRegister(CC, 0);
    host.controller.writeRegister(CC, ENABLED | CRIME);
    expect(host.controller.readRegister(0) >>> 24).toBe(30);
    await host.ok(admin.set(0x0b, 0x100));
    host.listen();
    expect((await host.data(admin.identify(8, 2)))[14]).toBe(0);
    expect(await host.send(io.read(1, 0, 1))).toMatchObject({ status: NOT_READY, retry: true });
    await connect("vhost-user").ok(io.read(1, 0, 1));
    await clock.advance(3000);
    expect(host.events).toEqual([0x040002]);
    expect(await host.list(admin.log(4, 4096))).toEqual([2]);
    expect((await host.data(admin.identify(8, 2)))[14]).toBe(1);
    await host.ok(io.read(1, 0, 1));
  });
});

describe("retry delays", () => {
  test("are asked for only of a host that has enabled them, which lasts until a reset", async () => {
    const { host, clock, drive } = await v2({ mediaReadyMs: 100, retryDelaysMs: [200, 1500] });
    const delayOf = async (command) => (await host.send(command)).delay;
    await clock.advance(100);
    expect((await host.data(admin.identify(1))).toString("hex", 128, 134)).toBe("02000f000000");
    await drive.powerCycle();
    expect(await delayOf(io.read(1, 0, 1))).toBe(0);
    await host.ok(behavior(1, 0, 1));
    await drive.powerCycle();
    expect(await behaviorOf(host)).toEqual([1, 0, 1]);
    expect([await delayOf(io.read(1, 0, 1)), await delayOf(io.read(9, 0, 1))]).toEqual([1, 0]);
    await host.ok(admin.sanitize(2));
    expect(await delayOf(admin.format(ALL))).toBe(2);
    await clock.advance(100);
    host.reset();
    expect(await behaviorOf(host)).toEqual([0, 0, 0]);
    expect(await host.status(behavior(2))).toBe(INVALID_FIELD);
  });

  test("never name a delay that the drive lacks", async () => {
    const { host } = await testBench({ ...TWO_NAMESPACES, nvme: { retryDelaysMs: [100] } });
    await host.ok(behavior(1), admin.sanitize(2));
    expect((await host.send(io.read(1, 0, 1))).delay).toBe(1);
  });
});
