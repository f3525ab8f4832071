// How values are written on the command line. It reads what `describeValue` prints.
import type { TcgInput } from "../../host/tcg/types.js";
import { MAX_DEPTH, MAX_INTEGER } from "../../tcg/spec/tokens.js";
import { UsageError } from "../options.js";

const PIECE = /"(?:[^"\\]|\\.)*"|[[\],=]|[^\s[\],="]+|"/g;

/** Splits `name=value`. The name is undefined if there is none. */
export function splitName(text: string): [string | undefined, string] {
  const [, name, value] = /^(\w+)=(.*)$/s.exec(text) ?? [];
  return [name, value ?? text];
}

/** The messages quote none of the text, which may be a PIN. */
export function parseValue(text: string): TcgInput {
  if (text.startsWith("text:")) return Buffer.from(text.slice("text:".length));
  const pieces: string[] = text.match(PIECE) ?? [];
  const value = takeValue(pieces, 0);
  if (pieces.length > 0) throw malformed("it goes on after its end");
  return value;
}

function takeValue(pieces: string[], depth: number): TcgInput {
  if (depth > MAX_DEPTH) throw malformed(`it nests more than ${MAX_DEPTH} deep`);
  if (accept(pieces, "[")) return takeList(pieces, depth);
  const atom = toAtom(pieces.shift());
  if (!accept(pieces, "=")) return atom;
  if (typeof atom === "boolean") throw malformed("a name is true or false");
  return { name: typeof atom === "string" ? Buffer.from(atom) : atom, value: takeValue(pieces, depth + 1) };
}

function takeList(pieces: string[], depth: number): TcgInput[] {
  const items: TcgInput[] = [];
  while (!accept(pieces, "]")) {
    if (items.length > 0 && !accept(pieces, ",")) throw malformed("a list lacks a comma or its closing bracket");
    items.push(takeValue(pieces, depth + 1));
  }
  return items;
}

function toAtom(piece: string | undefined): number | bigint | boolean | string | Buffer {
  if (piece === undefined || /^[\],="]$/.test(piece)) throw malformed("a part of it is missing");
  if (piece === "true" || piece === "false") return piece === "true";
  if (piece.startsWith('"')) return Buffer.from(piece.slice(1, -1).replace(/\\(.)/g, "$1"));
  if (piece.startsWith("text:")) return Buffer.from(piece.slice("text:".length));
  if (piece.startsWith("hex:")) {
    if (!/^hex:([\da-f]{2})*$/i.test(piece)) throw malformed("hex: takes pairs of hex digits");
    return Buffer.from(piece.slice("hex:".length), "hex");
  }
  // Sixteen digits are a UID.
  if (!/^(\d{1,15}|\d{17,}|0x[\da-f]+)$/i.test(piece)) return piece;
  const integer = BigInt(piece);
  if (integer > MAX_INTEGER) throw malformed("a number is wider than 64 bits");
  return integer > Number.MAX_SAFE_INTEGER ? integer : Number(integer);
}

function accept(pieces: string[], wanted: string): boolean {
  return pieces[0] === wanted && pieces.shift() !== undefined;
}

function malformed(reason: string): UsageError {
  return new UsageError(`cannot read a value: ${reason}`);
}
