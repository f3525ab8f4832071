import { expect, test } from "vitest";
import {
  ADMIN_SP,
  ADMIN1,
  call,
  cell,
  DATA_STORE,
  get,
  getCell,
  hex,
  LOCKING_SP,
  login,
  MBR,
  MSID,
  result,
  revert,
  SID,
  setBytes,
  wire,
} from "./wire.js";

const rowOf = (table) => `00000001${table.slice(0, 8)}`;

/** Gives Activate's status, and leaves a session as Admin1 if it succeeds. */
async function activateWith(host, sizes) {
  const list = sizes.map((size) => `84${size.toString(16).padStart(8, "0")}`).join("");
  await host.start(ADMIN_SP, login(SID, MSID));
  const reply = await host.ask(call(LOCKING_SP, "0000000600000203", `F2 83060002 F0 ${list} F1 F3`));
  await host.ask("FA");
  await host.start(LOCKING_SP, login(ADMIN1, MSID));
  return reply.slice(-8, -6);
}

test.each([
  ["mbrGranularity", MBR, DATA_STORE],
  ["dataStoreGranularity", DATA_STORE, MBR],
])("%s binds the offset and the length of a Set, and of no Get (Opal 5.3.1.1.2)", async (key, table, other) => {
  const host = await (await wire({ [key]: 512 })).activate();
  for (const column of ["0D", "0E"]) expect(await host.ask(getCell(rowOf(table), column))).toBe(cell(column, "820200"));
  expect(await host.ask(setBytes(table, 512, 511))).toBe(result("", "0C"));
  expect(await host.ask(setBytes(table, 511, 512))).toBe(result("", "0C"));
  expect(await host.ask(setBytes(table, 512, 1024))).toBe(result(""));
  expect(await host.ask(get(table, "F201 8201FF F3 F202 820200 F3"))).toBe(result("A2 005A"));
  expect(await host.ask(setBytes(other, 1, 1))).toBe(result(""));
});

test.each([
  [[4096, 8192], "00"],
  [[100, 4096], "00"],
  [[4096, 0], "00"],
  [[4096, 100], "0c"],
  [[4096, 10 << 20], "09"],
])("with an alignment of 4096, DataStore tables of %j get %s (DataStore 4.3.1)", async (sizes, status) => {
  const host = await wire({ dataStoreAlignment: 4096 });
  expect(await host.descriptor(0x202)).toBe(hex("10 0C 0000 0009 00A00000 00001000"));
  expect(await activateWith(host, sizes)).toBe(status);
  await host.drive.powerCycle();
  expect(host.drive.status().locking.active).toBe(status === "00");
});

test("193 tables share 128 KiB, and those beyond 128 have their own ACEs (DataStore 4.4.2.3)", async () => {
  const host = await wire({ ssc: ["opal2", "ruby"], dataStoreTables: 193, dataStoreSize: "128KiB" });
  expect(await activateWith(host, Array(193).fill(680))).toBe("09");
  expect(await activateWith(host, Array(193).fill(679))).toBe("00");
  const aclOf = (table, method) => host.ask(call("0000000700000000", "000000060000000D", `A8${table} A8${method}`));
  expect(await aclOf("0000108000000000", "0000000600000017")).toBe(result("F0 A8 000000080003FCFF F1"));
  expect(await aclOf("0000108100000000", "0000000600000016")).toBe(result("F0 A8 0000000800045100 F1"));
  const last = "000010C100000000";
  expect(await host.ask(setBytes(last, 678, 2))).toBe(result("", "0C"));
  expect(await host.ask(setBytes(last, 678, 1))).toBe(result(""));
  const lastByte = get(last, "F201 8202A6 F3");
  expect(await host.ask(lastByte)).toBe(result("A15A"));
  await host.ask("FA");
  await host.start(ADMIN_SP, login(SID, MSID));
  expect(await host.ask(revert(ADMIN_SP))).toBe(result(""));
  await activateWith(host, Array(193).fill(679));
  expect(await host.ask(lastByte)).toBe(result("A100"));
});

test("one table may come with its descriptor, and then takes a size", async () => {
  const host = await wire({ dataStoreTables: 1, dataStoreDescriptor: true });
  expect(await host.descriptor(0x202)).toBe(hex("10 0C 0000 0001 00A00000 00000001"));
  expect(await activateWith(host, [1, 1])).toBe("09");
  expect(await activateWith(host, [60])).toBe("00");
  expect(await host.ask(getCell(rowOf(DATA_STORE), "07"))).toBe(cell("07", "3C"));
  expect(await (await wire({ dataStoreTables: 1 })).descriptor(0x202)).toBeUndefined();
});
