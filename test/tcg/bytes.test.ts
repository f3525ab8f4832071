import { expect, test } from "vitest";
import {
  ADMIN_SP,
  bytes,
  call,
  cell,
  comPacket,
  DATA_STORE,
  GLOBAL_RANGE,
  get,
  getCell,
  hex,
  LOCKING_SP,
  login,
  MANAGER,
  MSID,
  result,
  SID,
  setCell,
  startSession,
  text,
  wire,
} from "./wire.js";

const zeros = (count) => "00".repeat(count);
const ascii = (string) => Buffer.from(string).toString("hex");

function property(name, value) {
  const header = name.length < 16 ? 0xa0 + name.length : 0xd000 + name.length;
  return `F2 ${header.toString(16)} ${ascii(name)} ${value} F3`;
}

const properties = (offered) => call(MANAGER, "000000000000FF01", `F2 00 F0 ${offered} F1 F3`);

test("Level 0 Discovery of the default drive", async () => {
  const expected = `000000cc 00000001 ${zeros(40)}
    0001100c 11 ${zeros(11)}
    0002100c 09 ${zeros(11)}
    0003101c 00 ${zeros(7)} 00000200 0000000000000001 0000000000000000
    0201100c 00000021 04 ${zeros(7)}
    0202100c 0000 0009 00a00000 00000001
    02031010 1000 0001 00 0004 0021 00 00 ${zeros(5)}
    0402100c ${zeros(12)}
    04031010 80000000 00000030 0000002f ffffffff
    c0001004 00000000`;
  const level0 = Buffer.concat([bytes(expected)], 512);
  expect((await (await wire()).receive(512, 1, 1)).toString("hex")).toBe(level0.toString("hex"));
});

test("Namespace Level 0 Discovery", async () => {
  const { nvme } = await wire({ alignmentRequired: true, alignmentSize: 8192, lowestAlignedLba: 1 });
  const read = async (nsid) => (await nvme.securityReceive({ protocol: 1, comId: 2, nsid }, 84)).toString("hex");
  expect(await read(1)).toBe(
    hex(`0000004c 00000001 ${zeros(40)} 0405101c 01 ${zeros(7)} 00000200 0000000000000010 0000000000000001 00000000`),
  );
  expect(await read(0xffffffff)).toBe(hex(`0000002c 00000001 ${zeros(76)}`));
});

test("a SyncSession, with its three headers and its padding", async () => {
  const host = await wire();
  await host.send(comPacket(startSession(ADMIN_SP)));
  expect((await host.receive(96)).toString("hex")).toBe(
    hex(`00000000 1000 0000 00000000 00000000 00000044
      00000000 00000000 00000000 0000 0000 00000000 0000002c
      000000000000 0000 00000020
      F8 A8 00000000000000FF A8 000000000000FF03 F0 8141 821000 F1 F9 F0000000F1 ${zeros(8)}`),
  );
});

test("Properties lists the TPer's, and the host's as far as the TPer will use them", async () => {
  const host = await wire({ sessionTimeoutMs: 5000 });
  const offered = [
    property("MaxComPacketSize", "83100000"),
    property("MaxIndTokenSize", "00"),
    property("MaxPacketSize", "820100"),
    property("MaxPackets", "820400"),
    property("AckNak", "00"),
  ];
  const ones = ["MaxPackets", "MaxSubpackets", "MaxMethods"].map((name) => property(name, "01"));
  const tper = [
    property("MaxComPacketSize", "83010000"),
    property("MaxResponseComPacketSize", "83010000"),
    property("MaxPacketSize", "82ffec"),
    property("MaxIndTokenSize", "82ffc8"),
    ...ones,
    property("MaxSessions", "01"),
    property("MaxReadSessions", "01"),
    property("MaxAuthentications", "08"),
    property("MaxTransactionLimit", "01"),
    property("DefSessionTimeout", "821388"),
    property("MaxSessionTimeout", "00"),
    property("MinSessionTimeout", "01"),
  ];
  const accepted = [
    property("MaxComPacketSize", "83010000"),
    property("MaxPacketSize", "8207ec"),
    property("MaxIndTokenSize", "82ffc8"),
    ...ones,
  ];
  expect(await host.askManager(properties(offered.join("")))).toBe(
    hex(call(MANAGER, "000000000000FF01", `F0 ${tper.join("")} F1 F2 00 F0 ${accepted.join("")} F1 F3`)),
  );
});

test("Linux's way to take ownership: long atoms, empty atoms and tokens after End of Session", async () => {
  const host = await wire();
  await host.start(ADMIN_SP);
  expect(await host.ask(`FF ${getCell("0000000B00008402", "03")} FF`)).toBe(cell("03", `A7 ${ascii(MSID)}`));
  expect(await host.ask("FA F1 F9 F0000000F1")).toBe("fa");
  await host.start(ADMIN_SP, login(SID, MSID));
  expect(await host.ask(setCell("0000000B00000001", "8400000003", `E2000003 ${ascii("new")}`))).toBe(result(""));
  await host.ask("FA");
  expect(await host.askManager(startSession(ADMIN_SP, login(SID, MSID)))).toBe(
    hex("F8 A8 00000000000000FF A8 000000000000FF03 F0 8141 00 F1 F9 F0010000F1"),
  );
  expect(await host.start(ADMIN_SP, login(SID, "new\0"))).toBe("01");
  expect(await host.start(ADMIN_SP, login(SID, "new"))).toBe("00");
});

