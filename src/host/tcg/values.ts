// Reads what a drive returned as the type that it should have.
import { isNamed, type Value } from "../../tcg/spec/tokens.js";
import { type Uid, uidFrom } from "../../tcg/spec/uid.js";
import { ProtocolError } from "../errors.js";

function unexpected(what: string, value: Value | undefined, type: string): ProtocolError {
  return new ProtocolError(value === undefined ? `the drive left out ${what}` : `the drive's ${what} is not ${type}`);
}

/** Past 2^53 it rounds. */
export function asInteger(value: Value | undefined, what: string): number {
  if (typeof value !== "number" && typeof value !== "bigint") throw unexpected(what, value, "an integer");
  return Number(value);
}

export function asBoolean(value: Value | undefined, what: string): boolean {
  if (value !== 0 && value !== 1) throw unexpected(what, value, "a boolean");
  return value === 1;
}

export function asBytes(value: Value | undefined, what: string): Buffer {
  if (!Buffer.isBuffer(value)) throw unexpected(what, value, "a byte string");
  return value;
}

export function asList(value: Value | undefined, what: string): Value[] {
  if (!Array.isArray(value)) throw unexpected(what, value, "a list");
  return value;
}

export function asUid(value: Value | undefined, what: string): Uid {
  const uid = uidFrom(value);
  if (uid === undefined) throw unexpected(what, value, "a UID");
  return uid;
}

/** The values that are named by a number: a row's cells, or optional results. */
export function byNumber(values: readonly Value[]): Map<number, Value> {
  return new Map(
    values.filter(isNamed).flatMap(({ name, value }) => (typeof name === "number" ? [[name, value]] : [])),
  );
}
