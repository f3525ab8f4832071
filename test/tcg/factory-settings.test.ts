import { describe, expect, test } from "vitest";
import { NS1 } from "../support/hosts.js";
import { DATA } from "./saved.js";
import {
  ADMIN_SP,
  ADMIN1,
  call,
  LOCKING_SP,
  login,
  MSID,
  PSID,
  result,
  revert,
  SID,
  setCell,
  THIS_SP,
  text,
  wireOf,
} from "./wire.js";

async function opens(host, sp, authority, pin) {
  const opened = (await host.start(sp, login(authority, pin))) === "00";
  if (opened) await host.ask("FA");
  return opened;
}

async function revertByPsid(host, sp = ADMIN_SP) {
  await host.start(ADMIN_SP, login(PSID, "psid"));
  expect(await host.ask(revert(sp))).toBe(result(""));
}

describe("a SID PIN that is not the MSID (Opal 5.1.2.2.1)", () => {
  const labelled = (opal) =>
    wireOf({ identity: { sid: "label", psid: "psid" }, opal: { initialSidPin: "label", ...opal } });
  const indicators = async (host) => (await host.descriptor(0x203)).slice(22, 26);
  const sidPins = async (host) => [await opens(host, ADMIN_SP, SID, MSID), await opens(host, ADMIN_SP, SID, "label")];

  test("it is the label's, Level 0 says so, and Activate gives it to Admin1", async () => {
    const host = await labelled();
    expect([await indicators(host), (await host.descriptor(0x402)).slice(4, 6)]).toEqual(["ff00", "01"]);
    expect(await sidPins(host)).toEqual([false, true]);
    await host.start(ADMIN_SP, login(SID, "label"));
    await host.ask(call(LOCKING_SP, "0000000600000203"));
    await host.ask("FA");
    expect(await opens(host, LOCKING_SP, ADMIN1, "label")).toBe(true);
  });

  test("a Revert leaves it while it has never been used, and afterwards makes it the MSID", async () => {
    const host = await labelled();
    await opens(host, ADMIN_SP, SID, "a guess");
    await revertByPsid(host);
    expect([await indicators(host), await sidPins(host)]).toEqual(["ff00", [false, true]]);
    await host.drive.powerCycle();
    await revertByPsid(host);
    await host.drive.powerCycle();
    expect([await indicators(host), await sidPins(host)]).toEqual(["0000", [true, false]]);
  });

  test("a drive may always return to it", async () => {
    const host = await labelled({ revertedSidPin: "label" });
    await host.start(ADMIN_SP, login(SID, "label"));
    await host.ask(setCell("0000000B00000001", "03", text("mine")));
    await host.ask(revert(ADMIN_SP));
    expect([await indicators(host), await sidPins(host)]).toEqual(["ffff", [false, true]]);
  });
});

describe("a Locking SP that is active from the factory", () => {
  const revertAsSid = (sp) => async (host) => {
    await host.ask("FA");
    await host.start(ADMIN_SP, login(SID, MSID));
    await host.ask(revert(sp));
    await host.ask("FA");
  };

  test.each([
    ["Revert of the Admin SP", revertAsSid(ADMIN_SP), false],
    ["Revert of the Locking SP", revertAsSid(LOCKING_SP), false],
    ["RevertSP", (host) => host.ask(call(THIS_SP, "0000000600000011")), false],
    ["RevertSP that keeps the key", (host) => host.ask(call(THIS_SP, "0000000600000011", "F2 83060000 01 F3")), true],
  ])("is active again, with the MSID as Admin1's PIN, after %s", async (_name, undo, keeps) => {
    const host = await wireOf({ opal: { activeFromFactory: true } });
    await host.nvme.write(NS1, 0, DATA);
    expect(await host.start(LOCKING_SP, login(ADMIN1, MSID))).toBe("00");
    expect(await host.ask(setCell("0000000B00010001", "03", text("mine")))).toBe(result(""));
    await undo(host);
    await host.drive.powerCycle();
    expect((await host.descriptor(2)).slice(4, 6)).toBe("0b");
    expect(await opens(host, LOCKING_SP, ADMIN1, MSID)).toBe(true);
    expect(DATA.equals(await host.nvme.read(NS1, 0, 1))).toBe(keeps);
  });
});
