import { describeValue } from "../../host/tcg/describe.js";
import { isOfAdminSp, resolveAuthority, resolveNumber, resolveUid } from "../../host/tcg/names.js";
import type { OpalSession } from "../../host/tcg/opal-session.js";
import type { Login, TcgInput, TcgValue } from "../../host/tcg/types.js";
import { UserError } from "../../support/errors.js";
import { formatSize } from "../../support/size.js";
import { formatTable } from "../../support/text.js";
import { BooleanOperator, Column, columnsOf } from "../../tcg/spec/columns.js";
import { nameOf } from "../../tcg/spec/names.js";
import type { Value } from "../../tcg/spec/tokens.js";
import { makeUid, rowNumber, tableOf, type Uid } from "../../tcg/spec/uid.js";
import { Authority, CPin, dataStoreTable, HalfUid, Method, OnlyRow, rangeKey, Table } from "../../tcg/spec/uids.js";
import { UsageError } from "../options.js";
import { printJson } from "../output.js";
import type { CommonFlags, Invocation } from "./invocation.js";
import { readTable, readTableImage, writeTable } from "./transfer.js";
import { parseValue, splitName } from "./value-syntax.js";

interface Flags extends CommonFlags {
  readonly sp?: Login["sp"];
}

const ADMIN_SP_ONLY: readonly Uid[] = [
  Table.SP,
  Table.TPerInfo,
  Table.Template,
  Table.DataRemovalMechanism,
  CPin.SID,
  CPin.MSID,
];
const { GenKey, Erase, Revert, RevertSP, Reactivate, Assign, Deassign } = Method;
const MAY_ERASE: readonly Uid[] = [GenKey, Erase, Revert, RevertSP, Reactivate, Assign, Deassign];
const OPERATORS = new Map(Object.entries(BooleanOperator).map(([name, code]) => [name.toUpperCase(), code]));

export async function get(run: Invocation, name: string, flags: Flags): Promise<void> {
  const uid = resolveRow(name);
  if (uid === Table.AccessControl)
    throw new UserError('AccessControl is read with "call AccessControl GetACL OBJECT METHOD"');
  if (uid === Table.MBR || dataStoreTable.indexOf(uid) !== undefined) {
    throw new UserError(`${nameOf(uid)} is a byte table; use the verb "read-bytes"`);
  }
  const isTable = uid === tableOf(uid);
  const rows = await run.session(
    async (session) => {
      if (!isTable) return [{ object: nameOf(uid), cells: await session.get(uid) }];
      const found = [];
      for (const object of await rowsOf(session, uid)) {
        found.push({ object, cells: (await run.ifAllowed(session.get(object))) ?? {} });
      }
      return found;
    },
    await loginFor(run, uid, flags),
  );
  const json = rows.map(({ object, cells }) => ({
    object,
    cells: Object.fromEntries(Object.entries(cells).map(([column, value]) => [column, toJson(value)])),
  }));
  const text = rows.map(({ object, cells }) => {
    const lines = Object.entries(cells).map(([column, value]) => [`  ${column}`, describeValue(value as Value)]);
    return `${object}\n${formatTable(lines) || "  (no column that this authority may read)"}`;
  });
  run.report({ rows: json }, text.join("\n"));
}

export async function set(run: Invocation, name: string, pairs: string[], flags: Flags): Promise<void> {
  const uid = resolveRow(name);
  const cells: Record<number, TcgInput> = {};
  for (const pair of pairs) {
    const [column, text] = splitName(pair);
    if (column === undefined) throw new UsageError("write each cell as column=value");
    const number = resolveNumber(column, columnsOf(uid), `column of ${nameOf(uid)}`);
    const isExpression = tableOf(uid) === Table.ACE && number === Column.ACE.BooleanExpr;
    cells[number] = isExpression ? toBooleanExpr(parseValue(text)) : parseValue(text);
  }
  if (tableOf(uid) === Table.Locking && (Column.Locking.RangeStart in cells || Column.Locking.RangeLength in cells)) {
    await run.confirm(`this erases the blocks that enter or leave ${nameOf(uid)}`);
  }
  await run.session((session) => session.set(uid, cells), await loginFor(run, uid, flags));
  run.report({ object: nameOf(uid) }, `${nameOf(uid)} is set`);
}

