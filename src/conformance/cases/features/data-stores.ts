import { KiB } from "../../../support/size.js";
import { TableKind } from "../../../tcg/spec/columns.js";
import { Parameter } from "../../../tcg/spec/parameters.js";
import { type Encodable, named } from "../../../tcg/spec/tokens.js";
import { descriptorOf } from "../../../tcg/spec/uid.js";
import { Ace, Authority, dataStoreTable, Method, Sp, Table, THIS_SP } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Fixture } from "../../fixture/fixture.js";
import { type AllowedTcg, ANY_FAILURE, expectAtLeast, expectEqual, expectFields, Skip } from "../../fixture/verdict.js";
import { expectWiped, sizeOf } from "../opal/byte-steps.js";
import { expectAce, expectLocking, reactivate, revertSp, USER1, writeChunk } from "../steps.js";

export const dataStoresCases = group("datastores", "tcg", "dataStores");
const { check } = dataStoresCases;

const CLAUSE = "DataStore Activate";
/** As many sizes as the smallest packet holds. */
const MOST_TABLES_NAMED = 400;

const withSizes = (sizes: number[]): Encodable[] => [named(Parameter.Activate.DataStoreTableSizes, sizes)];

function limits(t: Fixture): { tables: number; total: number; alignment: number; unit: number } {
  const { maxTables = 1, maxTotalSize = 0, sizeAlignment = 1 } = t.can.features.dataStore ?? {};
  const alignment = sizeAlignment || 1;
  return { tables: maxTables, total: maxTotalSize, alignment, unit: Math.ceil((8 * KiB) / alignment) * alignment };
}

/** Returns a size of which one table and another of twice as much fit. */
function twoTables(t: Fixture): number {
  const { tables, total, unit } = limits(t);
  if (tables < 2 || 3 * unit > total) throw new Skip("the drive has no room for two DataStore tables");
  return unit;
}

/** So many tables of the least size, if they fit the space and one call. */
function smallTables(t: Fixture, count: number): number[] {
  const { total, alignment, unit } = limits(t);
  const size = Math.floor(Math.min(unit, total / count) / alignment) * alignment;
  if (size === 0) throw new Skip("the space runs out before the number of tables");
  if (count > MOST_TABLES_NAMED) throw new Skip("the drive allows more tables than one call can name");
  return Array(count).fill(size);
}

async function expectActivateRefused(t: Fixture, sizes: number[], status: AllowedTcg): Promise<void> {
  t.need("inactiveSp");
  await t.sid.call(Sp.Locking, Method.Activate, withSizes(sizes), status);
  await expectLocking(t, { enabled: false });
}

check(
  "descriptor",
  "DataStore Level 0",
  "the descriptor meets the minima, and the one table takes all the space",
  async (t) => {
    const { dataStore } = await t.level0();
    expectFields("the descriptor", dataStore, { length: 0x0c });
    expectAtLeast("the most tables", dataStore?.maxTables, 1);
    expectAtLeast("the total size", dataStore?.maxTotalSize, t.ssc.least.dataStore);
    expectAtLeast("the size alignment", dataStore?.sizeAlignment, 1);
    expectEqual("the first table's size", await sizeOf(await t.activate(), Table.DataStore), dataStore?.maxTotalSize);
  },
);

check("sizes", CLAUSE, "Activate makes separate tables of the given sizes", async (t) => {
  const unit = twoTables(t);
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
  const unit = twoTables(t);
  const admin = await t.activate(withSizes([unit, unit]));
  const user = await t.enable(admin, USER1);
  await admin.grant(Ace.dataStoreSet(2), [USER1]);
  await writeChunk(user, dataStoreTable(1), 0, "NOT_AUTHORIZED");
  await admin.expectBytes(dataStoreTable(2), 0, await writeChunk(user, dataStoreTable(2), 0));
});

check("most", CLAUSE, "as many tables are made as the descriptor allows, each with its ACEs", async (t) => {
  const { tables } = limits(t);
  const sizes = smallTables(t, tables);
  const admin = await t.activate(withSizes(sizes));
  expectEqual("the last table's size", await sizeOf(admin, dataStoreTable(tables)), sizes.at(-1));
  for (const ace of [Ace.dataStoreGet(tables), Ace.dataStoreSet(tables)])
    await expectAce(admin, ace, [Authority.Admins]);
});

check("all-space", CLAUSE, "the tables may take all the space", async (t) => {
  const { total, alignment } = limits(t);
  const unit = twoTables(t);
  await t.activate(withSizes([total - (total % alignment) - unit, unit]));
});

check("too-many", CLAUSE, "no more tables are made than the descriptor allows", async (t) => {
  await expectActivateRefused(t, smallTables(t, limits(t).tables + 1), "INSUFFICIENT_SPACE");
});

check("too-large", CLAUSE, "no more bytes are given than the descriptor allows", async (t) => {
  const { tables, total, alignment } = limits(t);
  const most = total - (total % alignment);
  await expectActivateRefused(t, [most + alignment], "INSUFFICIENT_SPACE");
  if (tables > 1) await expectActivateRefused(t, [most, alignment], "INSUFFICIENT_SPACE");
});

check("alignment", CLAUSE, "a table's size is a multiple of the alignment", async (t) => {
  if (limits(t).alignment === 1) throw new Skip("a DataStore table may have any size");
  const unit = twoTables(t);
  await expectActivateRefused(t, [unit, unit + 1], "INVALID_PARAMETER");
});

check("active", "Opal 5.1.1", "the sizes do nothing to an active SP", async (t) => {
  const unit = twoTables(t);
  t.need("inactiveSp");
  await t.activate();
  const admin = await t.activate(withSizes([unit, unit]));
  expectEqual("the first table's size", await sizeOf(admin, Table.DataStore), limits(t).total);
});

check("reactivate", "DataStore Reactivate", "Reactivate divides the space anew, and resets the ACEs", async (t) => {
  t.need("sum");
  const unit = twoTables(t);
  const { total, alignment } = limits(t);
  const sizes = (...list: number[]): Encodable[] => [named(Parameter.Reactivate.DataStoreTableSizes, list)];
  const admin = await t.activate();
  await admin.grant(Ace.dataStoreGet(1), [USER1]);
  await admin.call(THIS_SP, Method.Reactivate, sizes(total - (total % alignment), unit), "INSUFFICIENT_SPACE");
  const again = await reactivate(t, admin, sizes(unit, 2 * unit));
  expectEqual("the second table's size", await sizeOf(again, dataStoreTable(2)), 2 * unit);
  await expectAce(again, Ace.dataStoreGet(1), [Authority.Admins]);
  expectEqual("the first table's size", await sizeOf(await reactivate(t, again), Table.DataStore), total);
});

check("revert", "Opal 5.1.3.3", "a revert wipes every table", async (t) => {
  const unit = twoTables(t);
  const admin = await t.activate(withSizes([unit, unit]));
  const bytes = await writeChunk(admin, dataStoreTable(2), 0);
  await revertSp(admin);
  await expectWiped(await t.activate(withSizes([unit, unit])), dataStoreTable(2), bytes);
});
