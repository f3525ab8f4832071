import { describe, expect, test } from "vitest";
import {
  ALL,
  admin,
  INVALID_FIELD,
  INVALID_FORMAT,
  INVALID_NAMESPACE,
  io,
  OK,
  sectors,
  TWO_NAMESPACES,
  testBench,
  u64,
} from "./host.js";

const NAMESPACE_CHANGED = 0x040002;
const active = (host) => host.list(admin.identify(2));
const allocated = (host) => host.list(admin.identify(0x10));
const nguid = async (host, nsid) => (await host.data(admin.identify(0x11, nsid))).toString("hex", 104, 120);
const mediaFiles = async (folder) => (await folder.list()).filter((name) => name.startsWith("media-"));

test("a namespace is created, attached, detached and deleted, and every list follows", async () => {
  const bench = await testBench();
  const lists = async ({ host }) => [
    await allocated(host),
    await active(host),
    (await host.send(admin.identify(0x12, 3))).data.readUInt16LE(0),
    2 ** 40 - u64(await host.data(admin.identify(1)), 296),
  ];
  expect(await bench.host.result(admin.create(256, 1))).toBe(3);
  expect(await lists(await bench.crash())).toEqual([[1, 2, 3], [1, 2], 0, 3 * 2 ** 20]);
  expect([
    u64(await bench.host.data(admin.identify(0x11, 3)), 0),
    u64(await bench.host.data(admin.identify(0, 3)), 0),
  ]).toEqual([256, 0]);

  await bench.host.ok(admin.attach(3), io.write(3, 255, sectors(8, "three"), 4096));
  expect(await lists(bench)).toEqual([[1, 2, 3], [1, 2, 3], 1, 3 * 2 ** 20]);
  expect(await bench.host.list(admin.identify(2, 1))).toEqual([2, 3]);

  await bench.host.ok(admin.detach(3));
  expect(await lists(await bench.crash())).toEqual([[1, 2, 3], [1, 2], 0, 3 * 2 ** 20]);
  await bench.host.ok(admin.attach(3));
  expect(await bench.host.data(io.read(3, 255, 1, 4096))).toEqual(sectors(8, "three"));

  await bench.host.ok(admin.delete(3));
  expect([await allocated(bench.host), await active(bench.host), await mediaFiles(bench.folder)]).toEqual([
    [1, 2],
    [1, 2],
    [],
  ]);
});

test("the controller list holds the one controller, from the ID asked for", async () => {
  const { host } = await testBench();
  expect((await host.data(admin.identify(0x13))).toString("hex", 0, 6)).toBe("010001000000");
  expect((await host.data(admin.identify(0x13 | (2 << 16)))).toString("hex", 0, 4)).toBe("00000000");
});

test("a reused NSID has new identifiers, no data and default features", async () => {
  const { host } = await testBench();
  const before = await nguid(host, 1);
  await host.ok(io.write(1, 0, sectors(1, "old")), admin.set(5, 7, 1), admin.delete(1));
  expect(await host.result(admin.create(8))).toBe(1);
  await host.ok(admin.attach(1), io.compare(1, 0, sectors(1)));
  expect(await nguid(host, 1)).not.toBe(before);
  expect(await host.result(admin.get(5, 0, 1))).toBe(0);
});

test("all namespaces can be deleted, twice, and the whole capacity then allocated", async () => {
  const { host } = await testBench();
  await host.ok(admin.delete(ALL), admin.delete(ALL), admin.format(ALL), io.flush(ALL));
  expect(await allocated(host)).toEqual([]);
  expect(await host.status(admin.create(2 ** 31 + 1))).toBe(0x115);
  await host.ok(admin.create(2 ** 31));
  expect(await host.status(admin.create(1))).toBe(0x115);
});

