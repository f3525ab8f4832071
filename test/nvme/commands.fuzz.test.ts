import fc from "fast-check";
import { expect, test } from "vitest";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { fuzzRuns } from "../support/fuzz.js";
import { LOCKS_ENABLED, ownedHostsOn } from "../support/hosts.js";
import { EVERY_CAPABILITY } from "./every-capability.js";
import { ALL, admin, CSTS, fuzzBench, Host, io, sectors } from "./host.js";
import { hostRam } from "./host-ram.js";
import { IGNORE_KEY, resv } from "./paths-host.js";
import { permit } from "./rpmb-host.js";
import { VALID, validWithEveryCapability } from "./valid-commands.js";

const INTERNAL_ERROR = 0x006;
const PAUSED = 0x20;
const SECRET = "locked away";
const MAX_COMMANDS = 500;
const DOORS = ["vfio-user", "vhost-user", "tcp", "local"];
const PROFILE = {
  namespaces: [{ size: "32K" }, { size: "32K" }, { size: "32K" }],
  nvme: { capacity: "1M", rpmbTargets: 2 },
  opal: { ranges: 8, users: 9 },
};

const FULL_PROFILE = { ...PROFILE, nvme: { ...PROFILE.nvme, ...EVERY_CAPABILITY } };
const ram = hostRam(8);
const MORE_VALID = [...VALID, ...validWithEveryCapability(ram)];

const dword = fc.oneof(
  fc.nat(20),
  fc.constantFrom(63, 64, 255, 256, 0xffff, 0x10000, 2 ** 31, ALL - 1, ALL),
  fc.integer({ min: 0, max: ALL }),
);
const field = fc.constantFrom("nsid", "cdw10", "cdw11", "cdw12", "cdw13", "cdw14", "cdw15");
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
const stepOf = (commands) =>
  fc.record({
    command: fc
      .tuple(fc.constantFrom(...commands), fc.array(edit, { maxLength: 3 }))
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
    for (const nsid of [1, 2]) {
      const unreserve = [resv.register(9), resv.replace(0, 9, IGNORE_KEY), resv.clear(9)];
      for (const command of [admin.attach(nsid), ...unreserve]) await last.send({ ...command, nsid });
    }
    await hosts.admin((session) => session.unlock(range));
    await last.ok(io.compare(1, 8, sectors(8, SECRET)), io.compare(2, 0, sectors(64, "protected")));
  };
}

const unguarded = async () => async () => {};

/** Waits for commands, among which may be one that has paused the drive to activate its firmware. */
async function settle(completions, hosts, clock) {
  let results = null;
  void Promise.all(completions).then((all) => {
    results = all;
  });
  while (!results) {
    await new Promise(setImmediate);
    if (hosts[0].controller.readRegister(CSTS) & PAUSED) await wait(hosts, clock);
  }
  return results;
}

function wait(hosts, clock) {
  // A keep-alive timeout would silence its controller, as it should.
  for (const { controller } of hosts) controller.setKeepAliveTimeout(0);
  return clock.advance(1000);
}

test.each([
  ["a new drive", PROFILE, VALID, unguarded],
  ["a locked and protected drive", PROFILE, VALID, guard],
  ["a new drive with every capability", FULL_PROFILE, MORE_VALID, unguarded],
  ["a locked and protected drive with every capability", FULL_PROFILE, MORE_VALID, guard],
])("no sequence of commands makes %s fail, hang, or give up what it guards", async (_, profile, valid, prepare) => {
  const statuses = new Set();
  const steps = fc.array(stepOf(valid), { minLength: 1, maxLength: MAX_COMMANDS, size: "max" });
  const property = fc.asyncProperty(steps, (sequence) =>
    fuzzBench(
      profile,
      { folder: new MemoryFolder(), allowGuestPowerCycle: true, ports: { pcie: 1, tcp: 1 } },
      async (bench) => {
        await bench.clock.advance(1);
        const checkGuarded = await prepare(bench);
        const hosts = DOORS.map((door) => new Host(bench.drive, door, door === "vfio-user" && { memory: ram }));
        const completions = [];
        for (const { command, door, pause } of sequence) {
          const completion = hosts[door].send(command);
          if (command.io || command.opcode !== 0x0c) completions.push(completion);
          if (pause !== "none") await new Promise(setImmediate);
          if (pause !== "second") continue;
          await settle(completions, hosts, bench.clock);
          await wait(hosts, bench.clock);
        }
        for (const { status, reason, data } of await settle(completions, hosts, bench.clock)) {
          statuses.add(status);
          if (status === INTERNAL_ERROR || data.includes(SECRET)) expect.fail(reason ?? "a locked block was read");
        }
        // This also proves that the saved state still loads.
        await bench.drive.powerCycle();
        await bench.clock.advance(1);
        await checkGuarded(bench.host);
      },
    ),
  );
  await fc.assert(property, { numRuns: fuzzRuns(20) });
  expect(statuses.size).toBeGreaterThan(20);
});
