import type { Step } from "../compare/sequence.js";
import type { CaseResult, Failure, Report } from "../run.js";

export function count({ cases }: Report): Record<CaseResult["outcome"], number> {
  const of = (outcome: string): number => cases.filter((result) => result.outcome === outcome).length;
  return { passed: of("passed"), failed: of("failed"), skipped: of("skipped") };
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

/** Each failure in full, the skipped cases by reason, and the totals. */
export function textReport(report: Report): string {
  const lines: string[] = [];
  const skipped = new Map<string, string[]>();
  for (const result of report.cases) {
    if (result.outcome === "skipped") skipped.set(result.reason, [...(skipped.get(result.reason) ?? []), result.id]);
    if (result.outcome !== "failed") continue;
    const details = [result.title, ...failureLines(result.failure)].map((line) => `  ${line}`);
    lines.push(`FAILED ${result.id} (${result.clauses.join(", ")})`, ...details, "");
  }
  for (const [reason, ids] of skipped) lines.push(`Skipped ${ids.length === 1 ? ids[0] : ids.length}: ${reason}`);
  const { model, firmware, serial } = report.drive;
  const totals = Object.entries(count(report)).map(([outcome, cases]) => `${cases} ${outcome}`);
  lines.push(`${model}, firmware ${firmware}, serial ${serial}: ${totals.join(", ")}`);
  return lines.join("\n");
}
