// Get, Set, Next and GetACL, on any table (Core 5.3.3).
import { checkParameter, MethodError } from "../error.js";
import { CellBlock, Parameter } from "../spec/parameters.js";
import { type Encodable, isNamed, named, type Value } from "../spec/tokens.js";
import { tableOf } from "../spec/uid.js";
import { covers } from "./access.js";
import { type Arguments, asBytes, asInteger, asList, asUid, given, readArguments } from "./arguments.js";
import type { ByteTable, Invocation, MethodRow, ObjectTable } from "./catalog.js";

/** An object has an AccessControl row only if its table exists. */
function objectTableOf({ sp, object }: Invocation): ObjectTable {
  return sp.objectTables.get(tableOf(object)) as ObjectTable;
}

function cellBlock({ args }: Invocation, optional: Readonly<Record<string, number>>): Arguments {
  return readArguments(asList(args.Cellblock, "Cellblock"), { optional });
}

async function getBytes(call: Invocation, { file, size }: ByteTable): Promise<Encodable[]> {
  // Core 5.3.4.2.2
  if (call.grants.length === 0) return [];
  const block = cellBlock(call, { startRow: CellBlock.startRow, endRow: CellBlock.endRow });
  const first = given(block, "startRow", asInteger) ?? 0;
  const last = given(block, "endRow", asInteger) ?? size - 1;
  checkParameter(first <= last && last < size, `the rows do not lie within the table's ${size} bytes (Core 5.3.3.6.3)`);
  const { mostBytes } = call.caller;
  if (last - first >= mostBytes) {
    throw new MethodError("RESPONSE_OVERFLOW", `the host takes tokens of at most ${mostBytes} bytes (Opal 3.3.1)`);
  }
  return [await call.caller.readBytes(file, first, last - first + 1)];
}

function getCells(call: Invocation): Encodable[] {
  const { columns, read } = objectTableOf(call);
  const [, lastColumn = 0] = columns.at(-1) ?? [];
  const block = cellBlock(call, { startColumn: CellBlock.startColumn, endColumn: CellBlock.endColumn });
  const first = given(block, "startColumn", asInteger) ?? 0;
  const last = given(block, "endColumn", asInteger) ?? lastColumn;
  checkParameter(first <= last && last <= lastColumn, `the table's columns end at ${lastColumn} (Core 5.3.3.6.3)`);
  const cells: ReturnType<typeof read> = { UID: call.object, ...read(call, call.object) };
  const shown = columns.flatMap(([name, column]) => {
    const value = cells[name];
    const readable = column >= first && column <= last && call.grants.some((ace) => covers(ace, column));
    return readable && value !== undefined ? [named(column, value)] : [];
  });
  return [shown];
}

export const get: MethodRow = {
  required: ["Cellblock"],
  run(call) {
    const bytes = call.sp.byteTables.get(call.object);
    return bytes ? getBytes(call, bytes) : getCells(call);
  },
};

function setBytes({ args, byteEdits }: Invocation, { file, size, granularity }: ByteTable): void {
  const offset = given(args, "Where", asInteger) ?? 0;
  const bytes = given(args, "Values", asBytes) ?? Buffer.alloc(0);
  const fits = offset < size && offset + bytes.length <= size;
  checkParameter(fits, `the bytes do not lie within the table's ${size} (Core 5.3.3.7.4)`);
  const isAligned = offset % granularity === 0 && bytes.length % granularity === 0;
  checkParameter(isAligned, `the offset and the length must be multiples of ${granularity} (Opal 5.3.1.1.2)`);
  if (bytes.length > 0) byteEdits.push({ file, write: { offset, bytes: Buffer.from(bytes) } });
}

async function setCells(call: Invocation): Promise<void> {
  const { columns, write } = objectTableOf(call);
  checkParameter(call.args.Where === undefined, "Set on an object takes no Where (Core 5.3.3.7.1)");
  const cells: Record<string, Value> = {};
  for (const cell of given(call.args, "Values", asList) ?? []) {
    checkParameter(isNamed(cell), "Values holds something other than named cells (Core 5.3.3.7.2)");
    const [name] = columns.find(([, column]) => column === cell.name) ?? [];
    checkParameter(name !== undefined, "a column is not one of the table's (Core 5.1.5.11)");
    checkParameter(cells[name] === undefined, `${name} is given twice (Core 5.3.4.2.6)`);
    cells[name] = cell.value;
  }
  for (const [name, column] of columns) {
    if (cells[name] === undefined || call.grants.some((ace) => covers(ace, column))) continue;
    throw new MethodError("NOT_AUTHORIZED", `no ACE lets this session set ${name} (Core 5.3.4.2.6)`);
  }
  await write?.(call, cells);
}

export const set: MethodRow = {
  optional: Parameter.Set,
  changes: "tables",
  async run(call) {
    const bytes = call.sp.byteTables.get(call.object);
    if (bytes) setBytes(call, bytes);
    else await setCells(call);
  },
};

export const next: MethodRow = {
  optional: Parameter.Next,
  run(call) {
    const rows = objectTableOf(call).rows().toSorted();
    const where = given(call.args, "Where", asUid);
    const first = where === undefined ? 0 : rows.indexOf(where) + 1;
    checkParameter(where === undefined || first > 0, "Where is no row of this table (Core 5.3.3.8.4)");
    return [rows.slice(first, first + (given(call.args, "Count", asInteger) ?? rows.length))];
  },
};

/** Every row's GetACLACL is ACE_Anybody (Opal Tables 17 and 29). */
export const getAcl: MethodRow = {
  required: ["InvokingID", "MethodID"],
  run({ sp, args }) {
    const object = asUid(args.InvokingID, "InvokingID");
    const method = asUid(args.MethodID, "MethodID");
    const acl = sp.acl(object, method);
    if (acl) return [acl];
    throw new MethodError("NOT_AUTHORIZED", "AccessControl has no row for that object and method (Core 5.1.5.2)");
  },
};
