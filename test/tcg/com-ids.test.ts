import { describe, expect, test } from "vitest";
import { ADMIN_SP, call, comPacket, getCell, hex, result, startSession, THIS_SP, wire } from "./wire.js";

const [VERIFY, STACK_RESET] = [1, 2];
const [INVALID, INACTIVE, ISSUED, ASSOCIATED] = [0, 1, 2, 3];
const GET_MSID = getCell("0000000B00008402", "03");
const THE_MSID = Buffer.from("factory").toString("hex");

describe("static ComIDs", () => {
  test.each([0x7fe, 0x1004, 0xfffe])("two from %i are in Level 0, each works, and no other does", async (baseComId) => {
    const host = await wire({ baseComId, comIds: 2 });
    expect((await host.descriptor(0x203)).slice(4, 12)).toBe(`${baseComId.toString(16).padStart(4, "0")}0002`);
    for (const one of [host, host.on(baseComId + 1)]) {
      expect(await one.start(ADMIN_SP)).toBe("00");
      expect(await one.ask(GET_MSID)).toContain(THE_MSID);
      expect(await one.ask("FA")).toBe("fa");
    }
    for (const comId of [0x1000, baseComId - 1, (baseComId + 2) & 0xffff]) {
      await expect(host.on(comId).start(ADMIN_SP)).rejects.toThrow("Invalid Field");
    }
  });

  test("each has its own unread reply, and its own STACK_RESET", async () => {
    const first = await wire({ comIds: 2 });
    const second = first.on(0x1001);
    await first.start(ADMIN_SP);
    await first.send(comPacket(GET_MSID, first.session));
    expect(await second.reply()).toBe("");
    expect(await second.manage(STACK_RESET)).toBe(0);
    expect([await first.manage(VERIFY), await second.manage(VERIFY)]).toEqual([ASSOCIATED, ISSUED]);
    expect(await first.reply()).toContain(THE_MSID);
  });

  test("a slow revert on one keeps no command on another waiting, and outlasts its STACK_RESET", async () => {
    const first = await wire({ comIds: 2, revertTimeMs: 1000 });
    const second = first.on(0x1001);
    await first.activate();
    expect(await first.ask(call(THIS_SP, "0000000600000011"))).toBe("");
    expect(await second.manage(STACK_RESET)).toBe(0);
    expect(await second.askManager(startSession(ADMIN_SP))).toBe("");
    await first.clock.advance(1000);
    await expect.poll(() => first.reply()).toBe(result(""));
    await expect.poll(() => second.reply()).toMatch(/f9f0000000f1$/);
  });

  test("they share the one session, which answers only where it began", async () => {
    const first = await wire({ comIds: 2 });
    const second = first.on(0x1001);
    await first.start(ADMIN_SP);
    expect(await second.start(ADMIN_SP)).toBe("03");
    second.session = first.session;
    expect(await second.ask(GET_MSID)).toBe("");
    expect(await second.manage(STACK_RESET, first.address)).toBe(0);
    expect(await second.start(ADMIN_SP)).toBe("00");
  });
});

describe("ComID management (Core 3.3.3)", () => {
  const MANAGED = { comIdManagement: true };

  async function issued(host) {
    const answer = await host.receive(512, 2, 0);
    return host.on(answer.readUInt16BE(0), answer.readUInt16BE(2));
  }

  test("GET_COMID issues ComIDs in order, past the static one; each lasts for one session", async () => {
    const host = await wire(MANAGED);
    expect((await host.descriptor(1)).slice(4, 6)).toBe("51");
    const [first, second] = [await issued(host), await issued(host)];
    expect([first.address.comId, second.address.comId]).toEqual([0x1001, 0x1002]);
    const state = () => host.manage(VERIFY, first.address);
    expect(await state()).toBe(ISSUED);
    await first.start(ADMIN_SP);
    expect(await state()).toBe(ASSOCIATED);
    expect(await first.ask(GET_MSID)).toContain(THE_MSID);
    expect(await first.ask("FA")).toBe("fa");
    expect(await state()).toBe(INACTIVE);
    expect(await second.start(ADMIN_SP)).toBe("00");
  });

  test("an inactive ComID drops what it is sent, and answers with the extension FFFFh", async () => {
    const stranger = (await wire(MANAGED)).on(0x2345);
    await stranger.send(comPacket(startSession(ADMIN_SP), stranger.address));
    expect((await stranger.receive(20)).toString("hex")).toBe(hex("00000000 2345FFFF 00000000 00000000 00000000"));
    await expect(stranger.on(0xfff).receive()).rejects.toThrow("Invalid Field");
  });

  test("a packet with another extension is dropped", async () => {
    const host = await wire(MANAGED);
    const { comId, extension } = (await issued(host)).address;
    const stale = host.on(comId, extension + 1);
    expect(await stale.askManager(startSession(ADMIN_SP))).toBe("");
    expect(await host.manage(VERIFY, stale.address)).toBe(INVALID);
  });

  test("STACK_RESET keeps an issued ComID, and a power cycle does not", async () => {
    const host = await wire(MANAGED);
    const own = await issued(host);
    await own.start(ADMIN_SP);
    expect(await own.manage(STACK_RESET)).toBe(0);
    expect(await own.start(ADMIN_SP)).toBe("00");
    await host.drive.powerCycle();
    expect(await host.manage(VERIFY, own.address)).toBe(INVALID);
  });

  test("one that starts no session within MaxComIDTime becomes inactive", async () => {
    const properties = [...(await wire()).drive.profile.opal.properties, "MaxComIDTime"];
    const host = await wire({ ...MANAGED, properties, propertyTimes: { MaxComIDTime: 100 } });
    const { address } = await issued(host);
    await host.clock.advance(100);
    expect(await host.manage(VERIFY, address)).toBe(ISSUED);
    await host.clock.advance(1);
    expect(await host.manage(VERIFY, address)).toBe(INACTIVE);
  });

  test("a host that asks for ever pushes out idle ComIDs, but not one with a session", async () => {
    const host = await wire(MANAGED);
    const [busy, idle] = [await issued(host), await issued(host)];
    await busy.start(ADMIN_SP);
    for (let count = 0; count < 20; count++) await host.receive(512, 2, 0);
    expect([await host.manage(VERIFY, busy.address), await host.manage(VERIFY, idle.address)]).toEqual([
      ASSOCIATED,
      INACTIVE,
    ]);
  });
});
