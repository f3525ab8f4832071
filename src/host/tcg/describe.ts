// Tokens as text for people. It is safe for a terminal, and PINs are left out.
import { errorMessage } from "../../support/errors.js";
import { hex } from "../../support/text.js";
import { decodeBooleanExpr } from "../../tcg/spec/boolean-expr.js";
import { BooleanOperator, Column, columnName } from "../../tcg/spec/columns.js";
import { type Call, decodeMessages, type Message } from "../../tcg/spec/messages.js";
import { nameOf } from "../../tcg/spec/names.js";
import { CellBlock, Parameter } from "../../tcg/spec/parameters.js";
import { methodStatusName } from "../../tcg/spec/status.js";
import { isNamed, type Value } from "../../tcg/spec/tokens.js";
import { tableOf, type Uid, uidFrom } from "../../tcg/spec/uid.js";
import { Method, Table } from "../../tcg/spec/uids.js";
import { parametersOf } from "./names.js";

const MAX_BYTES_SHOWN = 48;
const HIDDEN = "(hidden)";
const SECRET_PARAMETERS = new Set(["HostChallenge", "Proof", "Admin1PIN"]);

/** A UID by name, text in quotes, and other bytes in hex. */
export function describeValue(value: Value, maxBytes = MAX_BYTES_SHOWN): string {
  if (Buffer.isBuffer(value)) return describeBytes(value, maxBytes);
  if (isNamed(value)) return `${describeValue(value.name)}=${describeValue(value.value, maxBytes)}`;
  // Sixteen digits would read back as a UID.
  if (!Array.isArray(value)) return String(value).length === 16 ? `0x${hex(value)}` : String(value);
  const terms = decodeBooleanExpr(value)?.map((term) =>
    typeof term === "number" ? (keyOf(BooleanOperator, term)?.toUpperCase() ?? term) : nameOf(term),
  );
  return `[${(terms ?? value.map((item) => describeValue(item, maxBytes))).join(", ")}]`;
}

/** A packet's tokens, such as `Locking.Assign(hex:00000001, RangeStart=15)` or `[] INVALID_PARAMETER`. */
export function describeTokens(tokens: Buffer): string {
  try {
    return decodeMessages(tokens).map(describeMessage).join("; ");
  } catch (error) {
    return `${tokens.length} bytes of malformed tokens (${errorMessage(error)})`;
  }
}

function describeBytes(bytes: Buffer, maxBytes: number): string {
  const uid = uidFrom(bytes);
  if (uid !== undefined && nameOf(uid) !== uid) return nameOf(uid);
  if (bytes.length > maxBytes) return `(${bytes.length} bytes)`;
  const text = bytes.toString("latin1");
  return /^[ -~]*$/.test(text) ? JSON.stringify(text) : `hex:${bytes.toString("hex")}`;
}

function describeMessage(message: Message): string {
  switch (message.kind) {
    case "call": {
      const call = `${nameOf(message.object)}.${nameOf(message.method)}(${describeArguments(message)})`;
      return message.status === 0 ? call : `${call} ${methodStatusName(message.status)}`;
    }
    case "result":
      return `${describeValue([...message.values])} ${methodStatusName(message.status)}`;
    case "end-session":
      return message.kind;
    default:
      return `${message.kind} ${message.status}`;
  }
}

function describeArguments({ object, method, values }: Call): string {
  const describe = (value: Value): string => {
    if (method === Method.Get && Array.isArray(value)) return describeNamed(value, (name) => keyOf(CellBlock, name));
    if (!isNamed(value) || typeof value.name !== "number") return describeValue(value);
    if (method === Method.Set && value.name === Parameter.Set.Values) return describeCells(object, value.value);
    return describeNamed([value], (name) => keyOf(parametersOf(method), name));
  };
  return values.map(describe).join(", ");
}

function describeCells(object: Uid, cells: Value): string {
  if (!Array.isArray(cells)) return describeValue(cells);
  const isPin = (cell: Value): boolean =>
    tableOf(object) === Table.C_PIN && isNamed(cell) && cell.name === Column.C_PIN.PIN;
  const describe = (cell: Value): string =>
    isPin(cell) ? `PIN=${HIDDEN}` : describeNamed([cell], (column) => columnName(object, column));
  return cells.map(describe).join(", ");
}

function describeNamed(values: readonly Value[], nameFor: (number: number) => string | undefined): string {
  const describe = (value: Value): string => {
    const name = isNamed(value) && typeof value.name === "number" ? nameFor(value.name) : undefined;
    if (name === undefined || !isNamed(value)) return describeValue(value);
    return `${name}=${SECRET_PARAMETERS.has(name) ? HIDDEN : describeValue(value.value)}`;
  };
  return values.map(describe).join(", ");
}

function keyOf(numbers: Readonly<Record<string, number>>, wanted: number): string | undefined {
  return Object.keys(numbers).find((key) => numbers[key] === wanted);
}
