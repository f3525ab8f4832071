import { randomBytes } from "node:crypto";
import { asInteger } from "../../../host/tcg/values.js";
import { CellBlock, Parameter } from "../../../tcg/spec/parameters.js";
import { named } from "../../../tcg/spec/tokens.js";
import { descriptorOf } from "../../../tcg/spec/uid.js";
import { Ace, Method, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { byteRange } from "../../fixture/actor.js";
import { ANY_FAILURE, expectEqual } from "../../fixture/verdict.js";
import { USER1, writeChunk } from "../steps.js";
import { expectGranularity, expectLargestTransfer, sizeOf } from "./byte-steps.js";

export const dataStoreCases = group("opal/datastore", "tcg");
const { check, choice } = dataStoreCases;

const { DataStore } = Table;

check("write-read", "Opal 4.3.8.1", "bytes read back, at both ends of the table", async (t) => {
  const admin = await t.activate();
  const size = await admin.chunkSize(DataStore);
  const end = (Math.floor((await sizeOf(admin, DataStore)) / size) - 1) * size;
  const [first, last] = [await writeChunk(admin, DataStore, 0), await writeChunk(admin, DataStore, end)];
  if (t.has("powerCycle")) await t.powerCycle();
  await admin.expectBytes(DataStore, 0, first);
  await admin.expectBytes(DataStore, end, last);
});

check("no-where", "Core 5.3.3.7.1.2", "without Where, Set starts at byte 0", async (t) => {
  const admin = await t.activate();
  const bytes = randomBytes(await admin.chunkSize(DataStore));
  await admin.call(DataStore, Method.Set, [named(Parameter.Set.Values, bytes)]);
  await admin.expectBytes(DataStore, 0, bytes);
});

check("smallest", "Opal 5.3.1.1.2", "the smallest write that the granularity allows is stored", async (t) => {
  t.need("opal2");
  const admin = await t.activate();
  const { MandatoryWriteGranularity } = await admin.get(descriptorOf(DataStore));
  const bytes = await writeChunk(admin, DataStore, 0);
  const changed = bytes.subarray(0, asInteger(MandatoryWriteGranularity, "MandatoryWriteGranularity") || 1);
  changed.writeUInt8(changed.readUInt8() ^ 0xff);
  await admin.writeBytes(DataStore, 0, changed);
  await admin.expectBytes(DataStore, 0, bytes);
});

check("granularity", "Opal 5.3.1.1.2", "MandatoryWriteGranularity is what the drive enforces", async (t) => {
  await expectGranularity(await t.activate(), DataStore);
});

check(
  "largest",
  "Opal 4.1.1.1, Core 5.2.2.4.1",
  "a write and a read may be as large as the properties allow",
  async (t) => {
    await expectLargestTransfer(t, DataStore);
  },
);

check("bounds", "Core 5.3.3.6.3, 5.3.3.7.4", "nothing is read or written beyond the end", async (t) => {
  const admin = await t.activate();
  const size = await sizeOf(admin, DataStore);
  await admin.call(DataStore, Method.Get, [byteRange(size - 1, 2)], ANY_FAILURE);
  await admin.call(DataStore, Method.Get, [byteRange(2, 0)], ANY_FAILURE);
  await writeChunk(admin, DataStore, size, ANY_FAILURE);
  const chunk = await admin.chunkSize(DataStore);
  await admin.writeBytes(DataStore, size - (size % chunk) - chunk, Buffer.alloc(2 * chunk), ANY_FAILURE);
});

check("no-columns", "Core 5.3.3.6.3, 5.3.3.7.4", "a byte table has no columns", async (t) => {
  const admin = await t.activate();
  const cellBlock = [...byteRange(0, 1), named(CellBlock.startColumn, 0), named(CellBlock.endColumn, 0)];
  await admin.call(DataStore, Method.Get, [cellBlock], ANY_FAILURE);
  await admin.call(DataStore, Method.Set, [named(Parameter.Set.Values, [named(0, 1)])], ANY_FAILURE);
});

check("access", "Opal 4.3.8.1, Core 5.3.4.2.2", "reading and writing are granted apart", async (t) => {
  const admin = await t.activate();
  const user = await t.enable(admin, USER1);
  const bytes = await writeChunk(admin, DataStore, 0);
  await user.expectBytes(DataStore, 0, undefined);
  await admin.grant(Ace.dataStoreGet(1), [USER1]);
  await writeChunk(user, DataStore, 0, "NOT_AUTHORIZED");
  await user.expectBytes(DataStore, 0, bytes);
});

check("open-ends", "Core 5.1.4.2.3", "a row that Get leaves out is the first, or the last", async (t) => {
  const admin = await t.activate();
  const size = await sizeOf(admin, DataStore);
  const start = await writeChunk(admin, DataStore, 0);
  const get = async (name: number, row: number) => (await admin.call(DataStore, Method.Get, [[named(name, row)]]))[0];
  expectEqual("rows up to 0", await get(CellBlock.endRow, 0), start.subarray(0, 1));
  const [end] = await admin.call(DataStore, Method.Get, [byteRange(size - 3, 3)]);
  expectEqual("the last three rows", await get(CellBlock.startRow, size - 3), end);
});

check("no-values", "Core 5.3.3.7.2", "Set without Values succeeds, and writes nothing", async (t) => {
  const admin = await t.activate();
  const bytes = await writeChunk(admin, DataStore, 0);
  await admin.call(DataStore, Method.Set);
  await admin.expectBytes(DataStore, 0, bytes);
});

choice("where-beyond", "Core 5.3.3.7.1.2", "not even an empty Set starts at the table's end", async (t) => {
  const admin = await t.activate();
  await admin.writeBytes(DataStore, await sizeOf(admin, DataStore), Buffer.alloc(0), "INVALID_PARAMETER");
});

choice("denied", "Core 5.3.4.2.2", "a Get that no ACE allows succeeds, with an empty result", async (t) => {
  await t.activate();
  expectEqual("the result", await t.anybody.call(DataStore, Method.Get, [byteRange(0, 1)]), []);
});
