import { expect, test } from "vitest";
import { NS1 } from "../support/hosts.js";
import { SimulatedDisk } from "../support/simulated-disk.js";
import {
  ADMIN_SP,
  ADMIN1,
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
  THIS_SP,
  text,
  wire,
} from "./wire.js";

const RANDOM = call(THIS_SP, "0000000600000601", "00");
const ANSWERED = result("A0");
const CLOSED = hex(call(MANAGER, "000000000000FF06", "8141 821000"));
const header = (outstanding, minimum) => hex(`00000000 10000000 ${outstanding} ${minimum} 00000000`);
const IDLE = header("00000000", "00000000");
const headerOf = async (host, length = 20) => (await host.receive(length)).toString("hex", 0, 20);
const writeStore = (offset, string) =>
  call(DATA_STORE, "0000000600000017", `F200 ${offset} F3 F201 ${text(string)} F3`);

test("a reply waits for a long enough transfer, and no send is taken before it is read", async () => {
  const host = await wire();
  expect(await headerOf(host)).toBe(IDLE);
  await host.send(comPacket(startSession(ADMIN_SP)));
  expect(await headerOf(host, 87)).toBe(header("00000058", "00000058"));
  await expect(host.send(comPacket(startSession(ADMIN_SP)))).rejects.toThrow("Command Sequence Error");
  expect(host.mistakes()).toEqual(["a send while a reply is unread"]);
  expect((await host.receive(512, 1, 1)).readUInt16BE(48), "Level 0 is outside the exchange").toBe(1);
  expect(await host.reply(88)).toContain("ff03");
  expect(await headerOf(host)).toBe(IDLE);
});

test("a send longer than MaxComPacketSize is refused", async () => {
  const host = await wire({ maxComPacketSize: 2048 });
  await expect(host.send(Buffer.concat([comPacket(startSession(ADMIN_SP))], 2052))).rejects.toThrow("Invalid Field");
  await host.send(Buffer.concat([comPacket(startSession(ADMIN_SP))], 2048));
  expect(await host.reply()).toContain("ff03");
});

test.each([
  ["a cut header", () => Buffer.alloc(12)],
  ["another ComID", (session) => comPacket(RANDOM, { ...session, comId: 0x1001 })],
  ["an unknown TSN", (session) => comPacket(RANDOM, { ...session, tsn: 4097 })],
  ["a wrong HSN", (session) => comPacket(RANDOM, { ...session, hsn: 1 })],
  ["only empty atoms", (session) => comPacket("FF FF", session)],
  ["bad tokens for the Session Manager", () => comPacket("F8 F1")],
  ["a bad token after a call for the Session Manager", () => comPacket(`${startSession(ADMIN_SP)} FD`)],
  ["End of Session for the Session Manager", () => comPacket("FA")],
  ["a session's method for the Session Manager", () => comPacket(RANDOM)],
])("a packet with %s is dropped, and the session lives", async (_, packet) => {
  const host = await wire();
  await host.start(ADMIN_SP);
  await host.send(packet(host.session));
  expect(await headerOf(host)).toBe(IDLE);
  expect(await host.ask(RANDOM)).toBe(ANSWERED);
});

test.each([
  ["a reserved token", "FD", CLOSED],
  ["a signed atom", call(THIS_SP, "0000000600000601", "41"), CLOSED],
  ["a cut call", RANDOM.slice(0, -4), CLOSED],
  ["lists nested too deeply", call(THIS_SP, "0000000600000601", "F0".repeat(5000)), CLOSED],
  ["a result", "F0 F1 F9 F0000000F1", CLOSED],
  ["the end of no transaction", "FC 00", CLOSED],
  ["a nested transaction", "FB 00 FB 00", "fb00"],
  ["a second method", RANDOM + RANDOM, ANSWERED],
  ["a bad token after a method", `${RANDOM} FD`, ANSWERED],
  ["a flood of transactions", "FB00 FC01".repeat(1000), "fb00fc01".repeat(4)],
])("%s aborts the session, and what came before is answered", async (_, tokens, reply) => {
  const host = await wire();
  await host.start(ADMIN_SP);
  expect(await host.ask(tokens)).toBe(reply);
  expect(host.mistakes()).toEqual([expect.stringContaining("session 4096 is aborted")]);
  expect(await host.ask(RANDOM)).toBe("");
  expect(await host.start(ADMIN_SP)).toBe("00");
});

