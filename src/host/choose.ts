import { UserError } from "../support/errors.js";

/** What an option's word stands for. Plain JavaScript can misspell it, and a silent default could erase or expose data. */
export function choose<Word extends string, T>(option: string, choices: Readonly<Record<Word, T>>, word: Word): T {
  if (Object.hasOwn(choices, word)) return choices[word];
  throw new UserError(`${option} takes ${Object.keys(choices).join(", ")}, not "${word}"`);
}
