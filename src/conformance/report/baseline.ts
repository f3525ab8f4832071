// A report beside an earlier one, so that only what is new fails a run.
import { UserError } from "../../support/errors.js";
import { decodeText } from "../../support/text.js";
import type { CaseResult, Report } from "../run.js";

/** By the id of each case that failed, the step at which it did. */
export type Baseline = ReadonlyMap<string, unknown>;

/** The ids of cases. */
export interface Changes {
  readonly new: readonly string[];
  readonly known: readonly string[];
  readonly fixed: readonly string[];
}

export interface ComparedReport extends Report {
  readonly baseline?: Changes;
}

export function parseBaseline(bytes: Buffer, file: string): Baseline {
  try {
    const { cases } = JSON.parse(decodeText(bytes)) as { cases: (CaseResult & { failure?: { step?: unknown } })[] };
    if (cases.every(({ id, outcome }) => typeof id === "string" && typeof outcome === "string")) {
      return new Map(cases.filter(({ outcome }) => outcome === "failed").map(({ id, failure }) => [id, failure?.step]));
    }
  } catch {
    // The message below says all that the user can act on.
  }
  throw new UserError(`${file} is no report; make one with "opaldrive conformance TARGET --destroy-data --json"`);
}

/** A case that now fails at another step has found another fault. */
export function compareWithBaseline(report: Report, baseline: Baseline): ComparedReport {
  const changes = { new: [] as string[], known: [] as string[], fixed: [] as string[] };
  for (const result of report.cases) {
    const { id } = result;
    if (result.outcome === "passed" && baseline.has(id)) changes.fixed.push(id);
    if (result.outcome !== "failed") continue;
    const { step } = result.failure;
    changes[baseline.has(id) && (baseline.get(id) ?? step) === step ? "known" : "new"].push(id);
  }
  return { ...report, baseline: changes };
}

export function isKnownFailure({ baseline }: ComparedReport, { id }: CaseResult): boolean {
  return baseline?.known.includes(id) ?? false;
}
