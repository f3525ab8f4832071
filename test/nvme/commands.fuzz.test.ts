import fc from "fast-check";
import { expect, test } from "vitest";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { fuzzRuns } from "../support/fuzz.js";
import { LOCKS_ENABLED, ownedHostsOn } from "../support/hosts.js";
import { ALL, admin, fuzzBench, io, sectors } from "./host.js";
import { permit } from "./rpmb-host.js";

const INTERNAL_ERROR = 0x006;
const SECRET = "locked away";
const MAX_COMMANDS = 500;
const DOORS = ["vfio-user", "vhost-user", "tcp", "local"];
const PROFILE = {
  namespaces: [{ size: "32K" }, { size: "32K" }, { size: "32K" }],
  nvme: { capacity: "1M", rpmbTargets: 2 },
  opal: { ranges: 8, users: 9 },
};

/** One valid command of every kind, so that a few changes to one get past the first checks. */
const VALID = [
  io.flush(1),
  ...[1, 3].flatMap((nsid) => [
    io.read(nsid, 4, 4),
    io.write(nsid, 4, sectors(4, 1)),
    io.compare(nsid, 4, sectors(4)),
    io.verify(nsid, 4, 4),
    io.zeroes(nsid, 4, 4),
    io.uncorrectable(nsid, 4, 4),
    io.deallocate(nsid, [0, 8], [16, 8]),
    io.copy(nsid, 0, [4, 4], [16, 4]),
    admin.format(nsid, 1),
    admin.protect(nsid, 0),
    admin.attach(nsid),
  ]),
  ...[0, 1, 2, 3, 6, 0x10, 0x11, 0x12, 0x13].map((cns) => admin.identify(cns, 1)),
  ...[1, 2, 3, 4, 5, 6, 0x81].map((id) => admin.log(id, 512)),
  ...[1, 2, 4, 5, 6, 7, 8, 9, 0xa, 0xb, 0xe, 0xf, 0x81].flatMap((id) => [
    { ...admin.get(id, 0, 1), receive: 16 },
    { ...admin.save(id, 0), data: Buffer.alloc(8) },
    { ...admin.set(id, 0, ALL), data: Buffer.alloc(8) },
  ]),
  ...[0x00, 0x01, 0x04, 0x05, 0x08, 0x0c, 0x18, 0x7c, 0xc0].map((opcode) => ({
    opcode,
    cdw10: 0x70001,
    cdw11: 0x10001,
    prp1: 4096,
    prp2: 8192,
  })),
  ...[0, 0x01000100, 0x01100000, 0x02100000, 0xea000100].flatMap((address) => [
    admin.securitySend(address, sectors(2)),
    admin.securityReceive(address, 512),
  ]),
  admin.create(16),
  admin.delete(3),
  admin.detach(3),
  admin.protect(2, 1),
  admin.selfTest(1),
  admin.sanitize(0x203),
];

const dword = fc.oneof(
  fc.nat(20),
  fc.constantFrom(63, 64, 255, 256, 0xffff, 0x10000, 2 ** 31, ALL - 1, ALL),
  fc.integer({ min: 0, max: ALL }),
);
const field = fc.constantFrom("nsid", "cdw10", "cdw11", "cdw12", "cdw13");
const edit = fc.oneof(
  fc.tuple(field, dword).map(([name, value]) => () => ({ [name]: value })),
  fc.tuple(field, fc.nat(31)).map(([name, bit]) => (command) => ({ [name]: command[name] ^ (1 << bit) })),
  fc.tuple(fc.nat(63), fc.nat(255)).map(([at, byte]) => ({ data = sectors(1) }) => ({
    data: Buffer.from(data).map((old, index) => (index === at ? byte : old)),
  })),
  fc.oneof(
    fc.nat(255).map((opcode) => () => ({ opcode })),
    fc.nat(255).map((flags) => () => ({ flags })),
    fc.nat(32768).map((length) => () => ({ receive: length, data: Buffer.alloc(length, 0xff) })),
  ),
);
const step = fc.record({
  command: fc
    .tuple(fc.constantFrom(...VALID), fc.array(edit, { maxLength: 3 }))
    .map(([valid, edits]) => Object.assign({}, valid, ...edits.map((change) => change(valid)))),
  door: fc.nat(DOORS.length - 1),
  /** Most commands overlap the ones before them. */
  pause: fc.constantFrom("none", "none", "none", "turn", "turn", "second"),
});

/** Blocks 8 to 15 of namespace 1 are locked, and namespace 2 can never be written. */
async function guard({ drive, host }) {
  const hosts = await ownedHostsOn(drive.connect());
  const { range } = await hosts.admin((session) =>
    session.assign(1).then(() => session.assign(1, { start: 8, length: 8 })),
  );
  await host.ok(io.write(1, 8, sectors(8, SECRET)), io.write(2, 0, sectors(64, "protected")));
  await hosts.admin((session) => session.setRange(range, { ...LOCKS_ENABLED, readLocked: true, writeLocked: true }));
  await permit(host, 2);
  await host.ok(admin.protect(2, 3));
  return async (last) => {
    for (const nsid of [1, 2]) await last.send(admin.attach(nsid));
    await hosts.admin((session) => session.unlock(range));
    await last.ok(io.compare(1, 8, sectors(8, SECRET)), io.compare(2, 0, sectors(64, "protected")));
  };
}

test.each([
  ["a new drive", async () => async () => {}],
  ["a locked and protected drive", guard],
])("no sequence of commands makes %s fail, hang, or give up what it guards", async (_, prepare) => {
  const statuses = new Set();
  const steps = fc.array(step, { minLength: 1, maxLength: MAX_COMMANDS, size: "max" });
  const property = fc.asyncProperty(steps, (sequence) =>
    fuzzBench(PROFILE, { folder: new MemoryFolder(), allowGuestPowerCycle: true }, async (bench) => {
      const checkGuarded = await prepare(bench);
      const hosts = DOORS.map(bench.connect);
      const completions = [];
      for (const { command, door, pause } of sequence) {
        const completion = hosts[door].send(command);
        if (command.io || command.opcode !== 0x0c) completions.push(completion);
        if (pause !== "none") await new Promise(setImmediate);
        if (pause !== "second") continue;
        await Promise.all(completions);
        // A keep-alive timeout would silence its controller, as it should.
        for (const { controller } of hosts) controller.setKeepAliveTimeout(0);
        await bench.clock.advance(1000);
      }
      for (const { status, reason, data } of await Promise.all(completions)) {
        statuses.add(status);
        if (status === INTERNAL_ERROR || data.includes(SECRET)) expect.fail(reason ?? "a locked block was read");
      }
      // This also proves that the saved state still loads.
      await bench.drive.powerCycle();
      await checkGuarded(bench.host);
    }),
  );
  await fc.assert(property, { numRuns: fuzzRuns(30) });
  expect(statuses.size).toBeGreaterThan(20);
});
