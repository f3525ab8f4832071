// An ACE's BooleanExpr: authorities and operators in postfix order (Core 5.1.3.3, 5.3.4.3).

import { BooleanOperator } from "./columns.js";
import { type Encodable, isNamed, named, type Value } from "./tokens.js";
import { type Uid, uidFrom } from "./uid.js";
import { HalfUid } from "./uids.js";

/** A number is a `BooleanOperator`. */
export type BooleanExpr = readonly (Uid | number)[];

export function anyOf(...authorities: Uid[]): BooleanExpr {
  return authorities.flatMap((authority, index) => (index === 0 ? [authority] : [authority, BooleanOperator.Or]));
}

export function encodeBooleanExpr(expression: BooleanExpr): Encodable[] {
  return expression.map((term) => named(typeof term === "number" ? HalfUid.BooleanOperator : HalfUid.Authority, term));
}

function decodeTerm(term: Value): Uid | number | undefined {
  if (!isNamed(term) || !Buffer.isBuffer(term.name)) return undefined;
  if (term.name.equals(HalfUid.Authority)) return uidFrom(term.value);
  return term.name.equals(HalfUid.BooleanOperator) && typeof term.value === "number" ? term.value : undefined;
}

/** Undefined unless each element is an authority or an operator. Their order is not checked. */
export function decodeBooleanExpr(value: Value | undefined): BooleanExpr | undefined {
  const terms = Array.isArray(value) ? value.map(decodeTerm) : undefined;
  return terms?.every((term) => term !== undefined) ? terms : undefined;
}
