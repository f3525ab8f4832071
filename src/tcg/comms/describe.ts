// A call's arguments for people. Bytes are never shown, since a PIN may have been put anywhere.
import { decodeBooleanExpr } from "../spec/boolean-expr.js";
import { BooleanOperator, columnName } from "../spec/columns.js";
import type { Call } from "../spec/messages.js";
import { nameOf } from "../spec/names.js";
import { CellBlock, Parameter } from "../spec/parameters.js";
import { isNamed, type Named, type Value } from "../spec/tokens.js";
import { uidBytes, uidFrom } from "../spec/uid.js";
import { Method } from "../spec/uids.js";

const MOST_ITEMS_SHOWN = 24;
const SECRET_NAMES = /PIN$|Challenge|Proof|^Key$/;
const HIDDEN = "<hidden>";

type Namer = (number: number) => string | undefined;

function namesIn(numbers: Readonly<Record<string, number>> | undefined): Namer {
  return (number) => Object.entries(numbers ?? {}).find(([, known]) => known === number)?.[0];
}

function showBytes(bytes: Buffer): string {
  const uid = uidFrom(bytes);
  return uid !== undefined && nameOf(uid) !== uid ? nameOf(uid) : `${bytes.length} bytes`;
}

function showPair({ name, value }: Named, namer: Namer): string {
  const label = typeof name === "number" ? namer(name) : undefined;
  // Without a known name, even a number could be a PIN.
  if (label === undefined) return `${Buffer.isBuffer(name) ? "?" : name} = ${HIDDEN}`;
  return `${label} = ${SECRET_NAMES.test(label) ? HIDDEN : show(value)}`;
}

function showItems(items: readonly Value[], namer: Namer = () => undefined): string {
  const shown = items.slice(0, MOST_ITEMS_SHOWN).map((item) => (isNamed(item) ? showPair(item, namer) : show(item)));
  return [...shown, ...(items.length > MOST_ITEMS_SHOWN ? [`${items.length - MOST_ITEMS_SHOWN} more`] : [])].join(", ");
}

function show(value: Value): string {
  if (Buffer.isBuffer(value)) return showBytes(value);
  if (typeof value !== "object") return String(value);
  const expression = decodeBooleanExpr(value)?.slice(0, MOST_ITEMS_SHOWN);
  const showTerm = (term: NonNullable<typeof expression>[number]): string =>
    typeof term === "string" ? showBytes(uidBytes(term)) : (namesIn(BooleanOperator)(term)?.toUpperCase() ?? "?");
  if (expression) return `[${expression.map(showTerm).join(" ")}]`;
  return `[${showItems(Array.isArray(value) ? value : [value])}]`;
}

function optionalOf({ values }: Call, number: number): Value | undefined {
  return values.filter(isNamed).find(({ name }) => name === number)?.value;
}

function showAssign(call: Call): string | undefined {
  const [nsid] = call.values;
  if (!Buffer.isBuffer(nsid) || nsid.length !== 4) return undefined;
  const [start, length] = Object.values(Parameter.Assign).map((number) => optionalOf(call, number));
  const bounds = start === undefined && length === undefined ? "" : `, ${show(start ?? 0)}+${show(length ?? 0)}`;
  return `ns ${nsid.readUInt32BE()}${bounds}`;
}

function showProperties({ values }: Call): string {
  const [offer] = values;
  const count = isNamed(offer) && Array.isArray(offer.value) ? offer.value.length : 0;
  return count === 0 ? "" : `${count} host properties`;
}

/** The calls that read better in a form of their own, if they are well made. */
function showSpecially(call: Call): string | undefined {
  const { object, method, values } = call;
  if (method === Method.Assign) return showAssign(call);
  if (method === Method.Properties) return showProperties(call);
  if (values.length !== 1) return undefined;
  if (method === Method.Get && Array.isArray(values[0])) return showItems(values[0], namesIn(CellBlock));
  const cells = method === Method.Set ? optionalOf(call, Parameter.Set.Values) : undefined;
  return Array.isArray(cells) ? showItems(cells, (column) => columnName(object, column)) : undefined;
}

export function describeArguments(call: Call): string {
  const signatures: Readonly<Record<string, Readonly<Record<string, number>>>> = Parameter;
  return showSpecially(call) ?? showItems(call.values, namesIn(signatures[nameOf(call.method)]));
}
