import { randomBytes } from "node:crypto";
import { asInteger } from "../../../host/tcg/values.js";
import { CellBlock, Parameter } from "../../../tcg/spec/parameters.js";
import { named } from "../../../tcg/spec/tokens.js";
import { descriptorOf } from "../../../tcg/spec/uid.js";
import { Ace, Method, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { type Actor, byteRange } from "../../fixture/actor.js";
import { ANY_FAILURE } from "../../fixture/verdict.js";
import { USER1, writeChunk } from "../steps.js";

export const dataStoreCases = group("opal/datastore", "tcg");
const { check } = dataStoreCases;

const { DataStore } = Table;

const sizeOf = async (actor: Actor): Promise<number> =>
  asInteger((await actor.get(descriptorOf(DataStore))).Rows, "Rows");

check("write-read", "Opal 4.3.8.1", "bytes read back, at both ends of the table", async (t) => {
  const admin = await t.activate();
  const size = await admin.chunkSize(DataStore);
  const end = (Math.floor((await sizeOf(admin)) / size) - 1) * size;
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

check("granularity", "Opal 5.3.1.1.2", "MandatoryWriteGranularity is what the drive enforces", async (t) => {
  const admin = await t.activate();
  const bytes = await writeChunk(admin, DataStore, 0);
  const isFree = (await admin.get(descriptorOf(DataStore))).MandatoryWriteGranularity === 1;
  const odd = Buffer.from("odd");
  await admin.writeBytes(DataStore, 1, odd, isFree ? "SUCCESS" : "INVALID_PARAMETER");
  if (isFree) odd.copy(bytes, 1);
  await admin.expectBytes(DataStore, 0, bytes);
});

check("bounds", "Core 5.3.3.6.3, 5.3.3.7.4", "nothing is read or written beyond the end", async (t) => {
  const admin = await t.activate();
  const size = await sizeOf(admin);
  await admin.call(DataStore, Method.Get, [byteRange(size - 1, 2)], ANY_FAILURE);
  await writeChunk(admin, DataStore, size, ANY_FAILURE);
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
