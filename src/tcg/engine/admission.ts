import { MethodError } from "../error.js";
import type { Call } from "../spec/messages.js";
import { nameOf } from "../spec/names.js";
import type { Uid } from "../spec/uid.js";
import { Method, Table } from "../spec/uids.js";
import type { TcgState } from "../state.js";
import { grantsOf } from "./access.js";
import type { AceRow, Catalog, MethodRow } from "./catalog.js";

interface Admission {
  readonly method: MethodRow;
  readonly grants: readonly AceRow[];
}

/** Access control, which comes before any look at the parameters (Core 5.1.5.2). */
export function admit(sp: Catalog, state: TcgState, call: Call, authenticated: readonly Uid[]): Admission {
  const method = sp.methods.get(call.method);
  if (method && call.method === Method.GetACL && call.object === Table.AccessControl) return { method, grants: [] };
  const acl = sp.acl(call.object, call.method);
  if (!method || !acl) {
    throw new MethodError("NOT_AUTHORIZED", "AccessControl has no row for this object and method (Core 5.1.5.2)");
  }
  const grants = grantsOf(sp, state, acl, authenticated);
  // A byte table that may not be read gives an empty result instead (Core 5.3.4.2.2).
  if (grants.length > 0 || (call.method === Method.Get && sp.byteTables.has(call.object))) return { method, grants };
  throw new MethodError("NOT_AUTHORIZED", `the session satisfies none of ${acl.map(nameOf).join(", ")} (Core 5.1.5.2)`);
}
