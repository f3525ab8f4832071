import { editDistance, nearest } from "../support/text.js";

const LONGEST_NAME = 64;
const SHORTEST_PART = 4;

/** The name that `word` is a slip for, or a part of. Undefined if none is near: a far one only misleads. */
export function nearName(word: string, names: readonly string[]): string | undefined {
  const typed = word.slice(0, LONGEST_NAME).toLowerCase();
  const name = nearest(typed, names);
  // Two letters swapped are two edits.
  const slips = typed.length < SHORTEST_PART ? 1 : Math.max(2, Math.floor(typed.length / 4));
  if (name !== undefined && editDistance(typed, name.toLowerCase()) <= slips) return name;
  return typed.length < SHORTEST_PART ? undefined : names.find((longer) => longer.toLowerCase().includes(typed));
}
