// Several controllers: their IDs, the namespaces that each has, and what one does to the others.
import { describe, expect, test } from "vitest";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { LOCKS_ENABLED, ownedHostsOn } from "../support/hosts.js";
import {
  ACCESS_DENIED,
  ALL,
  admin,
  CC,
  CSTS,
  ENABLED,
  fullDisk,
  healthyDisk,
  INVALID_FIELD,
  io,
  OK,
  SANITIZING,
  sectors,
  testBench,
  u64,
  WRITE_FAULT,
  WRITE_PROTECTED,
} from "./host.js";
import {
  attach,
  controllerIds,
  createShared,
  detach,
  NAMESPACE_EVENT,
  onFunction,
  overTcp,
  PATHS,
  pathsBench,
} from "./paths-host.js";

const active = (host) => host.list(admin.identify(2));
const changed = (host) => host.list(admin.log(4, 4096));
const idOf = async (host) => (await host.data(admin.identify(1))).readUInt16LE(78);

describe("identity", () => {
  test("controllers differ in their ID alone, and show a shared namespace alike", async () => {
    const { a, b } = await pathsBench();
    const [first, second] = await Promise.all([a, b].map((host) => host.data(admin.identify(1))));
    expect([first[76] & 3, first.readUInt16LE(78), second.readUInt16LE(78)]).toEqual([3, 1, 2]);
    expect(first.fill(0, 78, 80)).toEqual(second.fill(0, 78, 80));
    for (const cns of [0, 3])
      expect(await a.data(admin.identify(cns, 1))).toEqual(await b.data(admin.identify(cns, 1)));
    expect([(await a.data(admin.identify(0, 1)))[30], (await a.data(admin.identify(0, 2)))[30]]).toEqual([1, 0]);
  });

  test("a drive with one port claims none of it", async () => {
    const { host } = await testBench();
    const controller = await host.data(admin.identify(1));
    expect([controller[76], controller[520] & 0x20, await host.status(createShared())]).toEqual([0, 0, INVALID_FIELD]);
    expect([await host.status(admin.log(0x0c, 16)), await host.status(admin.log(0x80, 64))]).toEqual([0x109, 0x109]);
  });

  test("a profile can give a namespace its UUID", async () => {
    const { host } = await testBench({ namespaces: [{ size: "32K", uuid: "91FDBA0D-f87b-4c25-b80f-db7be1418b9e" }] });
    expect((await host.data(admin.identify(3, 1))).toString("hex")).toContain(
      "0310000091fdba0df87b4c25b80fdb7be1418b9e",
    );
  });

  test("the lists hold every controller, connected or not, from the ID asked for", async () => {
    const bench = await pathsBench();
    overTcp(bench, 1).controller.close();
    bench.c.controller.close();
    expect(await controllerIds(bench.a, 0x13)).toEqual([1, 2, 3, 17]);
    expect(await controllerIds(bench.a, 0x13, 0, 3)).toEqual([3, 17]);
    expect(await controllerIds(bench.b, 0x12, 1)).toEqual([1, 2, 3, 17]);
    expect(await controllerIds(bench.b, 0x12, 2)).toEqual([1]);
  });

  test("each connection in the drive's own process is the first controller that is free", async () => {
    const { drive } = await pathsBench();
    const id = async (initiator) => (await new NvmeClient(initiator).identifyController()).controllerId;
    const [first, second] = [drive.connect(), drive.connect()];
    expect([await id(first), await id(second)]).toEqual([1, 2]);
    await first.close();
    expect(await id(drive.connect())).toBe(1);
  });
});

