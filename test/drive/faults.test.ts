import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { IoOpcode } from "../../src/nvme/spec/opcodes.js";
import { ManualClock } from "../support/clock.js";
import { testDrive } from "../support/drive.js";
import { hostsOn, LOCKS_ENABLED, NS1, ownedHostsOn } from "../support/hosts.js";

const READS = { queue: "io", opcode: IoOpcode.Read };
const WRITES = { queue: "io", opcode: IoOpcode.Write };
const BLOCK = Buffer.alloc(512, 0x0f);
const FLIPPED = Buffer.concat([Buffer.of(0xf0), BLOCK.subarray(1)]);
const CSTS = 0x1c;

async function setUp(options) {
  const drive = await testDrive({ namespaces: [{ size: "1M" }, { size: "1M" }] }, options);
  const initiator = drive.connect();
  return { drive, initiator, ...(await ownedHostsOn(initiator)) };
}

const outcome = (promise) =>
  promise.then(
    () => "ok",
    (error) => error.status ?? error.name,
  );

test("a fault strikes only its opcode, namespace and blocks, at its n-th match, so many times", async () => {
  const { drive, nvme } = await setUp();
  const match = { ...READS, nsid: 1, range: { lba: 10, blocks: 2 } };
  drive.faults.add({ match, action: { kind: "status", status: 0x281 }, nth: 2, times: 2 });
  await nvme.write(NS1, 10, BLOCK);
  await nvme.read({ ...NS1, nsid: 2 }, 10, 1);
  await nvme.read(NS1, 8, 2);
  await nvme.read(NS1, 12, 1);
  const outcomes = [];
  for (const lba of [9, 11, 10, 10]) outcomes.push(await outcome(nvme.read(NS1, lba, 2)));
  expect(outcomes).toEqual(["ok", "Unrecovered Read Error", "Unrecovered Read Error", "ok"]);
});

test("a delayed command waits, and others pass it", async () => {
  const clock = new ManualClock();
  const { drive, nvme } = await setUp({ clock });
  drive.faults.add({ match: WRITES, action: { kind: "delay", milliseconds: 500 } });
  const writing = nvme.write(NS1, 0, BLOCK);
  await clock.advance(499);
  expect(await nvme.read(NS1, 0, 1)).toEqual(Buffer.alloc(512));
  await clock.advance(1);
  await writing;
  expect(await nvme.read(NS1, 0, 1)).toEqual(BLOCK);
});

test("a command whose completion is lost has run, and only a reset ends it", async () => {
  const { drive, nvme, initiator } = await setUp();
  drive.faults.add({ match: WRITES, action: { kind: "lose-completion" } });
  const writing = outcome(nvme.write(NS1, 0, BLOCK));
  await expect.poll(() => nvme.read(NS1, 0, 1)).toEqual(BLOCK);
  await initiator.resetController();
  expect(await writing).toBe("Command Aborted due to SQ Deletion");
});

test("a corrupted read leaves the media right, and a corrupted write leaves the host's buffer right", async () => {
  const { drive, nvme } = await setUp();
  await nvme.write(NS1, 0, BLOCK);
  drive.faults.add({ match: READS, action: { kind: "corrupt" }, times: 1 });
  expect([await nvme.read(NS1, 0, 1), await nvme.read(NS1, 0, 1)]).toEqual([FLIPPED, BLOCK]);
  drive.faults.add({ match: WRITES, action: { kind: "corrupt" } });
  const sent = Buffer.from(BLOCK);
  await nvme.write(NS1, 1, sent);
  expect([await nvme.read(NS1, 1, 1), sent]).toEqual([FLIPPED, BLOCK]);
});

test("a fatal status shows in CSTS until the controller is reset", async () => {
  const { drive, nvme } = await setUp();
  const controller = drive.doorSide.openController({ door: "tcp" });
  drive.faults.add({ match: READS, action: { kind: "fatal" }, times: 1 });
  await nvme.read(NS1, 0, 1);
  expect(controller.readRegister(CSTS) & 2).toBe(2);
  controller.reset();
  expect(controller.readRegister(CSTS) & 2).toBe(0);
});

test("a SMART warning holds at once, or from its match, through a power cycle and until it is cleared", async () => {
  const { drive, nvme } = await setUp();
  const warning = async () => (await nvme.getLog(0x02, 512))[0];
  const { id } = drive.faults.add({ action: { kind: "smart-warning", bits: 0x1 } });
  drive.faults.add({ match: READS, action: { kind: "smart-warning", bits: 0x4 } });
  expect(await warning()).toBe(0x1);
  await nvme.read(NS1, 0, 1);
  await drive.powerCycle();
  expect(await warning()).toBe(0x5);
  drive.faults.clear(id);
  expect(await warning()).toBe(0x4);
});