test.each([
  ["no blocks", admin.create(0), INVALID_FIELD],
  ["2^64 - 1 blocks", admin.create(2n ** 64n - 1n), 0x115],
  ["an unknown format", admin.create(8, 2), INVALID_FORMAT],
  ["a format past the first 16", admin.create(8, 0x20), INVALID_FORMAT],
  ["protection information", admin.create(8, 0, (data) => data.fill(1, 29, 30)), INVALID_FORMAT],
  ["thin provisioning", admin.create(8, 0, (data) => data.fill(4, 8, 9)), 0x11b],
  ["a capacity above the size", admin.create(8, 0, (data) => data.fill(9, 8, 9)), INVALID_FIELD],
  ["sharing", admin.create(8, 0, (data) => data.fill(1, 30, 31)), INVALID_FIELD],
  ["another command set", { ...admin.create(8), cdw11: 2 << 24 }, INVALID_FIELD],
  ["a reserved action", { ...admin.create(8), cdw10: 2 }, INVALID_FIELD],
  ["deleting what is not there", admin.delete(3), INVALID_FIELD],
  ["deleting NSID 0", admin.delete(0), INVALID_NAMESPACE],
  ["attaching twice", admin.attach(1), 0x118],
  ["attaching to no controller", admin.attach(1, [0, 0]), 0x11c],
  ["attaching to an unknown controller", admin.attach(1, [1, 0, 9, 0]), 0x11c],
  ["a controller list that is too long", admin.attach(1, [0xff, 0xff, 1, 0]), 0x11c],
  ["detaching all", admin.detach(ALL), INVALID_FIELD],
  ["formatting to an unknown format", admin.format(1, 2), INVALID_FORMAT],
  ["formatting with protection information", admin.format(1, 0x20), INVALID_FORMAT],
  ["a reserved secure erase", admin.format(1, 0, 3), INVALID_FIELD],
  ["formatting NSID 0", admin.format(0), INVALID_NAMESPACE],
])("%s is refused and changes nothing", async (_, command, status) => {
  const { host, drive } = await testBench();
  const before = drive.status();
  expect(await host.status(command)).toBe(status);
  expect(drive.status()).toEqual(before);
});

test.each([
  ["the bytes that a namespace would need", admin.create(2 ** 28 + 1, 1), 2 ** 40 + 4096],
  ["the entry of a controller that does not exist", admin.attach(1, [2, 0, 1, 0, 9, 0]), 4],
  ["the entry of a controller that has the namespace already", admin.attach(1), 2],
])("the error log gives %s", async (_, command, commandSpecific) => {
  const { host } = await testBench();
  await host.send(command);
  expect(u64(await host.data(admin.log(0x01, 64)), 32)).toBe(commandSpecific);
});

test("detaching twice is refused", async () => {
  const { host } = await testBench();
  await host.ok(admin.detach(1));
  expect(await host.status(admin.detach(1))).toBe(0x11a);
});

test("creations that race get an NSID each, until there are none", async () => {
  const { host } = await testBench({ ...TWO_NAMESPACES, nvme: { maxNamespaces: 4 } });
  const completions = await Promise.all([1, 2, 3].map(() => host.send(admin.create(8))));
  expect(completions.map(({ status, result }) => status || result)).toEqual([3, 4, 0x116]);
});

