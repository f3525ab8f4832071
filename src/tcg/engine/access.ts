// Who satisfies an ACE (Core 5.3.4.3). Its only operator is OR, which is all that Opal 4.3.1.4 asks for.
import type { BooleanExpr } from "../spec/boolean-expr.js";
import { BooleanOperator } from "../spec/columns.js";
import type { Uid } from "../spec/uid.js";
import { Authority } from "../spec/uids.js";
import type { TcgState } from "../state.js";
import type { AceRow, Catalog } from "./catalog.js";

/** 64 authorities and their operators. */
const MAX_TERMS = 127;

export function expressionOf(sp: Catalog, state: TcgState, ace: Uid): BooleanExpr {
  const personalized = sp.isLockingSp ? state.locking?.aces[ace] : undefined;
  return personalized ?? sp.aces.get(ace)?.expression ?? [];
}

export function authoritiesIn(expression: BooleanExpr): Uid[] {
  return expression.filter((term) => typeof term === "string");
}

/** Why the SP cannot take this BooleanExpr, if so. An empty one admits nobody (Core 5.3.4.3.3). */
export function expressionFault(sp: Catalog, expression: BooleanExpr): string | undefined {
  if (expression.length > MAX_TERMS) return `a BooleanExpr holds at most ${MAX_TERMS} elements (Opal 4.3.1.4)`;
  let operands = 0;
  for (const term of expression) {
    if (typeof term === "string" && !sp.authorities.has(term)) return "a UID is no authority of this SP (Core 5.1.3.3)";
    if (typeof term === "number" && term !== BooleanOperator.Or) return "OR is the only operator (Opal 4.3.1.4)";
    operands += typeof term === "string" ? 1 : -1;
    if (operands < 1) return "an operator lacks an operand (Core 5.3.4.3.2)";
  }
  return operands > 1 ? "an operator is missing (Core 5.3.4.3.2)" : undefined;
}

export function isEnabled(sp: Catalog, state: TcgState, authority: Uid): boolean {
  return state.authorities[authority]?.enabled ?? sp.authorities.get(authority)?.enabled ?? false;
}

/** The ACEs of an ACL that these authorities satisfy, by themselves, by their classes or as Anybody (Core 5.3.4.1.2). */
export function grantsOf(sp: Catalog, state: TcgState, acl: readonly Uid[], authenticated: readonly Uid[]): AceRow[] {
  const classes = authenticated.flatMap((authority) => sp.authorities.get(authority)?.memberOf ?? []);
  const present = [Authority.Anybody, ...authenticated, ...classes];
  return acl
    .filter((ace) => authoritiesIn(expressionOf(sp, state, ace)).some((authority) => present.includes(authority)))
    .flatMap((ace) => sp.aces.get(ace) ?? []);
}

export function covers({ columns }: AceRow, column: number): boolean {
  return columns.length === 0 || columns.includes(column);
}
