import { describe, expect, test } from "vitest";
import {
  ADMIN_SP,
  ADMIN1,
  bytes,
  cell,
  GLOBAL_RANGE,
  getCell,
  LOCKING_SP,
  login,
  MSID,
  PSID,
  revert,
  SID,
  setCell,
  text,
  wire,
  wireOf,
} from "./wire.js";

const block = (host, payload) => host.send(bytes(payload), 2, 5);
/** The version, the length, the state's bits and the Hardware Reset bit. */
const state = async (host) => (await host.descriptor(0x402)).slice(0, 8);
const hardwareReset = (host) => host.drive.doorSide.subsystemReset();

async function own(host) {
  await host.start(ADMIN_SP, login(SID, MSID));
  await host.ask(setCell("0000000B00000001", "03", text("mine")));
  await host.ask("FA");
}

test("on an owned drive the command blocks nothing, and Level 0 shows its Clear Event (BlockSID 4.1.1.6)", async () => {
  const host = await wire();
  await own(host);
  await block(host, "01");
  expect(await state(host)).toBe("100c0101");
  await hardwareReset(host);
  expect(await state(host)).toBe("100c0100");
});

describe("the freeze (BlockSID 4.3)", () => {
  async function frozen(payload = "0001") {
    const host = await wireOf({ identity: { psid: "psid" }, opal: { freezeLockingSp: true, tryLimit: 1 } });
    await host.activate();
    await host.ask("FA");
    await own(host);
    await host.start(LOCKING_SP, login(ADMIN1, MSID));
    await block(host, payload);
    return host;
  }

  test("it aborts the session, refuses new ones without counting a try, and shows in the SP table", async () => {
    const host = await frozen();
    expect(await state(host)).toBe("200c0d00");
    expect(await host.ask(getCell(GLOBAL_RANGE, "05"))).toBe("");
    expect(await host.start(LOCKING_SP, login(ADMIN1, "a guess"))).toBe("06");
    await expect(block(host, "00")).rejects.toThrow("Invalid Field");
    await host.start(ADMIN_SP);
    expect(await host.ask(getCell(LOCKING_SP, "06"))).toBe(cell("06", "0B"));
    expect(await host.ask(getCell(LOCKING_SP, "07"))).toBe(cell("07", "01"));
    expect(await host.ask(getCell(ADMIN_SP, "07"))).toBe(cell("07", "00"));
  });

  test.each([
    ["a power cycle", "0001", (host) => host.drive.powerCycle(), "00"],
    ["a Hardware reset that was not chosen", "0001", hardwareReset, "06"],
    ["a Hardware reset that was", "0101", hardwareReset, "00"],
    ["STACK_RESET", "0101", (host) => host.manage(2), "06"],
  ])("after %s (%s), StartSession has its status", async (_name, payload, event, status) => {
    const host = await frozen(payload);
    await host.start(LOCKING_SP, login(ADMIN1, "a guess"));
    await event(host);
    expect(await host.start(LOCKING_SP, login(ADMIN1, MSID))).toBe(status);
  });

  test.each([
    ["Admin", ADMIN_SP, login(PSID, "psid"), "200c0400"],
    ["Locking", LOCKING_SP, login(SID, "mine"), "200c0500"],
  ])("a Revert of the %s SP ends it", async (_name, sp, authority, after) => {
    const host = await frozen();
    await host.start(ADMIN_SP, authority);
    await host.ask(revert(sp));
    expect(await state(host)).toBe(after);
  });

  test("it is ignored while the Locking SP is inactive, and does not wait for Activate", async () => {
    const host = await wire({ freezeLockingSp: true });
    await own(host);
    await block(host, "0001");
    await host.start(ADMIN_SP, login(SID, "mine"));
    await host.ask(`F8 A8${LOCKING_SP} A80000000600000203 F0F1 F9 F0000000F1`);
    await host.ask("FA");
    expect(await host.start(LOCKING_SP)).toBe("00");
  });
});

test("a profile blocks the SID at each power-on, as long as its PIN is the MSID", async () => {
  const host = await wireOf({ identity: { psid: "psid" }, opal: { blockSidAtPowerOn: true } });
  await hardwareReset(host);
  expect([await state(host), await host.start(ADMIN_SP, login(SID, MSID))]).toEqual(["100c0200", "01"]);
  const lift = () => host.start(ADMIN_SP, login(PSID, "psid")).then(() => host.ask(revert(ADMIN_SP)));
  await lift();
  await host.drive.powerCycle();
  expect(await state(host)).toBe("100c0200");
  await lift();
  await own(host);
  await host.drive.powerCycle();
  expect([await state(host), await host.start(ADMIN_SP, login(SID, "mine"))]).toEqual(["100c0100", "00"]);
});
