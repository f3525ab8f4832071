// Faults that match the fields of admin commands, change replies and statuses, or hold the drive in a state.
import { describe, expect, test } from "vitest";
import { toFault } from "../../src/drive/faults/options.js";
import {
  admin,
  CC,
  CSTS,
  ENABLED,
  io,
  OK,
  SANITIZE_FAILED,
  SANITIZING,
  sectors,
  testBench,
  UNTOUCHED,
  u64,
} from "../nvme/host.js";

const INTERNAL_ERROR = 0x006;
const FAILING = { status: "internal-error" };

async function benchWith(...faults) {
  const bench = await testBench();
  const add = (fault) => bench.drive.faults.add(toFault(fault));
  faults.forEach(add);
  return Object.assign(bench, { add });
}

test.each([
  [{ log: 2 }, ["smart"]],
  [{ log: "errors" }, ["errors"]],
  [{ feature: "0x02" }, ["get 2", "set 2"]],
  [{ feature: 2, opcode: "set-features" }, ["set 2"]],
  [{ cns: "controller" }, ["controller"]],
  [{ cns: 0 }, ["namespace"]],
  [{ protocol: 0 }, ["protocols", "certificate"]],
  [{ comId: 1 }, ["certificate", "level 0"]],
  [{ protocol: 1, comId: 1 }, ["level 0"]],
])("%j strikes %j alone", async (match, expected) => {
  const { host } = await benchWith({ ...match, ...FAILING });
  const commands = {
    errors: admin.log(1, 64),
    smart: admin.log(2, 512),
    "get 1": admin.get(1),
    "get 2": admin.get(2),
    "set 2": admin.set(2, 0),
    namespace: admin.identify(0, 1),
    controller: admin.identify(1),
    protocols: admin.securityReceive(0x00000000, 512),
    certificate: admin.securityReceive(0x00000100, 512),
    "level 0": admin.securityReceive(0x01000100, 512),
    "a read, whose opcode is Get Log Page's": io.read(1, 2, 1),
  };
  const struck = [];
  for (const [name, command] of Object.entries(commands)) if ((await host.status(command)) !== OK) struck.push(name);
  expect(struck).toEqual(expected);
});

test.each([
  [{ log: 2, cns: 1, ...FAILING }, "no command has both"],
  [{ log: 2, opcode: "identify", ...FAILING }, "Get Log Page alone"],
  [{ log: 2, opcode: "read", ...FAILING }, "Get Log Page alone"],
  [{ comId: 1, lba: 0, ...FAILING }, "name no blocks"],
  [{ opcode: "flush", lba: 0, ...FAILING }, "names no blocks"],
  [{ opcode: "fabrics", ...FAILING }, "before any fault"],
  [{ opcode: "write", replace: "0:00" }, "returns no data"],
  [{ method: "Get", comId: 1, slowTper: 1 }, "match a method alone"],
  [{ method: "Get", remove: true }, "strikes NVMe commands"],
  [{ opcode: "read", stuckSanitize: true }, "drop the match"],
  [{ nsid: 1, neverReady: true }, "drop the match"],
  [{ remove: true, until: "controller-reset" }, "that is gone"],
])("%j could never strike, and is refused", async (fault, message) => {
  const { add, drive } = await benchWith();
  expect(() => add(fault)).toThrow(message);
  expect(drive.faults.list()).toEqual([]);
});

test("so is a fault in what the drive lacks", async () => {
  const { drive } = await testBench({ nvme: { sanitize: false }, opal: { ssc: [] } });
  expect(() => drive.faults.add(toFault({ failedSanitize: true }))).toThrow("no Sanitize");
  expect(() => drive.faults.add(toFault({ tcgStatus: "FAIL" }))).toThrow("no TCG");
});

test("a fault lasts until its event, or a greater one", async () => {
  const endings = [undefined, "power-cycle", "reset", "controller-reset"];
  const faults = endings.map((until) => ({ opcode: "format-nvm", ...FAILING, until }));
  const { drive, host, add } = await benchWith(...faults);
  const left = () => drive.faults.list().map(({ until }) => until);
  host.reset();
  expect(left()).toEqual([null, "power-cycle", "reset"]);
  drive.doorSide.deviceReset();
  expect(left()).toEqual([null, "power-cycle"]);
  drive.faults.clear();
  faults.slice(1).forEach(add);
  expect(await host.status(admin.format(1))).toBe(INTERNAL_ERROR);
  await drive.powerCycle();
  expect([left(), await host.status(admin.format(1)), drive.doorSide.interceptor]).toEqual([[], OK, undefined]);
});

test("bytes of a reply are replaced as far as it goes, and neither the drive's own nor a failure's", async () => {
  const { host } = await benchWith({ replace: "1:aabb,510:c1c2c3c4,9000:dd", times: 2 });
  await host.ok(io.write(1, 0, sectors(1, 7)));
  const expected = Buffer.concat([sectors(1, 7), Buffer.alloc(2, UNTOUCHED)]);
  expected.write("aabb", 1, "hex");
  expected.write("c1c2", 510, "hex");
  expect(await host.data({ ...io.read(1, 0, 1), receive: 514 })).toEqual(expected);
  expect((await host.send(io.read(1, 9999, 1))).data).toEqual(sectors(1, UNTOUCHED));
  expect(await host.data(io.read(1, 0, 1))).toEqual(sectors(1, 7));
});

