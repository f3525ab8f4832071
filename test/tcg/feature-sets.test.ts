import { expect, test } from "vitest";
import { ownedDrive } from "./saved.js";
import { ADMIN_SP, cell, getCell, wire } from "./wire.js";

test("the PSID is PhysicalDriveOwner, and its tries never persist (PSID 4.2.1, 4.2.2)", async () => {
  const host = await wire({ triesPersist: true });
  await host.start(ADMIN_SP);
  const name = `D012 ${Buffer.from("PhysicalDriveOwner").toString("hex")}`;
  expect(await host.ask(getCell("000000090001FF01", "02"))).toBe(cell("02", name));
  expect(await host.ask(getCell("0000000B0001FF01", "07"))).toBe(cell("07", "00"));
});

test("with the Locking SP active, the only Sanitize that is allowed is Exit Failure Mode", async () => {
  const { nvme } = await ownedDrive();
  const sanitize = (action) => nvme.admin({ opcode: 0x84, cdw10: action });
  for (const action of [2, 3, 4]) await expect(sanitize(action)).rejects.toThrow("Access Denied");
  await expect(sanitize(1)).resolves.toBeDefined();
});