test("the Session Manager answers the first of two calls", async () => {
  const host = await wire();
  expect(await host.askManager(startSession(ADMIN_SP).repeat(2))).toBe(
    hex(call(MANAGER, "000000000000FF03", "8141 821000")),
  );
});

test("what follows a method whose reply overflows is not processed", async () => {
  const host = await (await wire()).activate();
  await host.ask(`FB00 ${setCell(GLOBAL_RANGE, "05", "01")}`);
  expect(await host.ask(`${get(DATA_STORE)} FC00 FD`)).toBe(result("", "11"));
  expect(host.drive.status().locking.ranges[0].readLockEnabled).toBe(false);
  expect(await host.ask("FC00")).toBe("fc00");
});

test("a reply that just fits beside End of Session does not overflow", async () => {
  const host = await (await wire()).activate();
  expect(await host.ask(`${get(DATA_STORE, "F202 8207BC F3")} FA`)).toBe(`${result(`D7BD ${"00".repeat(1981)}`)}fa`);
});

test("a byte table is written and read in Linux's pieces, which fill a ComPacket without asking for Properties", async () => {
  const host = await (await wire()).activate();
  const written = "5a".repeat(1956);
  const set = call(DATA_STORE, "0000000600000017", `F2 00 00 F3 F2 01 D7A4 ${written} F3`);
  expect(comPacket(set)).toHaveLength(2048);
  expect(await host.ask(set)).toBe(result(""));
  expect(await host.ask(get(DATA_STORE, "F2 01 00 F3 F2 02 8207BD F3"))).toBe(
    result(`D7BE ${written} ${"00".repeat(26)}`),
  );
});

test.each([1, 3])("an Erase that is rolled back does not clear a Single User Mode owner's %i tries", async (tries) => {
  const host = await (await wire({ tryLimit: 3 })).activate();
  const [user1, credential] = ["0000000900030001", "0000000B00030001"];
  const authenticate = (pin) => host.ask(call(THIS_SP, "000000060000001C", `A8${user1} F200 ${text(pin)} F3`));
  await host.ask(call(THIS_SP, "0000000600000801", `F2 83060000 F0 A8${GLOBAL_RANGE} F1 F3`));
  await host.start(LOCKING_SP, login(user1, ""));
  await host.ask(`${setCell(credential, "03", text("mine"))} FA`);
  await host.start(LOCKING_SP, login(ADMIN1, MSID));
  for (let count = 0; count < tries; count++) await authenticate("wrong");
  await host.ask(`FB00 ${call(GLOBAL_RANGE, "0000000600000803")}`);
  await authenticate("wrong");
  expect(await authenticate("")).toBe(result("01"));
  await host.ask("FC01");
  expect(await host.ask(getCell(credential, "06"))).toBe(cell("06", `0${Math.min(tries + 1, 3)}`));
});

test("a call that the host withdraws is not run, and gets the host's status", async () => {
  const host = await (await wire()).activate();
  expect(await host.ask(setCell(GLOBAL_RANGE, "05", "01").replace("F0000000F1", "F0210000F1"))).toBe(result("", "21"));
  expect(await host.ask(getCell(GLOBAL_RANGE, "05"))).toBe(cell("05", "00"));
});

test.each([
  ["the profile's timeout", "", 1000],
  ["the host's own", "F2 05 820BB8 F3", 3000],
])("a session lasts as long as %s, however busy it is", async (_, option, lifetime) => {
  const host = await wire({ sessionTimeoutMs: 1000 });
  await host.start(ADMIN_SP, option);
  await host.clock.advance(lifetime);
  expect(await host.ask(RANDOM)).toBe(ANSWERED);
  expect(await host.start(ADMIN_SP)).toBe("03");
  await host.clock.advance(1);
  expect(await host.ask(RANDOM)).toBe("");
  expect(host.mistakes()).toContain("session 4096 was left open until it timed out");
  expect(await host.start(ADMIN_SP)).toBe("00");
});

