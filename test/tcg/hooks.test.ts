import { expect, test } from "vitest";
import { formatEvent } from "../../src/drive/trace/format.js";
import {
  ADMIN_SP,
  ADMIN1,
  call,
  cell,
  comPacket,
  GLOBAL_RANGE,
  getCell,
  LOCKING_SP,
  login,
  MSID,
  result,
  SID,
  setCell,
  THIS_SP,
  text,
  wire,
} from "./wire.js";

const SET_LOCK = setCell(GLOBAL_RANGE, "05", "01");

test("the trace names each call, its arguments and the clause behind a refusal", async () => {
  const host = await (await wire()).activate();
  const assign = (args) => host.ask(call("0000080200000000", "0000000600000804", `A4 00000001 ${args}`));
  await assign("");
  await assign("F200 0A F3 F201 0A F3");
  await assign("F200 0F F3 F201 0A F3");
  await host.ask(`FB00 ${setCell("000000080003E000", "03", "F0 F2 A400000C05 A80000000900030001 F3 F1")} FC01`);
  await host.ask(getCell(GLOBAL_RANGE, "07"));
  await host.ask(call(THIS_SP, "000000060000001C", `A8 0000000900030001 F200 ${text("guess")} F3`));
  await host.start(ADMIN_SP);
  await host.drive.powerCycle();
  expect(host.events.map(formatEvent)).toEqual([
    "SessionManager.StartSession(65, AdminSP, 1, HostChallenge = <hidden>, HostSigningAuthority = SID) -> SUCCESS",
    "LockingSP.Activate() -> SUCCESS",
    "-- session 4096 ended",
    "SessionManager.StartSession(65, LockingSP, 1, HostChallenge = <hidden>, HostSigningAuthority = Admin1) -> SUCCESS",
    "Locking.Assign(ns 1) -> SUCCESS",
    "Locking.Assign(ns 1, 10+10) -> SUCCESS",
    "Locking.Assign(ns 1, 15+10) -> INVALID_PARAMETER: overlaps Range2 (CNL 3.1.1.1.3.2)",
    "-- transaction started",
    "ACE_Locking_GlobalRange_Set_RdLocked.Set(BooleanExpr = [User1]) -> SUCCESS",
    "-- transaction aborted: the host asked for that",
    "Locking_GlobalRange.Get(startColumn = 7, endColumn = 7) -> SUCCESS",
    "ThisSP.Authenticate(User1, Proof = <hidden>) -> SUCCESS: User1 is disabled (Core 5.3.4.1.4)",
    "!! host mistake: session 4097 is still open; end it, or send STACK_RESET",
    "SessionManager.StartSession(65, AdminSP, 1) -> NO_SESSIONS_AVAILABLE: session 4097 is still open (Core 5.1.5.7)",
    "-- power cycle",
    "!! host mistake: session 4097 was left open until the power went",
  ]);
});

test("no PIN reaches the trace, even one that is as long as a UID or is put in the wrong place", async () => {
  const host = await (await wire()).activate();
  const pin = text("8 secret");
  await host.ask(setCell("0000000B00010001", "03", pin));
  await host.ask(setCell("0000000B00010001", "3F", pin));
  await host.ask(call(THIS_SP, "000000060000001C", `A8${SID} ${pin}`));
  await host.ask(call(THIS_SP, "000000060000001C", `${pin} F200 A8${SID} F3`));
  await host.ask(call(THIS_SP, "0000000600000801", `F2 83060002 ${pin} F3`));
  await host.askManager(call("00000000000000FF", "000000000000FF02", `01 A8${ADMIN_SP} 01 F203 ${pin} F3`));
  expect(host.events.filter(({ kind }) => kind === "method")).toHaveLength(9);
  expect(JSON.stringify(host.events)).not.toMatch(new RegExp(`secret|${pin.slice(5)}`));
});

async function faulty(action) {
  const host = await (await wire()).activate();
  host.drive.faults.add({ match: { method: "Set" }, action, times: 1 });
  return host;
}

test("an injected status stands in for the method", async () => {
  const host = await faulty({ kind: "tcg-status", status: 0x0f });
  expect(await host.ask(SET_LOCK)).toBe(result("", "0F"));
  expect(await host.ask(getCell(GLOBAL_RANGE, "05"))).toBe(cell("05", "00"));
});

test("a slow TPer answers after exactly so many polls", async () => {
  const host = await faulty({ kind: "slow-tper", polls: 2 });
  expect([await host.ask(SET_LOCK), await host.reply(), await host.reply()]).toEqual(["", "", result("")]);
});

test("a delayed reply comes when its time has passed", async () => {
  const host = await faulty({ kind: "delay", milliseconds: 100 });
  await host.send(comPacket(SET_LOCK, host.session));
  await host.clock.advance(99);
  expect((await host.receive()).readUInt32BE(8)).toBe(1);
  await host.clock.advance(1);
  expect(await host.reply()).toBe(result(""));
});

test("a truncated reply is a sound packet of cut tokens", async () => {
  expect(await (await faulty({ kind: "truncate", bytes: 3 })).ask(SET_LOCK)).toBe("f0f1f9");
});

test.each([
  ["before", "00"],
  ["after", "01"],
])("power lost %s a method leaves no reply, and the cell at %s", async (when, value) => {
  const host = await faulty({ kind: "power-loss", when });
  expect(await host.ask(SET_LOCK)).toBe("");
  await host.start(LOCKING_SP, login(ADMIN1, MSID));
  expect(await host.ask(getCell(GLOBAL_RANGE, "05"))).toBe(cell("05", value));
});