describe("over TCP", () => {
  test("a host gets its ID and its private namespace back, even after a power loss, and no other host does", async () => {
    const bench = await pathsBench();
    const hosts = [overTcp(bench, 1), overTcp(bench, 2), overTcp(bench, 2, 2), overTcp(bench, 2)];
    expect(await Promise.all(hosts.map(idOf))).toEqual([17, 18, 19, 20]);
    await bench.a.ok(detach(2, 1), attach(2, 18));
    await bench.crash();
    const [stranger, back] = [overTcp(bench, 3), overTcp(bench, 2)];
    expect([await idOf(stranger), await active(stranger)]).toEqual([21, [1]]);
    expect([await idOf(back), await active(back)]).toEqual([18, [1, 2]]);
  });

  test("a new host's ID is saved without any command", async () => {
    const bench = await pathsBench();
    for (const name of [1, 2]) overTcp(bench, name);
    await expect.poll(async () => String(await bench.folder.readWhole("state.json", Infinity))).toContain("test:2");
  });

  test("a flood of hosts displaces the oldest, but none that is connected or that has a namespace", async () => {
    const bench = await pathsBench();
    overTcp(bench, 1).controller.close();
    overTcp(bench, 2);
    await bench.a.ok(detach(2, 1), attach(2, 17));
    for (let name = 3; name < 200; name++) overTcp(bench, name).controller.close();
    const ids = await controllerIds(bench.a, 0x13, 0, 17);
    expect([ids.length, ...ids.slice(0, 3)]).toEqual([128, 17, 18, 90]);
    for (let name = 3; name < 129; name++) overTcp(bench, name, 2);
    expect(() => overTcp(bench, 255)).toThrow("spoken for");
    expect(await idOf(overTcp(bench, 1))).toBe(17);
  });
});

describe("attachment", () => {
  test("a private namespace is inactive on the other controllers, for every kind of command", async () => {
    const { a, b } = await pathsBench();
    expect([await active(a), await active(b)]).toEqual([[1, 2], [1]]);
    expect(await b.data(admin.identify(0, 2))).toEqual(Buffer.alloc(4096));
    const commands = [
      ...[io.read(2, 0, 1), io.write(2, 0, sectors(1)), io.flush(2), { io: true, opcode: 0x0e, nsid: 2, receive: 4 }],
      ...[admin.identify(3, 2), admin.protect(2, 1), admin.selfTest(1, 2)],
      ...[0x05, 0x82, 0x83, 0x84].flatMap((id) => [admin.get(id, 0, 2), admin.set(id, 0, 2)]),
    ];
    for (const command of commands) expect(await b.status(command), JSON.stringify(command)).toBe(INVALID_FIELD);
  });

  test("a command for all namespaces spares those of other controllers", async () => {
    const { a, b } = await pathsBench();
    await a.ok(io.write(1, 0, sectors(1, 7)), io.write(2, 0, sectors(1, 7)));
    await b.ok(io.flush(ALL), admin.format(ALL), admin.protect(ALL, 1));
    await a.ok(io.compare(1, 0, sectors(1)), io.compare(2, 0, sectors(1, 7)), io.write(2, 0, sectors(1)));
  });

  test.each([
    ["an empty list", attach(2), 0x11c],
    ["an unknown controller", attach(1, 4), 0x11c],
    ["controller 0", attach(1, 0), 0x11c],
    ["one that has it", attach(1, 2), 0x118],
    ["a second controller for a private namespace", attach(2, 2), 0x119],
    ["one that lacks it, after one that has it", detach(2, 1, 2), 0x11a],
    ["one controller twice", detach(1, 2, 2), 0x11a],
  ])("%s is refused, and nothing changes", async (_, command, status) => {
    const { a, b } = await pathsBench();
    expect(await b.status(command)).toBe(status);
    expect([await active(a), await active(b), a.events, b.events]).toEqual([[1, 2], [1], [], []]);
  });

  test("only the controllers whose namespaces change hear of it", async () => {
    const { a, b, c } = await pathsBench();
    await a.ok(createShared(), attach(3, 2, 3));
    expect([a.events, b.events, c.events]).toEqual([[], [NAMESPACE_EVENT], [NAMESPACE_EVENT]]);
    expect([await changed(a), await changed(b), await changed(c)]).toEqual([[], [3], [3]]);
    await a.ok(admin.format(2), detach(3, 3));
    expect([await changed(a), await changed(b), await changed(c)]).toEqual([[2], [], [3]]);
    await c.ok(admin.delete(3));
    expect([await changed(a), await changed(b), await changed(c)]).toEqual([[], [3], []]);
  });

  test("it outlives a power loss, and a failed change leaves none", async () => {
    const bench = await pathsBench();
    await bench.a.ok(detach(1, 1), detach(2, 1), attach(2, 2));
    bench.folder.failure = fullDisk;
    expect(await bench.a.status(attach(1, 1))).toBe(WRITE_FAULT);
    bench.folder.failure = healthyDisk;
    await bench.crash();
    expect([await active(bench.host), await active(onFunction(bench, 2))]).toEqual([[], [1, 2]]);
  });

  test("a new controller gets a namespace only if that was attached to all", async () => {
    const bench = await pathsBench();
    await bench.a.ok(createShared(), createShared(), attach(3, 1, 2, 3), attach(4, 1, 2));
    expect(await active(overTcp(bench, 1))).toEqual([1, 3]);
  });

  test("a namespace that was detached from all does not come back with a new controller", async () => {
    const bench = await pathsBench();
    await bench.a.ok(detach(1, 1, 2, 3));
    expect([await active(overTcp(bench, 1)), bench.drive.status().namespaces[0].attached]).toEqual([[], false]);
  });

  test.each(["local", "vhost-user"])("the %s door is no path, and has what any controller has", async (door) => {
    const bench = await pathsBench();
    const host = bench.connect(door);
    await bench.a.ok(detach(2, 1), attach(2, 2));
    await bench.drive.setPathState({ kind: "controller", number: 1, state: "inaccessible" });
    await host.ok(io.read(1, 0, 1), io.read(2, 0, 1));
    expect(await controllerIds(bench.a, 0x13)).toEqual([1, 2, 3]);
    await bench.a.ok(detach(2, 2));
    expect(await active(host)).toEqual([1]);
  });
});

