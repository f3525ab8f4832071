import { expect, test, vi } from "vitest";
import { NS1 } from "../support/hosts.js";
import { ADMIN1, comPacket, LOCKING_SP, login, MSID, result, setCell, startSession, text, wire } from "./wire.js";

const stretching = vi.hoisted(() => ({ held: undefined }));

vi.mock("node:crypto", async (importOriginal) => {
  const crypto = await importOriginal();
  const scrypt = (...args) => {
    if (stretching.held) stretching.held.push(() => crypto.scrypt(...args));
    else crypto.scrypt(...args);
  };
  return { ...crypto, scrypt };
});

/** Runs `meanwhile` when `start` has reached scrypt, which ends only afterwards. */
async function duringScrypt(start, meanwhile) {
  const held = [];
  stretching.held = held;
  const started = start();
  await expect.poll(() => held.length).toBe(1);
  stretching.held = undefined;
  await meanwhile();
  held[0]();
  return started;
}

test("while a PIN is checked the TPer says that it is working, takes no send, and I/O goes on", async () => {
  const host = await (await wire()).activate();
  await host.ask("FA");
  const packet = comPacket(startSession(LOCKING_SP, login(ADMIN1, MSID)));
  await duringScrypt(
    () => host.send(packet),
    async () => {
      await host.nvme.write(NS1, 0, Buffer.alloc(512, 1));
      expect((await host.receive()).toString("hex", 8, 20)).toBe("000000010000000000000000");
      await expect(host.send(packet)).rejects.toThrow("Command Sequence Error");
    },
  );
  expect(await host.reply()).toMatch(/f0000000f1$/);
});

test("a namespace can be made while a new PIN is stretched, and both changes hold", async () => {
  const host = await (await wire()).activate();
  const reply = await duringScrypt(
    () => host.ask(setCell("0000000B00010001", "03", text("new"))),
    () => host.nvme.createNamespace({ blocks: 8, blockSize: 512 }),
  );
  expect(reply).toBe(result(""));
  await host.drive.powerCycle();
  expect(host.drive.status().locking.ranges[0].namespaces).toEqual([1, 2]);
  expect(await host.start(LOCKING_SP, login(ADMIN1, "new"))).toBe("00");
});
