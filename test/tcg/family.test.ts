// The Opal family on the wire. The bytes are laid out from each SSC's own tables.
import { describe, expect, test } from "vitest";
import { ManualClock } from "../support/clock.js";
import { testDrive } from "../support/drive.js";
import {
  ADMIN_SP,
  ADMIN1,
  call,
  cell,
  GLOBAL_RANGE,
  get,
  getCell,
  hex,
  LOCKING_SP,
  login,
  MSID,
  result,
  SID,
  setCell,
  THIS_SP,
  text,
  Wire,
  wire,
} from "./wire.js";

const NOT_AUTHORIZED = result("", "01");
const INVALID_PARAMETER = result("", "0C");
const MBR_CONTROL = "0000080300000001";
const LOCKING_INFO = "0000080100000001";
const TPER_INFO = "0000020100030001";
const MECHANISM = "0000110100000001";
const REVERT = call(ADMIN_SP, "0000000600000202");
const revertSp = (args) => call(THIS_SP, "0000000600000011", args);
const next = (table) => call(`${table}00000000`, "0000000600000008");
const uidsIn = (reply) => [...reply.matchAll(/a8([\da-f]{16})/g)].map(([, uid]) => uid);
const NAMESPACE = { nsid: 1, blockSize: 512 };
const zeros = (count) => "00".repeat(count);

/** By feature code, each descriptor from its byte 2 on. */
async function level0(host) {
  const bytes = await host.receive(2048, 1, 1);
  const found = {};
  for (let at = 48; at < bytes.readUInt32BE() + 4; at += 4 + bytes[at + 3]) {
    found[` ${bytes.toString("hex", at, at + 2)}`] = bytes.toString("hex", at + 2, at + 4 + bytes[at + 3]);
  }
  return { codes: Object.keys(found).join("").trim(), of: (code) => found[` ${code}`], header: bytes.subarray(0, 48) };
}

async function firstBlock(host) {
  return (await host.nvme.read(NAMESPACE, 0, 1)).toString("hex", 0, 8);
}

async function withData(opal) {
  const host = await wire(opal);
  await host.nvme.write(NAMESPACE, 0, Buffer.alloc(512, 0xab));
  return host.activate();
}
const DATA = "ab".repeat(8);

describe("Level 0", () => {
  const opal2 = "1000 0001 00 0004 0021 00 00 0000000000";
  const bare = `1000 0001 ${zeros(12)}`;
  test.each([
    ["opal1", "0001 0002 0200 c000", "10 0c 09", "0200", `10 10 ${bare}`],
    [["opal1", "opal2"], "0001 0002 0003 0200 0201 0202 0203 0402 0403 c000", "10 0c 09", "0200", `10 10 ${bare}`],
    ["opal2.30", "0001 0002 0003 0201 0202 0203 0402 0403 0404 c000", "30 0c 89", "0203", `23 10 ${opal2}`],
    ["opalite", "0001 0002 0301 0402 c000", "10 0c 09", "0301", `10 10 ${bare}`],
    ["pyrite1", "0001 0002 0302 0402 c000", "20 0c 01", "0302", `10 10 ${bare}`],
    ["pyrite2", "0001 0002 0303 0402 0404 c000", "20 0c 01", "0303", `10 10 ${bare}`],
    ["ruby", "0001 0002 0003 0201 0202 0304 0402 0403 c000", "20 0c 09", "0304", `10 10 ${opal2}`],
    [["ruby", "opal2"], "0001 0002 0003 0201 0202 0203 0304 0402 0403 c000", "20 0c 09", "0203", `10 10 ${opal2}`],
  ])("of %s", async (ssc, codes, locking, code, own) => {
    const found = await level0(await wire({ ssc }));
    expect(found.codes).toBe(codes);
    expect(found.of("0002")).toBe(hex(`${locking} ${zeros(11)}`));
    expect(found.of(code)).toBe(hex(own));
  });

  test("takes a vendor's bytes and versions, and may lack Geometry and the closing descriptor", async () => {
    const opal = { vendorBytes: "01000047", vendorDescriptors: ["c0011004aabbccdd"], geometryDescriptor: false };
    const found = await level0(await wire({ ...opal, descriptorVersions: { "0203": "0x22" } }));
    expect(found.codes).toBe("0001 0002 0201 0202 0203 0402 0403 c001 c002");
    expect(found.of("c001")).toBe("1004aabbccdd");
    expect(found.of("0203")).toMatch(/^2210/);
    expect(found.header.toString("hex", 4)).toBe(`00000001${zeros(8)}01000047${zeros(28)}`);
    expect((await level0(await wire({ closingDescriptor: false }))).codes).toMatch(/0403$/);
  });
});

