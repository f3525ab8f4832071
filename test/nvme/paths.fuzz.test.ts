// Hosts on several controllers send what they like, while paths change state and controllers reset.
import fc from "fast-check";
import { expect, test } from "vitest";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { fuzzRuns } from "../support/fuzz.js";
import { ALL, admin, fuzzBench, io, sectors } from "./host.js";
import {
  attach,
  createShared,
  DO_NOT_PERSIST,
  detach,
  IGNORE_KEY,
  onFunction,
  overTcp,
  PATHS,
  PERSIST,
  resv,
  setHostId,
} from "./paths-host.js";

const INTERNAL_ERROR = 0x006;
const SECRET = "reserved";
const PROFILE = { ...PATHS, namespaces: [{ size: "32K" }, { size: "32K" }, { size: "32K", shared: false }] };
const STATES = ["optimized", "optimized", "optimized", "non-optimized", "inaccessible", "persistent-loss", "change"];

const VALID = [
  ...[1, 2].flatMap((key) => [
    ...[0, PERSIST, DO_NOT_PERSIST].map((flags) => resv.replace(0, key, IGNORE_KEY | flags)),
    ...[resv.register(key), resv.unregister(key), resv.clear(key)],
    ...[1, 4, 5].flatMap((type) => [
      resv.acquire(key, type),
      resv.release(key, type),
      resv.preempt(key, type % 3, type),
    ]),
    ...[setHostId(key), setHostId(key, 8), attach(key, key, 17), detach(key, key), attach(3, key), detach(3, key)],
    ...[io.read(key, 0, 1), io.write(key, 0, sectors(1, 1)), io.deallocate(key, [0, 8]), admin.format(key)],
  ]),
  ...[0, 1].map(resv.report),
  ...[0x0c, 0x10c, 0x80, 0x04].map((id) => admin.log(id, 512)),
  ...[0, 1, 0x11, 0x12, 0x13].map((cns) => admin.identify(cns, 1)),
  ...[0x81, 0x82, 0x83].flatMap((id) => [{ ...admin.get(id, 0, 1), receive: 16 }, admin.set(id, 1, ALL)]),
  ...[io.flush(ALL), admin.set(0x0b, 0x900), createShared(2), admin.delete(3), admin.delete(ALL), admin.sanitize(2)],
];

const dword = fc.oneof(fc.nat(20), fc.constantFrom(255, 0xffff, 2 ** 31, ALL), fc.integer({ min: 0, max: ALL }));
const field = fc.constantFrom("nsid", "cdw10", "cdw11", "cdw12");
const edit = fc.oneof(
  fc.tuple(field, dword).map(([name, value]) => () => ({ [name]: value })),
  fc.tuple(field, fc.nat(31)).map(([name, bit]) => (command) => ({ [name]: command[name] ^ (1 << bit) })),
  fc.tuple(fc.nat(95), fc.nat(255)).map(([at, byte]) => ({ data = sectors(1) }) => ({
    data: Buffer.from(data).map((old, index) => (index === at ? byte : old)),
  })),
  fc.nat(40).map((length) => () => ({ receive: length, data: Buffer.alloc(length, 0xff) })),
);
const command = fc
  .tuple(fc.constantFrom(...VALID), fc.oneof(fc.constant([]), fc.array(edit, { maxLength: 2 })))
  .map(([valid, edits]) => Object.assign({}, valid, ...edits.map((change) => change(valid))));
const step = fc.record({
  host: fc.nat(3),
  command,
  /** Most commands overlap the ones before them. */
  after: fc.oneof(
    { weight: 12, arbitrary: fc.constantFrom("nothing", "a turn") },
    { weight: 1, arbitrary: fc.constantFrom("reset", "power cycle", ...STATES) },
  ),
});

/** Whoever can register can preempt, so the attackers are kept from registering with the guarded namespace. */
const registersWithGuarded = ({ io, opcode, nsid }) => io && opcode === 0x0d && nsid === 2;

test("no host makes the drive fail or hang, or gets past another's exclusive reservation", async () => {
  const statuses = new Set();
  const property = fc.asyncProperty(fc.array(step, { minLength: 1, maxLength: 300, size: "max" }), (steps) =>
    fuzzBench(PROFILE, { folder: new MemoryFolder() }, async (bench) => {
      const holder = onFunction(bench, 3);
      const reserve = [resv.register(7, PERSIST), resv.acquire(7, 2)].map((each) => ({ ...each, nsid: 2 }));
      await holder.ok(io.write(2, 0, sectors(64, SECRET)), ...reserve);
      const hosts = [bench.host, onFunction(bench, 2), overTcp(bench, 1), bench.connect("local")];
      const pending = [];
      for (const { host, command, after } of steps.filter(({ command }) => !registersWithGuarded(command))) {
        pending.push(hosts[host].send(command));
        if (after === "a turn") await new Promise(setImmediate);
        if (STATES.includes(after))
          await bench.drive.setPathState({ kind: "controller", number: 1 + (host % 2), state: after });
        if (after === "power cycle") await bench.drive.powerCycle();
        if (after === "reset") await Promise.all(pending).then(() => hosts[host].reset());
      }
      for (const { status, reason, data } of await Promise.all(pending)) {
        statuses.add(status);
        if (status === INTERNAL_ERROR || data.includes(SECRET)) expect.fail(reason ?? "a reserved block was read");
      }
      // This also proves that the saved state still loads.
      await bench.drive.powerCycle();
      await holder.ok(io.compare(2, 0, sectors(64, SECRET)));
    }),
  );
  await fc.assert(property, { numRuns: fuzzRuns(20) });
  expect([...statuses]).toEqual(expect.arrayContaining([0, 0x018, 0x083, 0x118, 0x119, 0x302]));
});