test("a slow TPer must be polled", async () => {
  const { drive, opal } = await setUp();
  const receives = async () => {
    let count = 0;
    const stop = drive.trace.listen(({ command }) => {
      if (command === "Security Receive") count++;
    });
    await opal.msid();
    stop();
    return count;
  };
  const usual = await receives();
  drive.faults.add({ match: { method: "Get" }, action: { kind: "slow-tper", polls: 3 } });
  expect(await receives()).toBe(usual + 3);
});

test.each([
  ["Locking", (session) => session.setRange(1, { start: 8, length: 8 })],
  ["MBRControl", (session) => session.setMbr({ done: true })],
  ["C_PIN", (session) => session.setPassword("User1", "alice")],
])("a fault in the %s table strikes its rows, and no others", async (object, set) => {
  const { drive, admin } = await setUp();
  drive.faults.add({ match: { object, method: "Set" }, action: { kind: "tcg-status", status: 0x3f } });
  await admin((session) => session.setEnabled("User1", true));
  expect(await outcome(admin(set))).toBe("FAIL");
});

test("a truncated reply is no valid answer", async () => {
  const { drive, opal } = await setUp();
  drive.faults.add({ match: { method: "Get" }, action: { kind: "truncate", bytes: 9 } });
  expect(await outcome(opal.msid())).toBe("ProtocolError");
});

test.each([
  ["before", 0],
  ["after", 1],
])("power lost %s a method commits leaves it unanswered, and the drive locked", async (when, assigned) => {
  const { drive, nvme, admin } = await setUp();
  await admin((session) => session.setRange(0, LOCKS_ENABLED));
  drive.faults.add({ match: { method: "Assign" }, action: { kind: "power-loss", when } });
  expect(await outcome(admin((session) => session.assign(1)))).not.toBe("ok");
  expect(await admin((session) => session.range(1))).toMatchObject({ namespaceId: assigned });
  await expect(nvme.read({ ...NS1, nsid: 2 }, 0, 1)).rejects.toThrow("Access Denied");
});

test.each([
  ["before", Buffer.alloc(512)],
  ["after", BLOCK],
])("power lost %s a command aborts it", async (when, left) => {
  const { drive, nvme } = await setUp();
  const powerCycles = async () => (await nvme.getLog(0x02, 512)).readUInt32LE(112);
  const earlier = await powerCycles();
  drive.faults.add({ match: WRITES, action: { kind: "power-loss", when } });
  expect(await outcome(nvme.write(NS1, 0, BLOCK))).toMatch(/Power Loss/);
  expect([await nvme.read(NS1, 0, 1), await powerCycles()]).toEqual([left, earlier + 1]);
});

test("with no fault and no trace, nothing stands in a command's way", async () => {
  const drive = await testDrive();
  const stop = drive.trace.listen(() => {});
  drive.faults.add({ action: { kind: "corrupt" } });
  stop();
  expect(drive.doorSide.interceptor).toBeDefined();
  drive.faults.clear();
  expect(drive.doorSide.interceptor).toBeUndefined();
});

test.each([
  [[], "deviceReset", "ok"],
  [["disconnect"], "deviceReset", "ok"],
  [["reset"], "deviceReset", "Access Denied"],
  [["reset"], "disconnected", "ok"],
  [["disconnect"], "disconnected", "Access Denied"],
])("with power loss on %j, after %s a read is %s", async (powerLossOn, event, expected) => {
  const { drive, nvme, admin } = await setUp({ powerLossOn });
  await admin((session) => session.setRange(0, LOCKS_ENABLED));
  drive.doorSide[event]();
  await nextTurn();
  expect(await outcome(nvme.read(NS1, 0, 1))).toBe(expected);
});

test.each([
  [false, "Invalid Command Opcode"],
  [true, "ok"],
])("with allowGuestPowerCycle %s, the vendor command is %s", async (allowGuestPowerCycle, expected) => {
  const { nvme } = await hostsOn((await testDrive({}, { allowGuestPowerCycle })).connect());
  expect(await outcome(nvme.admin({ opcode: 0xc0 }))).toBe(expected);
  expect((await nvme.getLog(0x02, 512)).readUInt32LE(112)).toBe(allowGuestPowerCycle ? 2 : 1);
});
