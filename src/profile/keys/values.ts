// The kinds of value that a profile's keys take.
import { z } from "zod";
import { formatSize, TiB, tryParseSize } from "../../support/size.js";

export const MAX_CAPACITY = 1024 * TiB;

const NOT_A_SIZE = 'expected a size like 4096, "64M" or "1GiB"';
const NOT_A_NUMBER = 'expected a whole number like 4100 or "0x1004"';

type Numeric = z.ZodType<number, string | number>;

/** C's spelling or the specifications': 0x1004, 1004h. */
function tryParseHex(text: string): number | undefined {
  const [, prefixed, suffixed] = /^(?:0x([\da-f]+)|([\da-f]+)h)$/i.exec(text) ?? [];
  const digits = prefixed ?? suffixed;
  return digits === undefined ? undefined : Number.parseInt(digits, 16);
}

function numeric(problem: string, parse: (text: string) => number | undefined, range: z.ZodInt): Numeric {
  // The bounds are for an editor. Here `range` checks them, for both spellings.
  const number = z.number().meta({ type: "integer", minimum: range.minValue, maximum: range.maxValue });
  return z
    .union([number, z.string()], problem)
    .transform((value) => (typeof value === "string" ? (parse(value) ?? Number.NaN) : value))
    .pipe(range);
}

export function integer(min: number, max: number): Numeric {
  const outside = `use a number from ${min} to ${max}`;
  return numeric(NOT_A_NUMBER, tryParseHex, z.int(NOT_A_NUMBER).min(min, outside).max(max, outside));
}

export function count(min: number, max: number, fallback: number, description: string): z.ZodPrefault<Numeric> {
  return integer(min, max).prefault(fallback).describe(description);
}

export function toggle(fallback: boolean, description: string): z.ZodDefault<z.ZodBoolean> {
  return z.boolean().default(fallback).describe(description);
}

export function size(min: number, max: number, unit: number): Numeric {
  const outside = `use a size from ${formatSize(min)} to ${formatSize(max)}`;
  const range = z.int(NOT_A_SIZE).min(min, outside).max(max, outside).multipleOf(unit, `use a multiple of ${unit}`);
  return numeric(NOT_A_SIZE, (text) => tryParseHex(text) ?? tryParseSize(text), range);
}

export function ascii(maxLength: number): z.ZodString {
  return z
    .string()
    .max(maxLength)
    .regex(/^[!-~]([ -~]*[!-~])?$/, "expected printable ASCII with no space at either end");
}

export function hexBytes(maxLength: number): z.ZodString {
  return z
    .string()
    .regex(/^([\da-fA-F]{2})*$/, "expected bytes as pairs of hex digits")
    .max(2 * maxLength, `use at most ${maxLength} bytes`);
}

/** A list that names each of its members once. */
export function setOf<const Name extends string>(names: readonly Name[]): z.ZodType<Name[], readonly Name[]> {
  return z.array(z.enum(names)).refine((list) => new Set(list).size === list.length, "list each one once");
}

/** One of a few numbers, in any spelling that a size may have. */
export function oneOf<const Value extends number>(...values: Value[]): z.ZodType<Value, Value | string> {
  const problem = `use one of ${values.join(", ")}`;
  return z
    .union([z.literal(values), z.string()], problem)
    .transform((value): unknown => (typeof value === "string" ? (tryParseHex(value) ?? tryParseSize(value)) : value))
    .pipe(z.literal(values, problem));
}

export const blockSize = oneOf(512, 4096);