describe("one drive behind them all", () => {
  test("a lock, a write protection and a sanitize hold on every path", async () => {
    const bench = await pathsBench();
    const hosts = [bench.a, bench.b, overTcp(bench, 1), bench.connect("vhost-user")];
    const writes = () => Promise.all(hosts.map((host) => host.status(io.write(1, 0, sectors(1)))));
    const owner = await ownedHostsOn(bench.drive.connectAs(3));
    await owner.admin((session) => session.setRange(0, { ...LOCKS_ENABLED, writeLocked: true }));
    expect(await writes()).toEqual(hosts.map(() => ACCESS_DENIED));
    await owner.opal.revert("correct horse");
    await bench.c.ok(admin.protect(1, 1));
    expect(await writes()).toEqual(hosts.map(() => WRITE_PROTECTED));
    await bench.b.ok(admin.protect(1, 0), admin.sanitize(2));
    expect(await writes()).toEqual(hosts.map(() => SANITIZING));
    await bench.a.ok(admin.log(0x0c, 64), admin.log(0x80, 64));
  });

  test("a controller's reset leaves the others and their self-test alone; a subsystem reset does not", async () => {
    const { a, b } = await pathsBench();
    const running = async () => (await a.data(admin.log(6, 564)))[0];
    await a.ok(admin.selfTest(1));
    b.reset();
    expect([await running(), await a.status(io.read(1, 0, 1))]).toEqual([1, OK]);
    a.reset();
    expect(await running()).toBe(0);
    b.controller.writeRegister(0x20, 0x4e564d65);
    expect(a.controller.readRegister(CSTS)).toBe(0x10);
  });

  test.each([
    [1, [1]],
    [0, [1, 2]],
  ])("a power loss counts %i unsafe shutdown after notice to controllers %j", async (unsafe, notified) => {
    const bench = await testBench(PATHS);
    const hosts = [bench.host, onFunction(bench, 2)];
    for (const id of notified) hosts[id - 1].controller.writeRegister(CC, ENABLED | 0x4000);
    await bench.drive.powerCycle({ cold: true });
    expect(u64(await onFunction(bench, 1).data(admin.log(2, 512)), 144)).toBe(unsafe);
  });
});
