// A call's parameters by name, and their types (Core 3.2.4.1, 5.1.5.11).
import { checkParameter } from "../error.js";
import { isNamed, type Value } from "../spec/tokens.js";
import { type Uid, uidFrom } from "../spec/uid.js";

export interface Signature {
  readonly required?: readonly string[];
  /** Each optional parameter's number. */
  readonly optional?: Readonly<Record<string, number>>;
}

export type Arguments = Readonly<Record<string, Value | undefined>>;

export function readArguments(values: readonly Value[], { required = [], optional = {} }: Signature): Arguments {
  const found: Record<string, Value> = {};
  for (const [position, name] of required.entries()) {
    const value = values[position];
    checkParameter(value !== undefined && !isNamed(value), `${name} is missing (Core 3.2.4.1)`);
    found[name] = value;
  }
  let previous = -1;
  for (const pair of values.slice(required.length)) {
    checkParameter(isNamed(pair), "there are too many parameters without a name (Core 3.2.4.1)");
    const known = Object.entries(optional).find(([, number]) => number === pair.name);
    checkParameter(known !== undefined, "an optional parameter is not one that is supported here (Core 5.1.5.11)");
    const [name, number] = known;
    checkParameter(number > previous, `${name} is repeated or out of order (Core 3.2.4.1)`);
    previous = number;
    found[name] = pair.value;
  }
  return found;
}

function checkType(holds: boolean, name: string, type: string): asserts holds {
  checkParameter(holds, `${name} is not ${type} (Core 5.1.5.11)`);
}

export function asInteger(value: Value | undefined, name: string, most = Number.MAX_SAFE_INTEGER): number {
  checkType(typeof value === "number" && value <= most, name, `an integer of at most ${most}`);
  return value;
}

export function asBoolean(value: Value | undefined, name: string): boolean {
  checkType(value === 0 || value === 1, name, "0 or 1");
  return value === 1;
}

export function asBytes(value: Value | undefined, name: string, most = Number.POSITIVE_INFINITY): Buffer {
  checkType(Buffer.isBuffer(value), name, "bytes");
  checkParameter(value.length <= most, `${name} is longer than ${most} bytes (Core 5.1.5.11)`);
  return value;
}

export function asUid(value: Value | undefined, name: string): Uid {
  const uid = uidFrom(value);
  checkType(uid !== undefined, name, "a UID");
  return uid;
}

export function asList(value: Value | undefined, name: string): Value[] {
  checkType(Array.isArray(value), name, "a list");
  return value;
}

/** A parameter or a cell that may have been left out. */
export function given<Values extends Arguments, T>(
  values: Values,
  name: keyof Values & string,
  as: (value: Value, name: string) => T,
): T | undefined {
  const value = values[name];
  return value === undefined ? undefined : as(value, name);
}
