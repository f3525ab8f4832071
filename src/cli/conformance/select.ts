// The cases that the flags ask for.
import { basename, dirname, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { type Case, matches } from "../../conformance/case.js";
import { ALL_CASES } from "../../conformance/cases/all.js";
import { adoptCases } from "../../conformance/outside-case.js";
import { errorMessage, UserError } from "../../support/errors.js";
import { nearest } from "../../support/text.js";
import type { ConformanceFlags } from "./flags.js";

async function loadCases(file: string): Promise<Case[]> {
  const module: { default?: unknown } = await import(pathToFileURL(resolve(file)).href).catch((error: unknown) => {
    throw new UserError(`cannot load ${file}: ${errorMessage(error).split(" imported from")[0]}`);
  });
  return adoptCases(module.default, basename(file));
}

/** Others' cases come first, since the last of ours may protect a namespace for ever. */
export async function selectCases({ cases: modules = [], only = [], skip = [] }: ConformanceFlags): Promise<Case[]> {
  const all = [...(await Promise.all(modules.map(loadCases))).flat(), ...ALL_CASES];
  const twice = all.find(({ id }, index) => all.findIndex((other) => other.id === id) !== index);
  if (twice) throw new UserError(`two cases have the id "${twice.id}"; rename yours`);
  for (const pattern of [...only, ...skip]) {
    if (all.some((one) => matches(one, pattern))) continue;
    const names = all.flatMap(({ id, clauses }) => [id, dirname(id), id.split("/")[0] ?? "", ...clauses]);
    throw new UserError(`no case matches "${pattern}"; did you mean "${nearest(pattern.slice(0, 64), names)}"?`);
  }
  const isNamed = (one: Case, patterns: string[]): boolean => patterns.some((pattern) => matches(one, pattern));
  const cases = all.filter((one) => (only.length === 0 || isNamed(one, only)) && !isNamed(one, skip));
  if (cases.length === 0) throw new UserError("--skip leaves no case to run");
  return cases;
}
