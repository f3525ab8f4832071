import { expect, test } from "vitest";
import { ALL, admin, io, OK, sectors, testBench, u64 } from "./host.js";
import {
  ANA_EVENT,
  attach,
  createShared,
  detach,
  listen,
  onFunction,
  overTcp,
  pathsBench,
  resv,
} from "./paths-host.js";

const set = ({ drive }, number, state, more = {}) => drive.setPathState({ kind: "controller", number, state, ...more });
const anaEvents = ({ events }) => events.filter((event) => event === ANA_EVENT).length;

/** Each group as [ID, state, ...NSIDs]. */
async function groups(host, flags = 0) {
  const bytes = await host.data(admin.log(0x0c | flags, 4096));
  let at = 16;
  return Array.from({ length: bytes.readUInt16LE(8) }, () => {
    const nsids = Array.from({ length: bytes.readUInt32LE(at + 4) }, (_, n) => bytes.readUInt32LE(at + 32 + 4 * n));
    const group = [bytes.readUInt32LE(at), bytes[at + 16], ...nsids];
    at += 32 + 4 * nsids.length;
    return group;
  });
}

test("Identify gives what Linux sizes and checks the log by", async () => {
  const { a } = await pathsBench();
  const controller = await a.data(admin.identify(1));
  expect([controller[76] & 8, controller[93] & 8, controller[342], controller[343]]).toEqual([8, 8, 10, 0xdf]);
  expect([344, 348, 516, 540].map((at) => controller.readUInt32LE(at))).toEqual([16, 16, 16, 16]);
  expect((await a.data(admin.identify(0, 2))).readUInt32LE(92)).toBe(2);
  await a.ok({ ...admin.log(0x0c, 4), cdw12: 16 + 16 * 36 - 4 });
});

test("the log has the groups of the controller's own namespaces, and a host can choose a new one's", async () => {
  const { a, b } = await pathsBench();
  await a.ok(createShared(1), attach(3, 2));
  expect(await groups(a)).toEqual([
    [1, 1, 1],
    [2, 1, 2],
  ]);
  expect([await groups(b), await groups(b, 0x100)]).toEqual([[[1, 1, 1, 3]], [[1, 1]]]);
  expect(await a.status(createShared(17))).toBe(0x124);
});

test.each([
  ["non-optimized", 2, OK],
  ["inaccessible", 3, 0x302],
  ["persistent-loss", 4, 0x301],
  ["change", 0xf, 0x303],
])(
  "a path that is %s shows as %i, and its commands get %i, which another path may retry",
  async (state, code, status) => {
    const bench = await pathsBench();
    const { a, b } = bench;
    await set(bench, 2, state);
    expect([anaEvents(a), anaEvents(b), await groups(b)]).toEqual([0, 1, [[1, code, 1]]]);
    const commands = [io.read(1, 0, 1), io.write(1, 0, sectors(1)), io.flush(ALL), resv.report(), resv.register(1)];
    for (const command of [...commands, admin.format(1), admin.get(0x84, 0, 1), admin.set(0x05, 0, ALL)]) {
      expect(await b.send(command)).toMatchObject({ status, retry: true });
      await a.ok(command);
    }
    const used = u64(await b.data(admin.identify(0, 1)), 16);
    expect(used).toBe(code === 3 || code === 4 ? 0 : 64);
    await set(bench, 2, "optimized");
    // The Format's notice masks the others of its type until this is read.
    await b.ok(admin.log(4, 4096));
    await b.ok(io.read(1, 0, 1));
    expect(anaEvents(b)).toBe(2);
  },
);

test("the counts rise with each change, and a state that stays as it was is no news", async () => {
  const bench = await pathsBench();
  const counts = () => bench.a.data(admin.log(0x0c, 128)).then((log) => [0, 24, 60].map((at) => u64(log, at)));
  expect(await counts()).toEqual([0, 1, 1]);
  await set(bench, 1, "inaccessible", { nsid: 2 });
  expect(await counts()).toEqual([1, 1, 2]);
  await set(bench, 1, "optimized", { nsid: 1 });
  expect([await counts(), anaEvents(bench.a)]).toEqual([[1, 1, 2], 1]);
  await bench.a.ok(io.read(1, 0, 1));
  expect(await bench.a.status(io.read(2, 0, 1))).toBe(0x302);
});

test("a change between reading the log and enabling the notice is not missed", async () => {
  const bench = await pathsBench();
  const late = overTcp(bench, 1);
  await groups(late);
  late.listen();
  await set(bench, 17, "change");
  expect(late.events).toEqual([]);
  await late.ok(admin.set(0x0b, 0x800));
  expect(late.events).toEqual([ANA_EVENT]);
});

test("a host hears of a group that it knew, though its namespace is away", async () => {
  const bench = await pathsBench();
  await groups(bench.b);
  await bench.a.ok(detach(1, 2));
  await bench.b.ok(admin.log(4, 4096));
  await set(bench, 2, "inaccessible");
  expect([anaEvents(bench.b), await groups(bench.b)]).toEqual([1, []]);
});

test("a TCP port's state covers hosts yet to come, and the later of two settings holds", async () => {
  const bench = await pathsBench();
  await set(bench, 2, "inaccessible", { kind: "tcp" });
  const hosts = [overTcp(bench, 1, 1), await listen(overTcp(bench, 1, 2)), overTcp(bench, 2, 2), bench.b];
  const states = () => Promise.all(hosts.map(async (host) => (await groups(host))[0][1]));
  expect(await states()).toEqual([1, 3, 3, 1]);
  await set(bench, 18, "optimized");
  expect(await states()).toEqual([1, 1, 3, 1]);
  await set(bench, 2, "non-optimized", { kind: "tcp" });
  expect([await states(), anaEvents(hosts[1])]).toEqual([[1, 2, 2, 1], 2]);
});

test("states outlive a power loss, which is no news in itself", async () => {
  const bench = await pathsBench();
  await set(bench, 2, "persistent-loss");
  await groups(bench.b);
  await bench.drive.powerCycle();
  expect([anaEvents(bench.a), anaEvents(bench.b)]).toEqual([0, 1]);
  await bench.crash();
  expect(await groups(onFunction(bench, 2))).toEqual([[1, 4, 1]]);
});

test("what cannot be set is refused with the choices", async () => {
  const bench = await pathsBench();
  await expect(set(bench, 9, "change")).rejects.toThrow("no controller 9; give one of 1, 2, 3, tcp1, tcp2");
  await expect(set(bench, 3, "change", { kind: "tcp" })).rejects.toThrow("no TCP port 3");
  await expect(set(bench, 1, "change", { nsid: 9 })).rejects.toThrow("no namespace 9");
  await expect(set(await testBench(), 1, "change")).rejects.toThrow("no ANA");
});
