// Picks out calls by the names of their object and method, as an injected fault does.
import { nearest, printable } from "../../support/text.js";
import { nameOf, sampleNames, uidNamed } from "./names.js";
import { tableOf, type Uid } from "./uid.js";
import { dataStoreTable, Method, NULL_UID, SESSION_MANAGER, Table, THIS_SP } from "./uids.js";

/** Each is a name in any letter case or sixteen hex digits. "any", or leaving it out, matches all. */
export interface CallPattern {
  readonly object?: string | undefined;
  readonly method?: string | undefined;
}

/** As `nameOf` gives them. */
export interface CallNames {
  readonly object: string;
  readonly method: string;
}

type Invokers = readonly [described: string, accepts: (object: Uid) => boolean];

const only = (uid: Uid): Invokers => [nameOf(uid), (object) => object === uid];
const rowsOf = (...tables: readonly Uid[]): Invokers => [
  `a row of ${tables.map(nameOf).join(" or ")}`,
  (object) => tables.includes(tableOf(object)),
];
const isByteTable = (object: Uid): boolean => object === Table.MBR || dataStoreTable.indexOf(object) !== undefined;
const TABLE_OR_ROW: Invokers = ["a table or a row", (object) => tableOf(object) !== NULL_UID];

/** What hosts invoke each method on. The TPer alone calls those that are missing. */
const INVOKED_ON: ReadonlyMap<Uid, Invokers> = new Map([
  [Method.Properties, only(SESSION_MANAGER)],
  [Method.StartSession, only(SESSION_MANAGER)],
  [Method.Get, TABLE_OR_ROW],
  [Method.Set, TABLE_OR_ROW],
  [Method.Next, ["a table of rows", (object) => object === tableOf(object) && !isByteTable(object)]],
  [Method.GetACL, only(Table.AccessControl)],
  [Method.GenKey, rowsOf(Table.K_AES_256, Table.K_AES_128)],
  [Method.Authenticate, only(THIS_SP)],
  [Method.Random, only(THIS_SP)],
  [Method.RevertSP, only(THIS_SP)],
  [Method.Reactivate, only(THIS_SP)],
  [Method.Revert, rowsOf(Table.SP)],
  [Method.Activate, rowsOf(Table.SP)],
  [Method.Erase, rowsOf(Table.Locking)],
  [Method.Assign, only(Table.Locking)],
  [Method.Deassign, only(Table.Locking)],
]);

function isWildcard(name: string | undefined): name is undefined {
  return name === undefined || name.toLowerCase() === "any";
}

/** A table's name matches the table and each of its rows. */
export function matchesCall(pattern: CallPattern, call: CallNames): boolean {
  if (!isWildcard(pattern.method) && uidNamed(pattern.method) !== uidNamed(call.method)) return false;
  if (isWildcard(pattern.object)) return true;
  const [wanted, object] = [uidNamed(pattern.object), uidNamed(call.object) as Uid];
  return wanted === object || (wanted !== NULL_UID && wanted === tableOf(object));
}

function unknown(kind: string, name: string, known: readonly string[]): string {
  const near = nearest(name, known);
  return printable(`no TCG ${kind} is named "${name}"${near === undefined ? "" : `; did you mean "${near}"?`}`);
}

/** Why no call that a host makes can match, if so. */
export function whyNeverMatched({ object, method }: CallPattern): string | undefined {
  const objectUid = isWildcard(object) ? undefined : uidNamed(object);
  if (!isWildcard(object) && objectUid === undefined) return unknown("object or table", object, sampleNames());
  if (isWildcard(method)) return undefined;
  const methodUid = uidNamed(method);
  if (methodUid === undefined) return unknown("method", method, [...INVOKED_ON.keys()].map(nameOf));
  // A method that has no name here is a vendor's, and may be invoked on anything.
  if (nameOf(methodUid) === methodUid) return undefined;
  const [described, accepts] = INVOKED_ON.get(methodUid) ?? [];
  if (!accepts) return `${nameOf(methodUid)} is no method that a host invokes`;
  if (objectUid === undefined || accepts(objectUid)) return undefined;
  return `${nameOf(methodUid)} is invoked on ${described}, never on ${nameOf(objectUid)}`;
}
