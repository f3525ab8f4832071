// Atoms, lists and named values (Core 3.2.2). Like Opal, it has no signed or continued atoms (Opal 3.3.4.1.1).
import { hex } from "../../support/text.js";
import { type Uid, uidBytes } from "./uid.js";

export const Token = {
  StartList: 0xf0,
  EndList: 0xf1,
  StartName: 0xf2,
  EndName: 0xf3,
  Call: 0xf8,
  EndOfData: 0xf9,
  EndOfSession: 0xfa,
  StartTransaction: 0xfb,
  EndTransaction: 0xfc,
  Empty: 0xff,
} as const;

/** Real calls nest six deep. */
export const MAX_DEPTH = 16;

export interface Named<T = Value> {
  readonly name: number | bigint | Buffer;
  readonly value: T;
}

/** What the wire carries. An integer is a bigint only past 2^53 - 1. */
export type Value = number | bigint | Buffer | Named | Value[];

/** A value, or a boolean or UID that stands for one. */
export type Encodable = number | bigint | boolean | Buffer | Uid | Named<Encodable> | readonly Encodable[];

/** A violation of the streaming protocol. The message quotes no data. */
export class TokenError extends Error {
  override readonly name = "TokenError";
}

export function named<T extends Encodable>(name: Named["name"], value: T): Named<T> {
  return { name, value };
}

export function isNamed(value: Value | undefined): value is Named {
  return typeof value === "object" && !Array.isArray(value) && !Buffer.isBuffer(value);
}

const MAX_TINY = 0x3f;
const MAX_SHORT = 0xf;
const MAX_MEDIUM = 0x7ff;
const MAX_LONG = 0xffffff;
export const MAX_INTEGER = 2n ** 64n - 1n;

/** Shared, since they are only ever copied from. */
const ONE_BYTE = Array.from({ length: 256 }, (_, byte) => Buffer.of(byte));
const oneByte = (byte: number): Buffer => ONE_BYTE[byte] as Buffer;

function integerAtom(value: number | bigint): Buffer {
  const integer = BigInt(value);
  if (integer < 0n || integer > MAX_INTEGER) throw new RangeError("an integer atom holds 0 to 2^64 - 1");
  if (integer <= MAX_TINY) return oneByte(Number(integer));
  const size = Math.ceil(hex(integer).length / 2);
  return Buffer.from(hex(0x80 | size) + hex(integer, 2 * size), "hex");
}

function bytesHeader(length: number): Buffer {
  if (length <= MAX_SHORT) return oneByte(0xa0 | length);
  if (length <= MAX_MEDIUM) return Buffer.of(0xd0 | (length >> 8), length & 0xff);
  if (length > MAX_LONG) throw new RangeError("an atom holds less than 16 MiB");
  return Buffer.of(0xe2, length >> 16, (length >> 8) & 0xff, length & 0xff);
}

/** The size of the token that holds so many bytes. */
export function bytesAtomSize(length: number): number {
  return bytesHeader(length).length + length;
}

function append(parts: Buffer[], value: Encodable): void {
  if (typeof value === "string") append(parts, uidBytes(value));
  else if (typeof value === "boolean") append(parts, Number(value));
  else if (typeof value !== "object") parts.push(integerAtom(value));
  else if (Buffer.isBuffer(value)) parts.push(bytesHeader(value.length), value);
  else if ("name" in value) appendBetween(parts, Token.StartName, [value.name, value.value], Token.EndName);
  else appendBetween(parts, Token.StartList, value, Token.EndList);
}

function appendBetween(parts: Buffer[], start: number, values: readonly Encodable[], end: number): void {
  parts.push(oneByte(start));
  for (const value of values) append(parts, value);
  parts.push(oneByte(end));
}

/** Encodes with the shortest atoms. */
export function encodeValue(value: Encodable): Buffer {
  const parts: Buffer[] = [];
  append(parts, value);
  return Buffer.concat(parts);
}

/** Reads atoms of any width and skips empty ones. Byte values share the input's memory. Throws only `TokenError`. */
export class TokenReader {
  readonly #bytes: Buffer;
  readonly #maxTokenSize: number;
  #offset = 0;

  constructor(bytes: Buffer, maxTokenSize = Number.POSITIVE_INFINITY) {
    this.#bytes = bytes;
    this.#maxTokenSize = maxTokenSize;
  }

  /** How many bytes have been read. */
  get offset(): number {
    return this.#offset;
  }

  /** The next token's first byte, or undefined at the end. */
  peek(): number | undefined {
    while (this.#bytes[this.#offset] === Token.Empty) this.#offset++;
    return this.#bytes[this.#offset];
  }

  /** Takes a control token if it comes next. */
  accept(token: number): boolean {
    if (this.peek() !== token) return false;
    this.#offset++;
    return true;
  }

  expect(token: number): void {
    if (!this.accept(token)) throw new TokenError(`expected token ${hex(token)} at byte ${this.#offset}`);
  }

  value(depth = 0): Value {
    if (this.peek() === Token.StartList) return this.list(depth);
    if (!this.accept(Token.StartName)) return this.#atom();
    const pair = { name: this.#atom(), value: this.value(deeper(depth)) };
    this.expect(Token.EndName);
    return pair;
  }

  list(depth = 0): Value[] {
    this.expect(Token.StartList);
    const inner = deeper(depth);
    const items: Value[] = [];
    while (!this.accept(Token.EndList)) items.push(this.value(inner));
    return items;
  }

  #take(length: number): Buffer {
    if (this.#offset + length > this.#bytes.length) throw new TokenError("the tokens are cut short");
    this.#offset += length;
    return this.#bytes.subarray(this.#offset - length, this.#offset);
  }

  #atom(): number | bigint | Buffer {
    this.peek();
    const at = this.#offset;
    const first = this.#bytes[this.#offset++];
    if (first === undefined) throw new TokenError("the tokens are cut short");
    if (first <= MAX_TINY) return first;
    const { kind, length } = this.#header(first, at);
    if (kind & 1) throw new TokenError(`a signed or continued atom at byte ${at}`);
    const body = this.#take(length);
    if (this.#offset - at > this.#maxTokenSize) {
      throw new TokenError(`the token at byte ${at} is longer than MaxIndTokenSize, ${this.#maxTokenSize}`);
    }
    if (kind & 2) return body;
    const integer = length === 0 ? undefined : BigInt(`0x${body.toString("hex")}`);
    if (integer === undefined || integer > MAX_INTEGER) {
      throw new TokenError(`an integer that is empty or wider than 64 bits at byte ${at}`);
    }
    return integer > Number.MAX_SAFE_INTEGER ? integer : Number(integer);
  }

  /** `kind` has the B and S bits lowest. */
  #header(first: number, at: number): { kind: number; length: number } {
    if (first < 0x80) return { kind: 1, length: 0 };
    if (first < 0xc0) return { kind: first >> 4, length: first & MAX_SHORT };
    if (first < 0xe0) return { kind: first >> 3, length: ((first & 7) << 8) | this.#take(1).readUInt8() };
    if (first < 0xe4) return { kind: first, length: this.#take(3).readUIntBE(0, 3) };
    throw new TokenError(`unexpected token ${hex(first)} at byte ${at}`);
  }
}

function deeper(depth: number): number {
  if (depth >= MAX_DEPTH) throw new TokenError(`values nest more than ${MAX_DEPTH} deep`);
  return depth + 1;
}