test.each([
  ["declared", { opal: { ssc: "ruby", shadowMbr: false } }, "200c4b"],
  ["undeclared", { quirks: ["undeclared-missing-mbr"] }, "100c0b"],
])("a drive with no shadow MBR, %s, has neither table nor their ACEs", async (_, profile, locking) => {
  const host = await new Wire(await testDrive({ ...profile, identity: { msid: MSID } }), new ManualClock()).activate();
  expect((await level0(host)).of("0002").slice(0, 6)).toBe(locking);
  for (const refused of [setCell(MBR_CONTROL, "02", "01"), get(MBR_CONTROL), get("0000080400000000")]) {
    expect(await host.ask(refused)).toBe(NOT_AUTHORIZED);
  }
  expect(await host.ask(get("0000000100000804"))).toBe(NOT_AUTHORIZED);
  expect(uidsIn(await host.ask(next("00000001"))).filter((uid) => /080[34]$/.test(uid))).toEqual([]);
  expect(uidsIn(await host.ask(next("00000008"))).filter((uid) => /0003f80[01]$/.test(uid))).toEqual([]);
});

describe("Pyrite", () => {
  const lowHalves = async (host, table) =>
    uidsIn(await host.ask(next(table))).map((uid) => uid.slice(8).replace(/^0+/, ""));

  test("has the tables, methods and ACEs of its Tables 34, 35 and 37, and no keys", async () => {
    const host = await (await wire({ ssc: "pyrite2" })).activate();
    expect((await lowHalves(host, "00000001")).join(" ")).toBe("1 2 3 6 7 8 9 b 801 802 803 804 1001");
    expect((await lowHalves(host, "00000006")).join(" ")).toBe("8 d 11 16 17 1c 601");
    expect((await lowHalves(host, "00000008")).join(" ")).toBe(
      "1 2 38000 38001 39000 39001 3a000 3a001 3a801 3a802 3d000 3e000 3e800 3f000 3f800 3f801 3fc00 3fc01",
    );
    expect(await host.ask(getCell(LOCKING_INFO, "03"))).toBe(cell("03", "00"));
    expect(await host.ask(getCell(GLOBAL_RANGE, "0A"))).toBe(cell("0A", `A8${zeros(8)}`));
    expect(await host.ask(call("0000080600000001", "0000000600000010"))).toBe(NOT_AUTHORIZED);
    expect(await host.ask(setCell(ADMIN1, "02", text("name")))).toBe(NOT_AUTHORIZED);
    await host.ask("FA");
    await host.start(ADMIN_SP);
    expect(await host.ask(getCell(TPER_INFO, "07"))).toBe(
      cell("07", `F0 A6${Buffer.from("Pyrite").toString("hex")} F1`),
    );
  });

  test.each([
    ["pyrite2", "zeros", zeros(8)],
    ["pyrite1", "the data", DATA],
  ])("reverting a locked %s leaves %s", async (ssc, _, left) => {
    const host = await withData({ ssc });
    for (const column of ["05", "06"]) await host.ask(setCell(GLOBAL_RANGE, column, "01"));
    await host.drive.powerCycle();
    await expect(firstBlock(host)).rejects.toThrow(/denied/i);
    await host.start(ADMIN_SP, login(SID, MSID));
    expect(await host.ask(REVERT)).toBe(result(""));
    expect(await firstBlock(host)).toBe(left);
  });

  test("KeepData keeps it", async () => {
    const host = await withData({ ssc: "pyrite2" });
    expect(await host.ask(revertSp("F2 83060000 01 F3"))).toBe(result(""));
    expect(await firstBlock(host)).toBe(DATA);
  });
});

test("Opalite has Pyrite's ACEs, and a key", async () => {
  const host = await withData({ ssc: "opalite" });
  expect(await host.ask(setCell(GLOBAL_RANGE, "02", text("name")))).toBe(NOT_AUTHORIZED);
  expect(await host.ask(getCell(LOCKING_INFO, "04"))).toBe(cell("04", "00"));
  expect(await host.ask(call("0000080600000001", "0000000600000010"))).toBe(result(""));
  expect(await firstBlock(host)).not.toBe(DATA);
});