test("STACK_RESET drops the session, its transaction and an unread reply, and answers once", async () => {
  const host = await (await wire()).activate();
  const manage = async (request) => {
    if (request) await host.send(bytes(request), 2);
    return (await host.receive(16, 2)).toString("hex");
  };
  expect(await manage()).toBe("00".repeat(16));
  expect(await manage("10000000 00000001")).toBe(hex("10000000 00000001 00000022 00000003"));
  expect(await manage("10010000 00000002")).toBe(hex("10010000 00000002 00000004 00000001"));
  await host.send(comPacket(`FB00 ${setCell(GLOBAL_RANGE, "05", "01")}`, host.session));
  expect(await manage("10000000 00000002")).toBe(hex("10000000 00000002 00000004 00000000"));
  expect(await manage()).toBe(hex("10000000 00000000 00000000 00000000"));
  expect(await manage("10000000 00000001")).toBe(hex("10000000 00000001 00000022 00000002"));
  expect(await headerOf(host)).toBe(IDLE);
  await host.start(LOCKING_SP, login(ADMIN1, MSID));
  expect(await host.ask(getCell(GLOBAL_RANGE, "05"))).toBe(cell("05", "00"));
});

test("a transaction reads its own writes, and nothing else sees them before it commits", async () => {
  const host = await (await wire()).activate();
  await host.ask(writeStore("00", "abcdef"));
  await host.ask(`FB00 ${writeStore("01", "XY")}`);
  await host.ask(writeStore("02", "123"));
  await host.ask(setCell(GLOBAL_RANGE, "05", "01"));
  const read = get(DATA_STORE, "F201 02 F3 F202 05 F3");
  expect(await host.ask(read)).toBe(result("A4 31323366"));
  expect(host.drive.status().locking.ranges[0].readLockEnabled).toBe(false);
  expect(await host.ask(`FC00 ${read}`)).toBe(`fc00${result("A4 31323366")}`);
  expect(host.drive.status().locking.ranges[0].readLockEnabled).toBe(true);
});

test("a transaction cannot commit over a new namespace, or a key change over new write protection", async () => {
  const host = await (await wire()).activate();
  const genKey = `FB00 ${call("0000080600000001", "0000000600000010")}`;
  const keys = () => host.drive.status().locking.ranges[0].keys;
  const [first] = keys();
  await host.ask(genKey);
  await host.nvme.createNamespace({ blocks: 8, blockSize: 512 });
  expect(await host.ask("FC00")).toBe("fc01");
  await host.ask(genKey);
  await host.nvme.setWriteProtection(1, "protected");
  expect(await host.ask("FC00")).toBe("fc01");
  expect(keys()).toEqual([first, expect.objectContaining({ nsid: 2 })]);
});

test("a transaction takes 1,024 writes to byte tables, and can still commit after refusing more", async () => {
  const host = await (await wire()).activate();
  await host.ask("FB00");
  for (let count = 0; count < 1024; count++) expect(await host.ask(writeStore("00", "a"))).toBe(result(""));
  expect(await host.ask(writeStore("00", "b"))).toBe(result("", "10"));
  expect(await host.ask(`FC00 ${get(DATA_STORE, "F202 00 F3")}`)).toBe(`fc00${result("A161")}`);
});

test.each([
  [false, "00"],
  [true, "12"],
])(
  "with triesPersist %s, an authority that was locked out gets %s after a power cycle",
  async (triesPersist, status) => {
    const host = await wire({ tryLimit: 2, triesPersist });
    const authenticate = call(THIS_SP, "000000060000001C", `A8${SID} F200 ${text("wrong")} F3`);
    await host.start(ADMIN_SP, "", "00");
    expect(await host.ask(`FB00 ${authenticate} FC01`)).toBe(`fb00${result("00")}fc01`);
    await host.ask(`${authenticate} FA`);
    expect(await host.start(ADMIN_SP, login(SID, MSID))).toBe("12");
    await host.drive.powerCycle();
    expect(await host.start(ADMIN_SP, login(SID, MSID))).toBe(status);
  },
);

test("on a full disk wrong PINs still count, and a hardware reset still locks", async () => {
  const folder = new SimulatedDisk();
  const host = await (await wire({ tryLimit: 1, triesPersist: true }, { folder })).activate();
  await host.ask(setCell(GLOBAL_RANGE, "09", "F0 01 F1"));
  await host.ask(setCell(GLOBAL_RANGE, "05", "01"));
  folder.failure = ({ kind }) => (kind === "write" ? "ENOSPC" : undefined);
  host.drive.doorSide.deviceReset();
  await expect(host.nvme.read(NS1, 0, 1)).rejects.toThrow("Access Denied");
  expect(await host.start(ADMIN_SP, login(SID, "wrong"))).toBe("01");
  expect(await host.start(ADMIN_SP, login(SID, MSID))).toBe("12");
});
