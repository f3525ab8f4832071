import { asInteger } from "../../../host/tcg/values.js";
import { KiB } from "../../../support/size.js";
import { TableKind } from "../../../tcg/spec/columns.js";
import { Parameter } from "../../../tcg/spec/parameters.js";
import { type Encodable, named } from "../../../tcg/spec/tokens.js";
import { descriptorOf } from "../../../tcg/spec/uid.js";
import { Ace, dataStoreTable, Method, Sp, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { ANY_FAILURE, expectAtLeast, expectFields, Skip } from "../../fixture/verdict.js";
import { expectLocking, USER1, writeChunk } from "../steps.js";

export const dataStoresCases = group("datastores", "tcg", "dataStores", "inactiveSp");
const { check } = dataStoresCases;

const CLAUSE = "DataStore Activate";

const withSizes = (sizes: number[]): Encodable[] => [named(Parameter.Activate.DataStoreTableSizes, sizes)];

function limits(t: Fixture): { tables: number; total: number; unit: number } {
  const { maxTables = 1, maxTotalSize = 0, sizeAlignment = 1 } = t.can.features.dataStore ?? {};
  const alignment = sizeAlignment || 1;
  return { tables: maxTables, total: maxTotalSize, unit: Math.ceil((64 * KiB) / alignment) * alignment };
}

async function expectActivateRefused(t: Fixture, sizes: number[]): Promise<void> {
  await t.sid.call(Sp.Locking, Method.Activate, withSizes(sizes), ANY_FAILURE);
  await expectLocking(t, { enabled: false });
}

check("descriptor", "DataStore Level 0", "the descriptor covers the first table", async (t) => {
  expectFields("the descriptor", t.can.features.dataStore, { length: 0x0c });
  await t.activate();
  const { Rows } = await t.anybody.get(descriptorOf(Table.DataStore));
  expectAtLeast("the total size", limits(t).total, asInteger(Rows, "Rows"));
});

check("sizes", CLAUSE, "Activate makes separate tables of the given sizes", async (t) => {
  const { unit } = limits(t);
  const admin = await t.activate(withSizes([unit, 2 * unit]));
  const written: Buffer[] = [];
  for (const n of [1, 2]) written.push(await writeChunk(admin, dataStoreTable(n), 0));
  for (const n of [1, 2]) {
    await admin.expect(descriptorOf(dataStoreTable(n)), { Kind: TableKind.Byte, Rows: n * unit });
    await admin.expectBytes(dataStoreTable(n), 0, written[n - 1]);
  }
  await writeChunk(admin, dataStoreTable(1), unit, ANY_FAILURE);
});

check("access", "DataStore ACE", "each table has ACEs of its own", async (t) => {
  const { unit } = limits(t);
  const admin = await t.activate(withSizes([unit, unit]));
  const user = await t.enable(admin, USER1);
  await admin.grant(Ace.dataStoreSet(2), [USER1]);
  await writeChunk(user, dataStoreTable(1), 0, "NOT_AUTHORIZED");
  await admin.expectBytes(dataStoreTable(2), 0, await writeChunk(user, dataStoreTable(2), 0));
});

check("too-many", CLAUSE, "no more tables are made than the descriptor allows", async (t) => {
  const { tables, unit } = limits(t);
  if (tables > 256) throw new Skip("the drive allows more tables than one call can name");
  await expectActivateRefused(t, Array(tables + 1).fill(unit));
});

check("too-large", CLAUSE, "no more bytes are given than the descriptor allows", async (t) => {
  const { total, unit } = limits(t);
  await expectActivateRefused(t, [total, unit]);
});