describe("the Status Field", () => {
  /** `Host` keeps only the code and Do Not Retry. */
  const fieldOf = ({ controller }, nsid) =>
    new Promise((complete) => {
      const command = { opcode: 0, flags: 0, id: 9, nsid, cdw10: 0, cdw11: 0, cdw12: 0 };
      controller.submit({ command, queueId: 1, abandoned: false, complete });
    });

  test("has More only when asked, and the error log then has the entry", async () => {
    const { host } = await benchWith({ nsid: 1, ...FAILING, more: true }, { nsid: 2, ...FAILING });
    expect([await fieldOf(host, 1), await fieldOf(host, 2)]).toEqual([0x6006, 0x4006]);
    const entry = await host.data(admin.log(1, 64));
    expect([u64(entry, 0), entry.readUInt16LE(10), entry.readUInt16LE(12) >> 1]).toEqual([1, 9, 0x6006]);
  });

  test("names a retry delay that Identify shows, of which there are three", async () => {
    const delayed = (nsid, retryDelay) => ({ opcode: "flush", nsid, ...FAILING, retryDelay });
    const { host, drive, add } = await benchWith(delayed(1, 250), delayed(2, 2000), delayed(3, 100), delayed(4, 2000));
    const times = async () => (await host.data(admin.identify(1))).toString("hex", 128, 134);
    expect(await times()).toBe("030014000100");
    expect(await Promise.all([1, 2, 3, 4].map((nsid) => fieldOf(host, nsid)))).toEqual([0x806, 0x1006, 0x1806, 0x1006]);
    expect(() => add(delayed(5, 700))).toThrow("use one of 250, 2000, 100");
    drive.faults.clear(1);
    expect([await times(), await fieldOf(host, 2)]).toEqual(["000014000100", 0x1006]);
  });

  test("leaves the profile's own retry delays their places", async () => {
    const { host, drive } = await testBench({ nvme: { version: "2.1", retryDelaysMs: [500, 900] } });
    const add = (nsid, retryDelay) => drive.faults.add(toFault({ nsid, ...FAILING, retryDelay }));
    add(1, 900);
    add(2, 100);
    expect([await fieldOf(host, 1), await fieldOf(host, 2)]).toEqual([0x1006, 0x1806]);
    expect(() => add(3, 700)).toThrow("use one of 500, 900, 100");
  });
});

describe("a sanitize", () => {
  const [COMPLETED, IN_PROGRESS, FAILED] = [1, 2, 3];
  async function logOf({ host }) {
    const log = await host.data(admin.log(0x81, 512));
    return { progress: log.readUInt16LE(0), status: log[2] & 7 };
  }
  const expectEnd = (bench, status) =>
    expect.poll(() => bench.clock.advance(1).then(() => logOf(bench))).toEqual({ progress: 0xffff, status });

  test("that is slow shows its progress, and ends in its time", async () => {
    const bench = await benchWith({ slowSanitize: 40_000 });
    await bench.host.ok(admin.sanitize(2));
    await bench.clock.advance(10_000);
    expect(await logOf(bench)).toEqual({ progress: 0x3fff, status: IN_PROGRESS });
    await bench.clock.advance(30_000);
    await expectEnd(bench, COMPLETED);
  });

  test("that is stuck stays so through a power cycle, and ends once the fault is cleared", async () => {
    const bench = await benchWith({ opcode: "sanitize", stuckSanitize: true });
    await bench.host.ok(admin.sanitize(4));
    await bench.drive.powerCycle();
    await bench.clock.advance(50_000);
    expect(await logOf(bench)).toEqual({ progress: 655, status: IN_PROGRESS });
    expect(await bench.host.status(io.read(1, 0, 1))).toBe(SANITIZING);
    bench.drive.faults.clear();
    await expectEnd(bench, COMPLETED);
  });

  test("that is stuck until a power cycle starts again after it", async () => {
    const bench = await benchWith({ stuckSanitize: true, until: "power-cycle" });
    await bench.host.ok(admin.sanitize(4));
    await bench.drive.powerCycle();
    await bench.clock.advance(1000);
    await expectEnd(bench, COMPLETED);
  });

  test("that fails leaves the drive in failure mode, until the next one", async () => {
    const bench = await benchWith({ failedSanitize: true, nth: 1 });
    expect(await bench.host.status(admin.sanitize(7))).not.toBe(OK);
    for (const [status, read] of [
      [FAILED, SANITIZE_FAILED],
      [COMPLETED, OK],
    ]) {
      await bench.host.ok(admin.sanitize(2));
      await bench.clock.advance(1000);
      await expectEnd(bench, status);
      expect(await bench.host.status(io.read(1, 0, 1))).toBe(read);
    }
  });
});

describe("a controller", () => {
  const status = ({ controller }) => controller.readRegister(CSTS);

  test("that is slow becomes ready in its time, counted from the last enable", async () => {
    const { host, clock } = await benchWith({ slowReady: 5000 });
    host.reset();
    await clock.advance(4000);
    host.reset();
    await clock.advance(4999);
    expect([status(host), await host.status(admin.get(1))]).toEqual([0, 0x00c]);
    await clock.advance(1);
    expect([status(host), await host.status(admin.get(1))]).toEqual([1, OK]);
  });

  test("that is never ready needs another enable", async () => {
    const { host, clock } = await benchWith({ neverReady: true, times: 1 });
    host.reset();
    await clock.advance(50_000);
    host.controller.writeRegister(CC, ENABLED);
    expect(status(host)).toBe(0);
    host.reset();
    expect(status(host)).toBe(1);
  });
});
