// Reads a descriptor's fields from text, where each follows a label.
import { decodeLevel0, encodeLevel0, type FeatureName } from "../tcg/spec/level0.js";
import { parseNumber } from "./pasted-text.js";

/** A descriptor takes a few lines. What lies further from its heading is something else. */
const MAX_SECTION = 1000;

/** A field's labels, as alternatives of a regular expression, and how the tool changed its value, if it did. */
export type Labels = Readonly<Record<string, string | readonly [labels: string, "inverted" | "hex"]>>;

export interface Section<T> {
  readonly at: number;
  readonly heading: T;
  readonly text: string;
}

/** Cuts the text at each heading. Line ends do not count, since pasting joins and wraps lines. */
export function sectionsOf(text: string, headings: RegExp): Section<RegExpExecArray>[] {
  const found = [...text.matchAll(headings)];
  return found.map((heading, index) => {
    const start = heading.index + heading[0].length;
    const end = Math.min(found[index + 1]?.index ?? text.length, start + MAX_SECTION);
    return { at: heading.index, heading, text: text.slice(start, end) };
  });
}

export function readFields(name: FeatureName, text: string, labels: Labels): Record<string, number | boolean> {
  const blank = decodeLevel0(encodeLevel0({ [name]: {} })).features[name] ?? {};
  const fields: Record<string, number | boolean> = {};
  for (const [field, example] of Object.entries(blank)) {
    const [label, change] = [labels[field] ?? []].flat();
    const word =
      label && new RegExp(`\\b(?:${label.replaceAll(" ", "\\s+")})\\s*[=:]\\s*([^\\s,]+)`, "i").exec(text)?.[1];
    const value = word ? parseValue(change === "hex" ? word.replace(/^(0x)?/, "0x") : word) : undefined;
    if (value === undefined) continue;
    fields[field] = typeof example === "boolean" ? (value !== 0) !== (change === "inverted") : value;
  }
  return fields;
}

function parseValue(word: string): number | undefined {
  if (/^y(?:es)?\b/i.test(word)) return 1;
  if (/^no?\b/i.test(word)) return 0;
  // sedutil before 1.20 prints a byte as a character, so FFh is no digit.
  if (/^0x0?[ÿ\ufffd]/.test(word)) return 0xff;
  return parseNumber(word);
}
