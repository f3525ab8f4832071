// Finds bytes in text, however they were written out. Which of them mean anything is for the caller to say.

export interface Dump {
  /** Where in the text it begins. */
  readonly at: number;
  readonly bytes: Buffer;
}

/** More than any Level 0 or reply to Properties takes. It bounds what a row of "*" can stand for. */
const MAX_DUMP = 4096;

/** An offset, then groups of digits: xxd, hexdump, od, nvme-cli and sedutil. */
const ROW = /(?:^|\s)(?:0x|(?=[\da-f]{4}))([\da-f]{2,16})(?::\s*|\s+)([\da-f]+(?:[ \t-]{1,4}[\da-f]+){0,63})/i;
const REPEAT = /^\s*\*\s*$/;
const LAST_OFFSET = /^\s*([\da-f]{4,16})\s*$/i;

interface Row {
  readonly offset: string;
  readonly bytes: Buffer;
  readonly afterRepeat: boolean;
}

/** Every reading of every dump. One stretch of text may be read in several ways. */
export function findDumps(text: string): Dump[] {
  return [...dumpsWithOffsets(text), ...plainHex(text), ...decimalLists(text)];
}

function* dumpsWithOffsets(text: string): Generator<Dump> {
  for (const { at, rows } of groupRows(text)) {
    // od counts in octal unless told otherwise, and so its second row is at 20.
    const octal = Number.parseInt(rows[1]?.offset ?? "", 8) === rows[0]?.bytes.length;
    const bytes = joinRows(rows, octal ? 8 : 16);
    yield { at, bytes };
    // hexdump without -C, and od -x, print little-endian words.
    yield { at, bytes: Buffer.from(bytes.subarray(0, bytes.length & ~1)).swap16() };
  }
}

/** A dump runs from a row at offset 0 to the next such row. Lines that are no rows may lie within it. */
function groupRows(text: string): { at: number; rows: Row[] }[] {
  const dumps: { at: number; rows: Row[] }[] = [];
  let at = 0;
  let afterRepeat = false;
  for (const line of text.split("\n")) {
    const [, offset, groups = ""] = ROW.exec(line) ?? (afterRepeat ? LAST_OFFSET.exec(line) : null) ?? [];
    if (offset !== undefined) {
      if (/^0+$/.test(offset)) dumps.push({ at, rows: [] });
      dumps.at(-1)?.rows.push({ offset, bytes: rowBytes(groups), afterRepeat });
      afterRepeat = false;
    } else afterRepeat ||= REPEAT.test(line);
    at += line.length + 1;
  }
  return dumps;
}

/** The groups that are as wide as the first. A narrower one is the last: the text was cut there. */
function rowBytes(text: string): Buffer {
  const groups = text.split(/[ \t-]+/);
  const width = groups[0]?.length ?? 0;
  const odd = groups.findIndex((group) => group.length !== width);
  const count = odd < 0 ? groups.length : odd + Number((groups[odd]?.length ?? 0) < width);
  return Buffer.from(groups.slice(0, count).join(""), "hex");
}

/** Ends at the first row that does not follow on, so that a lost line shifts nothing. */
function joinRows(rows: readonly Row[], radix: number): Buffer {
  const parts: Buffer[] = [];
  let length = 0;
  let width = Number.POSITIVE_INFINITY;
  for (const [index, row] of rows.entries()) {
    const next = rows[index + 1];
    const step = Number.parseInt(next?.offset ?? "", radix) - length;
    // The text beside a row may look like more digits.
    if (index === 0) width = step > 0 ? Math.min(step, row.bytes.length) : row.bytes.length;
    const bytes = row.bytes.subarray(0, width);
    const repeats = next?.afterRepeat && bytes.length === width && step > width && length + step <= MAX_DUMP;
    const part = repeats && width > 0 ? Buffer.alloc(step, bytes) : bytes;
    parts.push(part);
    length += part.length;
    if (part.length !== step) break;
  }
  return Buffer.concat(parts);
}

/** Digits alone, in lines of any length, or as in C: 0x00, 0x1 or \x00. */
function* plainHex(text: string): Generator<Dump> {
  let run = { at: 0, digits: "" };
  const runs = [run];
  for (const { 0: word, index } of text.matchAll(/\\x[\da-f]{2}|[a-z\d]+/gi)) {
    const [, prefix, digits] = /^([0\\]x)?([\da-f]+)$/i.exec(word) ?? [];
    if (digits === undefined) {
      if (run.digits !== "") {
        run = { at: index, digits: "" };
        runs.push(run);
      }
    } else {
      if (run.digits === "") run.at = index;
      run.digits += prefix ? digits.padStart(2, "0") : digits;
    }
  }
  for (const { at, digits } of runs.filter((long) => long.digits.length > 32)) {
    // A word before the digits, such as the 0 of "Level 0", may be one digit too.
    for (const skipped of [0, 1]) yield { at, bytes: Buffer.from(digits.slice(skipped), "hex") };
  }
}

/** As Go and Python print an array of bytes. */
function* decimalLists(text: string): Generator<Dump> {
  for (const { 1: list = "", index } of text.matchAll(/[[{]([\d\s,]{64,})/g)) {
    const numbers = (list.match(/\d+/g) ?? []).map(Number);
    if (numbers.every((number) => number <= 0xff)) yield { at: index, bytes: Buffer.from(numbers) };
  }
}