describe("Format NVM", () => {
  test.each([0, 1, 2])("with secure erase %i clears its namespace alone, and keeps the identifiers", async (erase) => {
    const { host, drive, folder } = await testBench();
    const keys = () => drive.status().locking.ranges[0].keys.map(({ fingerprint }) => fingerprint);
    await host.ok(io.write(1, 0, sectors(1, "one")), io.write(2, 0, sectors(1, "two")));
    const [id, [first, second]] = [await nguid(host, 1), keys()];
    await host.ok(admin.format(1, 0, erase), io.compare(1, 0, sectors(1)), io.compare(2, 0, sectors(1, "two")));
    expect([await nguid(host, 1), keys()[0] === first, keys()[1]]).toEqual([id, erase !== 2, second]);
    expect(await mediaFiles(folder)).toHaveLength(1);
  });

  test("changes the block size there and back without losing capacity", async () => {
    const bench = await testBench({ namespaces: [{ size: 17 * 512 }, { size: 512 }] });
    const geometry = async ({ host }) => {
      const id = await host.data(admin.identify(0, 1));
      return [u64(id, 0), id[26]];
    };
    await bench.host.ok(admin.format(1, 1), io.write(1, 1, sectors(8, 1), 4096));
    expect(await geometry(await bench.crash())).toEqual([2, 1]);
    await bench.host.ok(admin.format(1, 0));
    expect(await geometry(bench)).toEqual([17, 0]);
    expect(await bench.host.status(admin.format(ALL, 1))).toBe(INVALID_FORMAT);
    expect(await geometry(bench)).toEqual([17, 0]);
  });

  test("of all namespaces spares those that are detached", async () => {
    const { host } = await testBench();
    await host.ok(io.write(1, 0, sectors(1, 1)), io.write(2, 0, sectors(1, 2)), admin.detach(2), admin.format(ALL));
    await host.ok(admin.attach(2), io.compare(1, 0, sectors(1)), io.compare(2, 0, sectors(1, 2)));
  });

  test("reaches a detached namespace that it names", async () => {
    const { host } = await testBench();
    await host.ok(io.write(2, 0, sectors(1, 2)), admin.detach(2), admin.format(2), admin.attach(2));
    await host.ok(io.compare(2, 0, sectors(1)));
  });

  test("waits for the writes under way, so that none outlives it", async () => {
    const { host, folder } = await testBench();
    await host.ok(io.write(1, 0, sectors(1, 1)));
    folder.inline = false;
    const commands = [io.write(1, 0, sectors(1024, 2)), io.copy(1, 1024, [0, 1024]), admin.format(1)];
    expect(await Promise.all(commands.map((command) => host.status(command)))).toEqual([OK, OK, OK]);
    await host.ok(io.compare(1, 0, sectors(2048)));
  });
});

describe("the Namespace Attribute Changed event", () => {
  const listening = async (bench, door = "tcp") => {
    const host = bench.connect(door);
    await host.ok(admin.set(0x0b, 0x100));
    host.listen();
    return host;
  };

  test.each([
    ["a detach", admin.detach(2)],
    ["a delete", admin.delete(2)],
    ["a format", admin.format(2, 1)],
    ["write protection", admin.protect(2, 1)],
  ])("tells other controllers and their doors of %s", async (_, command) => {
    const bench = await testBench();
    const other = await listening(bench);
    await bench.host.ok(command);
    expect(await other.list(admin.log(4, 4096))).toEqual([2]);
    expect([other.events, other.calls]).toEqual([[NAMESPACE_CHANGED], [["namespacesChanged"]]]);
  });

  test("does not go to the controller that deleted, nor to one that did not ask", async () => {
    const bench = await testBench();
    const deleter = await listening(bench);
    bench.host.listen();
    await deleter.ok(admin.create(8), admin.delete(1));
    expect([await deleter.list(admin.log(4, 4096)), await bench.host.list(admin.log(4, 4096))]).toEqual([[], [1]]);
    expect([deleter.events, bench.host.events]).toEqual([[], []]);
  });

  test("comes once until the log is read without Retain", async () => {
    const bench = await testBench();
    const host = await listening(bench, "vfio-user");
    await host.ok(admin.detach(2), admin.detach(1));
    expect(await host.list(admin.log(0x8004, 4096))).toEqual([1, 2]);
    await host.ok(admin.attach(1));
    expect(await host.list(admin.log(4, 4096))).toEqual([1, 2]);
    expect(host.events).toHaveLength(1);
    await host.ok(admin.attach(2));
    expect(await host.list(admin.log(4, 4096))).toEqual([2]);
    expect(host.events).toHaveLength(2);
  });
});
