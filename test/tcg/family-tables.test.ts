// Where the SSCs' preconfigurations differ in single rows.
import { expect, test } from "vitest";
import { ADMIN_SP, call, cell, getCell, LOCKING_SP, result, THIS_SP, text, wire } from "./wire.js";

const uids = (table, ...rows) => result(`F0 ${rows.map((row) => `A8 ${table}${row.padStart(8, "0")}`).join("")} F1`);
const aces = (...rows) => uids("00000008", ...rows);
const next = (table) => call(`${table}00000000`, "0000000600000008");
const getAcl = (object, method) => call("0000000700000000", "000000060000000D", `A8${object} A8${method}`);

test.each([
  ["opal1", ["1", "2", "8c02", "8c03", "8c04", "100e0", "100e1", "30001", "30002"], ["1", "2", "3", "6", "1ff01"]],
  ["opalite", ["1", "8c02", "8c03", "8c04", "100e0", "100e1", "30002", "30003"], ["1", "2", "6", "1ff01"]],
])("the Admin SP of %s has its SSC's ACEs and authorities, and the PSID's", async (ssc, aceRows, authorities) => {
  const host = await wire({ ssc });
  await host.start(ADMIN_SP);
  expect(await host.ask(next("00000008"))).toBe(aces(...aceRows));
  expect(await host.ask(next("00000009"))).toBe(uids("00000009", ...authorities));
  expect(await host.ask(getAcl(LOCKING_SP, "0000000600000202"))).toBe(aces("30002"));
});

test("in Opal 1.00 a user's PIN ACE is fixed, and an ACE is named for its fewer columns (Tables 24 and 25)", async () => {
  const host = await (await wire({ ssc: "opal1" })).activate();
  expect(await host.ask(getAcl("000000080003A801", "0000000600000017"))).toBe(result("", "01"));
  expect(await host.ask(getCell("000000080003F801", "01"))).toBe(cell("01", text("ACE_MBRControl_Set_Done")));
});

test("a RevertSP that keeps all the data spends no time on removing it (Pyrite 5.1.3.3)", async () => {
  const host = await (await wire({ ssc: "pyrite2", revertTimeMs: 1000 })).activate();
  expect(await host.ask(call(THIS_SP, "0000000600000011", "F2 83060000 01 F3"))).toBe(result(""));
});
