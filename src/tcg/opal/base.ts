// What both SPs have from the Base Template (Opal 4.2.1 and 4.3.1).
import { authoritiesIn, expressionFault, expressionOf } from "../engine/access.js";
import { asBytes, asInteger, asUid, given } from "../engine/arguments.js";
import type { Catalog, Invocation, MethodRow } from "../engine/catalog.js";
import { get, getAcl, next, set } from "../engine/table-methods.js";
import { checkParameter, MethodError } from "../error.js";
import { anyOf, decodeBooleanExpr, encodeBooleanExpr } from "../spec/boolean-expr.js";
import { Column, TableKind } from "../spec/columns.js";
import { Parameter } from "../spec/parameters.js";
import type { Value } from "../spec/tokens.js";
import { descriptorOf, makeUid, rowNumber, tableNumber, type Uid } from "../spec/uid.js";
import { Ace, Authority, Method, OnlyRow, Table, Template, THIS_SP } from "../spec/uids.js";
import { lockingOf, withLocking } from "../state.js";
import { addAuthorityTables, EMPTY_PIN, nameCell } from "./authorities.js";

export const ANYBODY = anyOf(Authority.Anybody);
export const ADMINS = anyOf(Authority.Admins);

const { C_PIN } = Column;
export const ALL_BUT_PIN = [C_PIN.UID, C_PIN.CharSet, C_PIN.TryLimit, C_PIN.Tries, C_PIN.Persistence];

const TEMPLATE_VERSION = Buffer.from([0, 0, 0, 2]);
/** As many as always fit in a reply. */
const MAX_RANDOM_BYTES = 1024;

const authenticate: MethodRow = {
  required: ["Authority"],
  optional: Parameter.Authenticate,
  run: async ({ caller, args }) => [
    await caller.authenticate(asUid(args.Authority, "Authority"), given(args, "Proof", asBytes) ?? EMPTY_PIN),
  ],
};

const random: MethodRow = {
  required: ["Count"],
  run: (call) => [call.random(asInteger(call.args.Count, "Count", MAX_RANDOM_BYTES))],
};

function setExpression(call: Invocation, value: Value): void {
  const expression = decodeBooleanExpr(value);
  checkParameter(expression !== undefined, "BooleanExpr is not a list of authorities and operators (Core 5.1.3.3)");
  const fault = expressionFault(call.sp, expression);
  if (fault) throw new MethodError("INVALID_PARAMETER", fault);
  const user = Ace.userSetPin.indexOf(call.object);
  if (user !== undefined) {
    // Anyone else could take over the user's keys without holding them.
    const named = new Set(authoritiesIn(expression));
    named.delete(Authority.user(user));
    const supported = named.size === 1 && named.has(Authority.Admins);
    checkParameter(supported, `this ACE takes "Admins" or "Admins OR User${user}" (Opal 4.3.1.7)`);
  }
  call.state = withLocking(call.state, { aces: { ...lockingOf(call.state).aces, [call.object]: expression } });
}

/** `kind` names both the SP and its own template. */
export function addBaseTemplate(sp: Catalog, kind: "Admin" | "Locking"): void {
  sp.fixedTable("SPInfo", { [OnlyRow.SPInfo]: { SPID: sp.uid, Name: Buffer.from(kind), Enabled: true } });

  const templates = (["Base", kind] as const).map((name, index) => [
    makeUid(tableNumber(Table.SPTemplates), index + 1),
    { TemplateID: Template[name], Name: Buffer.from(name), Version: TEMPLATE_VERSION },
  ]);
  sp.fixedTable("SPTemplates", Object.fromEntries(templates));

  sp.table("Table", {
    rows: () => [Table.AccessControl, ...sp.objectTables.keys(), ...sp.byteTables.keys()].map(descriptorOf),
    read(_scene, row) {
      const table = makeUid(rowNumber(row), 0);
      const { size, granularity = 0 } = sp.byteTables.get(table) ?? {};
      return {
        Name: nameCell(table),
        Kind: size === undefined ? TableKind.Object : TableKind.Byte,
        Rows: size ?? sp.objectTables.get(table)?.rows().length,
        MandatoryWriteGranularity: granularity,
        RecommendedAccessGranularity: granularity,
      };
    },
  });

  sp.table("MethodID", { rows: () => [...sp.methods.keys()], read: (_scene, row) => ({ Name: nameCell(row) }) });

  sp.table("ACE", {
    rows: () => [...sp.aces.keys()],
    read: ({ state }, row) => ({
      Name: nameCell(row),
      BooleanExpr: encodeBooleanExpr(expressionOf(sp, state, row)),
      Columns: sp.aces.get(row)?.columns,
    }),
    write(call, { BooleanExpr }) {
      if (BooleanExpr !== undefined) setExpression(call, BooleanExpr);
    },
  });

  addAuthorityTables(sp);
  sp.authorities.set(Authority.Anybody, { enabled: true });
  sp.authorities.set(Authority.Admins, { isClass: true, enabled: true });

  sp.methods.set(Method.Next, next);
  sp.methods.set(Method.GetACL, getAcl);
  sp.methods.set(Method.Get, get);
  sp.methods.set(Method.Set, set);
  sp.methods.set(Method.Authenticate, authenticate);
  sp.methods.set(Method.Random, random);

  sp.ace(Ace.Anybody, ANYBODY);
  sp.ace(Ace.Admin, ADMINS);

  sp.allow(THIS_SP, Method.Authenticate, Ace.Anybody);
  sp.allow(THIS_SP, Method.Random, Ace.Anybody);
  allowNext(sp, Table.Table, Table.SPTemplates, Table.MethodID, Table.ACE, Table.Authority, Table.C_PIN);
  allowGetOnRows(sp, [Table.Table, Table.SPInfo, Table.SPTemplates, Table.MethodID], Ace.Anybody);
}

export function allowNext(sp: Catalog, ...tables: readonly Uid[]): void {
  for (const table of tables) sp.allow(table, Method.Next, Ace.Anybody);
}

/** Also covers the rows that a feature set adds later. */
export function allowGetOnRows(sp: Catalog, tables: readonly Uid[], ...acl: readonly Uid[]): void {
  for (const table of tables) sp.allowOnRows(table, Method.Get, ...acl);
}