test("Opal 1.00 lacks what came with Opal 2", async () => {
  const host = await (await wire({ ssc: "opal1" })).activate();
  expect(await host.ask(call(THIS_SP, "0000000600000601", "08"))).toBe(NOT_AUTHORIZED);
  expect(await host.ask(call(THIS_SP, "000000060000001C", `A8${ADMIN1} F200 ${text(MSID)} F3`))).toBe(NOT_AUTHORIZED);
  expect(await host.ask(setCell(GLOBAL_RANGE, "09", "F0 00 03 F1"))).toBe(NOT_AUTHORIZED);
  expect(await host.ask(setCell(MBR_CONTROL, "03", "F0 00 F1"))).toBe(NOT_AUTHORIZED);
  expect(await host.ask(setCell(MBR_CONTROL, "02", "01"))).toBe(result(""));
  expect(await host.ask(getCell(LOCKING_INFO, "07"))).toBe(INVALID_PARAMETER);
  expect(await host.ask(getCell("0000000100000804", "0D"))).toBe(INVALID_PARAMETER);
  await host.ask("FA");
  await host.start(ADMIN_SP, login(SID, MSID));
  expect(await host.ask(setCell(TPER_INFO, "08", "01"))).toBe(NOT_AUTHORIZED);
});

describe("data removal", () => {
  const dataRemoval = [
    { mechanism: "crypto-erase", seconds: 4 },
    { mechanism: "overwrite", seconds: 240_000 },
  ];
  const opal = { ssc: "opal2.30", dataRemoval };
  const state = async (host) => (await level0(host)).of("0404").slice(6, 8);

  test("its descriptor gives the mechanisms and their times", async () => {
    expect((await level0(await wire(opal))).of("0404")).toBe(hex(`20 20 00 00 05 01 07d0 0000 0002 ${zeros(22)}`));
  });

  test("the SID chooses among them, and a Revert of the drive brings the factory's back", async () => {
    const host = await wire(opal);
    await host.start(ADMIN_SP);
    expect(await host.ask(getCell(MECHANISM, "01"))).toBe(cell("01", "02"));
    expect(await host.ask(setCell(MECHANISM, "01", "00"))).toBe(NOT_AUTHORIZED);
    await host.ask("FA");
    await host.start(ADMIN_SP, login(SID, MSID));
    expect(await host.ask(setCell(MECHANISM, "01", "01"))).toBe(INVALID_PARAMETER);
    expect(await host.ask(setCell(MECHANISM, "01", "00"))).toBe(result(""));
    await host.drive.powerCycle();
    await host.start(ADMIN_SP, login(SID, MSID));
    expect(await host.ask(getCell(MECHANISM, "01"))).toBe(cell("01", "00"));
    await host.ask(REVERT);
    await host.start(ADMIN_SP);
    expect(await host.ask(getCell(MECHANISM, "01"))).toBe(cell("01", "02"));
  });

  test("an overwrite clears the blocks of the keys that go, and no others", async () => {
    const host = await withData({ ...opal, dataRemoval: dataRemoval.toReversed() });
    await host.ask(call("0000080200030001", "0000000600000017", "F2 01 F0 F2 03 08 F3 F2 04 08 F3 F1 F3"));
    await host.nvme.write(NAMESPACE, 8, Buffer.alloc(512, 0xcd));
    expect(await host.ask(revertSp("F2 83060000 01 F3"))).toBe(result(""));
    expect(await host.nvme.read(NAMESPACE, 8, 1)).toEqual(Buffer.alloc(512));
    expect(await firstBlock(host)).toBe(DATA);
  });

  async function reverting() {
    const host = await withData({ ...opal, revertTimeMs: 3000 });
    expect(await host.ask(revertSp())).toBe("");
    await host.clock.advance(2999);
    expect((await host.receive()).toString("hex", 8, 20)).toBe(`00000001${zeros(8)}`);
    expect(await state(host)).toBe("01");
    return host;
  }

  test("a slow revert is still working until its time has passed", async () => {
    const host = await reverting();
    await host.clock.advance(1);
    await expect.poll(() => host.reply()).toBe(result(""));
    expect(await state(host)).toBe("00");
    expect(await firstBlock(host)).not.toBe(DATA);
  });

  test.each([
    ["a power cycle", (host) => host.drive.powerCycle()],
    ["STACK_RESET", (host) => host.send(Buffer.from("1000000000000002", "hex"), 2)],
    ["a hardware reset", (host) => host.drive.doorSide.deviceReset()],
  ])("%s interrupts it, and the SP stays until a removal succeeds", async (_, reset) => {
    const host = await reverting();
    await reset(host);
    expect(await state(host)).toBe("02");
    await host.clock.advance(10_000);
    await host.drive.powerCycle();
    expect(await state(host)).toBe("02");
    expect(await host.start(LOCKING_SP, login(ADMIN1, MSID))).toBe("00");
    expect(await firstBlock(host)).toBe(DATA);
    await host.ask(call("0000080600000001", "0000000600000010"));
    expect(await state(host)).toBe("00");
  });

  test("a revert that has no data to remove takes no time", async () => {
    const host = await wire({ ...opal, revertTimeMs: 3000 });
    await host.start(ADMIN_SP, login(SID, MSID));
    expect(await host.ask(REVERT)).toBe(result(""));
  });
});
