import type { Step } from "../compare/sequence.js";
import type { Basis } from "../fixture/verdict.js";
import type { CaseResult, Failure, Report } from "../run.js";
import { type ComparedReport, isKnownFailure } from "./baseline.js";

export function count({ cases }: Pick<Report, "cases">): Record<CaseResult["outcome"], number> {
  const of = (outcome: string): number => cases.filter((result) => result.outcome === outcome).length;
  return { passed: of("passed"), failed: of("failed"), skipped: of("skipped"), differs: of("differs") };
}

/** In the order of a report, each with the words in front of its failures. */
const BASES: Record<Basis["kind"], string | undefined> = {
  clause: undefined,
  "missing-text": "These rest on a text that was not at hand. Check them against it before you change firmware.",
  choice: "These rest on a choice of opaldrive's, where the specifications leave one.",
};

export function describeBasis({ kind, source }: Basis): string {
  return { clause: source, "missing-text": `${source}, which was not at hand`, choice: `a choice of ${source}'s` }[
    kind
  ];
}

function describeStep({ do: action, ...fields }: Step): string {
  const shown = Object.entries(fields).filter(([name, value]) => name !== "asOwner" || value);
  return [action, ...shown.map(([name, value]) => `${name}=${value}`)].join(" ");
}

export function failureLines({ step, expected, actual, exchange, sequence }: Failure): string[] {
  return [
    ...(sequence ? ["sequence:", ...sequence.map((one, index) => `  ${index + 1}. ${describeStep(one)}`)] : []),
    `step:     ${step}`,
    `expected: ${expected}`,
    `actual:   ${actual}`,
    "exchange:",
    ...exchange.map((line) => `  ${line}`),
  ];
}

function failuresOn(kind: string, report: ComparedReport): string[] {
  return report.cases.flatMap((result) => {
    if (!("failure" in result) || result.basis.kind !== kind || isKnownFailure(report, result)) return [];
    const details = [result.title, ...failureLines(result.failure), `rests on: ${describeBasis(result.basis)}`];
    const heading = `${result.outcome.toUpperCase()} ${result.id} (${result.clauses.join(", ")})`;
    return [heading, ...details.map((line) => `  ${line}`), ""];
  });
}

export function describeTotals(report: Pick<Report, "cases">): string {
  const { differs, ...outcomes } = count(report);
  const totals = Object.entries(outcomes).map(([outcome, cases]) => `${cases} ${outcome}`);
  return [...totals, ...(differs > 0 ? [`${differs} differ from opaldrive`] : [])].join(", ");
}

export function describeChanges({ baseline }: ComparedReport): string[] {
  if (!baseline) return [];
  const { known, fixed } = baseline;
  return [
    ...(known.length > 0 ? [`Failing as in the baseline: ${known.join(", ")}`] : []),
    ...(fixed.length > 0 ? [`Passing since the baseline: ${fixed.join(", ")}`] : []),
    `New failures since the baseline: ${baseline.new.length}`,
  ];
}

/** Each new failure in full, by what it rests on; the skipped cases by reason; and the totals. */
export function textReport(report: ComparedReport): string {
  const lines: string[] = [];
  for (const [kind, preface] of Object.entries(BASES)) {
    const failures = failuresOn(kind, report);
    if (failures.length > 0) lines.push(...(preface ? [preface, ""] : []), ...failures);
  }
  const skipped = new Map<string, string[]>();
  for (const result of report.cases) {
    if (result.outcome === "skipped") skipped.set(result.reason, [...(skipped.get(result.reason) ?? []), result.id]);
  }
  for (const [reason, ids] of skipped) lines.push(`Skipped ${ids.length === 1 ? ids[0] : ids.length}: ${reason}`);
  const unheld = report.cases.filter(({ outcome, basis }) => outcome === "passed" && basis.kind !== "clause");
  if (unheld.length > 0) lines.push(`Of those that passed, ${unheld.length} rest on a missing text or on a choice.`);
  const { model, firmware, serial } = report.drive;
  lines.push(...describeChanges(report), `${model}, firmware ${firmware}, serial ${serial}: ${describeTotals(report)}`);
  return lines.join("\n");
}