export async function call(run: Invocation, name: string, method: string, rest: string[], flags: Flags): Promise<void> {
  const uid = resolveUid(name);
  const methodUid = resolveUid(method, "method", Table.MethodID);
  const required: TcgInput[] = [];
  const optional: Record<string, TcgInput> = {};
  for (const [parameter, text] of rest.map(splitName)) {
    if (parameter === undefined) required.push(parseValue(text));
    else optional[parameter] = parseValue(text);
  }
  const unknown = nameOf(methodUid) === methodUid;
  if (unknown || MAY_ERASE.includes(methodUid) || (methodUid === Method.Set && tableOf(uid) === Table.Locking)) {
    await run.confirm(`${nameOf(uid)}.${nameOf(methodUid)} may erase data`);
  }
  const login = await loginFor(run, uid, flags);
  const results = await run.session((session) => session.call(uid, methodUid, required, optional), login);
  run.report(
    { results: toJson(results) },
    results.map((value) => describeValue(value as Value, Infinity)).join("\n") || "SUCCESS",
  );
}

export async function readBytes(
  run: Invocation,
  table: string,
  flags: Flags & { offset: number; length?: number },
): Promise<void> {
  const login = await loginFor(run, resolveUid(table, "table"), flags);
  const bytes = await readTable(run, login, table, flags.offset, flags.length);
  if (flags.json) printJson({ data: toJson(bytes) });
  else if (process.stdout.isTTY) process.stdout.write(bytes.toString("hex").replace(/.{1,64}/g, "$&\n"));
  else process.stdout.write(bytes);
}

export async function writeBytes(
  run: Invocation,
  table: string,
  file: string,
  flags: Flags & { offset: number },
): Promise<void> {
  const uid = resolveUid(table, "table");
  const bytes = await readTableImage(file);
  await writeTable(run, await loginFor(run, uid, flags), "Writing", bytes, (session, from, onProgress) =>
    session.writeBytes(uid, flags.offset + from, bytes.subarray(from), onProgress),
  );
  run.report({ bytes: bytes.length }, `${nameOf(uid)} holds the file's ${formatSize(bytes.length)}`);
}

/** A table that has one row stands for it. */
function resolveRow(name: string): Uid {
  const uid = resolveUid(name);
  const { SPInfo, TPerInfo, LockingInfo, MBRControl, DataRemovalMechanism } = OnlyRow;
  return [SPInfo, TPerInfo, LockingInfo, MBRControl, DataRemovalMechanism].find((row) => tableOf(row) === uid) ?? uid;
}

/** Opal has no Next on the table of keys, but each range has one of its own number. */
async function rowsOf(session: OpalSession, table: Uid): Promise<string[]> {
  if (table !== Table.K_AES_256) return session.rows(table);
  return (await session.rows(Table.Locking)).map((_, range) => nameOf(rangeKey(range)));
}

function loginFor(run: Invocation, object: Uid, flags: Flags): Promise<Login> {
  const owner = tableOf(object) === Table.C_PIN ? makeUid(9, rowNumber(object)) : object;
  const ofAdminSp =
    ADMIN_SP_ONLY.includes(object) ||
    ADMIN_SP_ONLY.includes(tableOf(object)) ||
    isOfAdminSp(owner) ||
    isOfAdminSp(flags.as === undefined ? Authority.Anybody : resolveAuthority(flags.as));
  const sp = flags.sp ?? (ofAdminSp ? "admin" : "locking");
  return run.login(sp === "admin" ? "SID" : "Admin1", sp);
}

/** Takes the postfix list that `get` shows. */
function toBooleanExpr(terms: TcgInput): TcgInput {
  return [terms].flat().map((term: TcgInput) => {
    if (typeof term !== "string") return term;
    const operator = OPERATORS.get(term.toUpperCase());
    if (operator !== undefined) return { name: HalfUid.BooleanOperator, value: operator };
    return { name: HalfUid.Authority, value: resolveAuthority(term) };
  });
}

/** Bytes become hex digits, and an integer too large for JSON's numbers becomes `{ integer }`. */
function toJson(value: TcgValue): unknown {
  if (typeof value === "number") return value;
  if (typeof value === "bigint") return { integer: String(value) };
  if (Buffer.isBuffer(value)) return value.toString("hex");
  return "name" in value ? { name: toJson(value.name), value: toJson(value.value) } : value.map(toJson);
}