test("Assign, the Locking object that it gives, and Deassign", async () => {
  const host = await (await wire()).activate();
  const assign = (args) => host.ask(call("0000080200000000", "0000000600000804", `A4 00000001 ${args}`));
  expect(await assign("")).toBe(result("A8 0000080200030001 01"));
  expect(await assign("F2 00 0A F3 F2 01 8400000040 F3")).toBe(result("A8 0000080200030002 00"));
  expect(await host.ask(get("0000080200030002"))).toBe(
    result(`F0 F200 A8 0000080200030002 F3 F202 A0 F3 F203 0A F3 F204 8140 F3 F205 00 F3 F206 00 F3 F207 00 F3
      F208 00 F3 F209 F0 00 F1 F3 F20A A8 0000080600030002 F3 F214 A4 00000001 F3 F215 00 F3 F1`),
  );
  expect(await host.ask(call("0000080200000000", "0000000600000805", "A8 0000080200030002"))).toBe(result(""));
});

test("a BooleanExpr reads back as it was set, and a malformed one is refused", async () => {
  const host = await (await wire()).activate();
  const [user1, admins, or] = ["0C05 A8 0000000900030001", "0C05 A8 0000000900000002", "040E 01"].map(
    (element) => `F2 A4 0000${element} F3`,
  );
  const set = (terms) => host.ask(setCell("000000080003E000", "03", `F0 ${terms} F1`));
  expect(await set(user1 + admins + user1 + or + or)).toBe(result(""));
  const tooLong = user1 + (admins + or).repeat(64);
  for (const terms of [or, user1 + or, user1 + admins, user1 + or + admins, tooLong, "01"]) {
    expect(await set(terms)).toBe(result("", "0C"));
  }
  expect(await host.ask(getCell("000000080003E000", "03"))).toBe(
    cell("03", `F0 ${user1 + admins + user1 + or + or} F1`),
  );
});

test("Linux's longest table read fills the transfer exactly, and one byte more overflows until Properties allows it", async () => {
  const host = await (await wire()).activate();
  await host.ask(call(DATA_STORE, "0000000600000017", `F2 00 01 F3 F2 01 ${text("hi")} F3`));
  expect(await host.ask(get(DATA_STORE, "F2 02 8207BD F3"))).toBe(result(`D7BE 006869 ${zeros(1979)}`));
  const oneMore = get(DATA_STORE, "F2 02 8207BE F3");
  expect(await host.ask(oneMore)).toBe(result("", "11"));
  expect(await host.ask(get(DATA_STORE))).toBe(result("", "11"));
  const larger = ["MaxComPacketSize", "MaxPacketSize", "MaxIndTokenSize"].map((name) => property(name, "821000"));
  await host.askManager(properties(larger.join("")));
  expect(await host.ask(oneMore), "an open session keeps its properties").toBe(result("", "11"));
  await host.ask("FA");
  await host.start(LOCKING_SP, login("0000000900010001", MSID));
  expect(await host.ask(oneMore, 4096)).toBe(result(`D7BF 006869 ${zeros(1980)}`));
});

test("a feature set that the profile leaves out leaves no descriptor, column, method, row or ComID", async () => {
  const left = { namespaceLocking: false, singleUserMode: false, psid: false, blockSid: false, dataStoreTables: 1 };
  const host = await wire(left);
  const level0 = await host.receive(512, 1, 1);
  const codes = [];
  for (let at = 48; at < level0.readUInt32BE(0); at += 4 + level0[at + 3])
    codes.push(level0.toString("hex", at, at + 2));
  expect(codes).toEqual(["0001", "0002", "0003", "0203", "c000"]);
  await expect(host.receive(512, 1, 2)).rejects.toThrow("Invalid Field");
  await expect(host.send(Buffer.alloc(512), 2, 5)).rejects.toThrow("Invalid Field");
  expect(await host.start(ADMIN_SP, login("000000090001FF01", "x"))).toBe("0c");
  await host.start(ADMIN_SP, login(SID, MSID));
  for (const name of ["060000", "060002"]) {
    expect(await host.ask(call(LOCKING_SP, "0000000600000203", `F2 83${name} F0F1 F3`))).toBe(result("", "0C"));
  }
  await host.ask("FA");
  await host.activate();
  expect(await host.ask(getCell(GLOBAL_RANGE, "14"))).toBe(result("", "0C"));
  expect(await host.ask(getCell("0000080100000001", "83060000"))).toBe(result("", "0C"));
  expect(await host.ask(get("000000080003F901"))).toBe(result("", "01"));
  const methods = ["08", "0D", "10", "11", "16", "17", "1C", "0601"].map((row) => `A8 00000006${row.padStart(8, "0")}`);
  expect(await host.ask(call("0000000600000000", "0000000600000008"))).toBe(result(`F0 ${methods.join("")} F1`));
});
