// A report as one page that needs nothing else.
import { createHash } from "node:crypto";
import type { CaseResult } from "../run.js";
import { type ComparedReport, isKnownFailure } from "./baseline.js";
import { SCRIPT, STYLE } from "./html-assets.js";
import { escaped, startTag } from "./markup.js";
import { count, describeBasis, describeChanges, describeTotals, failureLines } from "./text.js";

/** The worst first. */
const OUTCOMES = ["failed", "differs", "passed", "skipped"] as const;
/** Colour is not the only sign. */
const MARKS = { failed: "✗ ", differs: "≠ ", passed: "", skipped: "" };

/** `content` is markup already. */
function element(name: string, attributes: Record<string, string | number>, ...content: string[]): string {
  return `${startTag(name, attributes)}${content.join("")}</${name}>`;
}

const faint = (name: string, text: string): string => element(name, { class: "faint" }, escaped(text));
const rank = ({ outcome }: CaseResult): number => OUTCOMES.indexOf(outcome);

/** By specification and then by clause, the cases that cite it. */
function byClause(cases: readonly CaseResult[]): Map<string, Map<string, CaseResult[]>> {
  const texts = new Map<string, Map<string, CaseResult[]>>();
  for (const result of cases) {
    for (const clause of result.clauses) {
      const [text = ""] = clause.split(" ");
      const clauses = texts.get(text) ?? new Map<string, CaseResult[]>();
      texts.set(text, clauses.set(clause, [...(clauses.get(clause) ?? []), result]));
    }
  }
  return texts;
}

function clauseButton(text: string, clause: string, cases: readonly CaseResult[]): string {
  const worst = OUTCOMES[Math.min(...cases.map(rank))] ?? "skipped";
  const attributes = { class: `clause ${worst}`, value: clause, title: describeTotals({ cases }) };
  return element("button", attributes, escaped(MARKS[worst] + (clause.slice(text.length + 1) || text)));
}

function specification([text, clauses]: [string, Map<string, CaseResult[]>]): string {
  const cases = [...new Set([...clauses.values()].flat())];
  const counts = count({ cases });
  const shares = OUTCOMES.filter((outcome) => counts[outcome] > 0).map((outcome) =>
    element("i", { class: outcome, style: `flex: ${counts[outcome]}` }),
  );
  const sorted = [...clauses].sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
  return element(
    "div",
    { class: "text" },
    element(
      "div",
      {},
      element("b", {}, escaped(text)),
      element("div", { class: "bar" }, ...shares),
      faint("small", describeTotals({ cases })),
    ),
    element("div", {}, ...sorted.map(([clause, citing]) => clauseButton(text, clause, citing))),
  );
}

function caseDetails(report: ComparedReport, result: CaseResult): string {
  const isKnown = isKnownFailure(report, result);
  const summary = [
    element("b", {}, isKnown ? "known" : result.outcome),
    element("code", {}, escaped(result.id)),
    element("span", {}, escaped(result.title)),
    faint("span", result.clauses.join(", ")),
  ];
  const body = [
    faint("p", `Rests on ${describeBasis(result.basis)}.`),
    "reason" in result ? element("p", {}, escaped(`Skipped: ${result.reason}.`)) : "",
    "failure" in result ? element("pre", {}, escaped(failureLines(result.failure).join("\n"))) : "",
  ];
  const opened = result.outcome === "failed" && !isKnown && { open: "" };
  const attributes = { class: result.outcome, "data-clauses": result.clauses.join("|"), ...opened };
  return element("details", attributes, element("summary", {}, summary.join(" ")), element("div", {}, ...body));
}

function heading(report: ComparedReport): string[] {
  const { model, firmware, serial } = report.drive;
  const failures = report.cases.filter(({ outcome }) => outcome === "failed");
  const unheld = failures.filter(({ basis }) => basis.kind === "missing-text").length;
  const remarks = [
    ...describeChanges(report),
    ...(unheld > 0 ? [`Of the failures, ${unheld} rest on a text that was not at hand.`] : []),
    ...(report.stopped === null ? [] : [`The run stopped early: ${report.stopped}.`]),
    ...(report.reverted ? [] : ["The drive was not reverted."]),
  ];
  const tone = failures.length > 0 || report.stopped !== null ? "failed" : "passed";
  return [
    element("h1", {}, escaped(model)),
    faint("p", `Firmware ${firmware}, serial ${serial}. Tested by opaldrive conformance, which is no certification.`),
    element("p", { class: `verdict ${tone}` }, describeTotals(report)),
    ...remarks.map((remark) => element("p", {}, escaped(remark))),
  ];
}

function filterForm(report: ComparedReport): string {
  const counts = count(report);
  const boxes = OUTCOMES.map((name) =>
    element(
      "label",
      { class: name },
      startTag("input", { type: "checkbox", name, checked: "" }),
      ` ${name} (${counts[name]})`,
    ),
  );
  const hint = "Filter by case, clause or any word";
  const search = startTag("input", { type: "search", name: "search", placeholder: hint, "aria-label": hint });
  return element("form", { hidden: "" }, search, ...boxes, element("output", { name: "shown", class: "faint" }));
}

export function htmlReport(report: ComparedReport): string {
  // Even a slip in escaping could then neither run a script nor load anything.
  const scriptHash = createHash("sha256").update(SCRIPT).digest("base64");
  const policy = `default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-${scriptHash}'`;
  return [
    '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
    startTag("meta", { "http-equiv": "Content-Security-Policy", content: policy }),
    startTag("meta", { name: "viewport", content: "width=device-width, initial-scale=1" }),
    element("title", {}, escaped(`${report.drive.model}: conformance`)),
    element("style", {}, STYLE),
    ...heading(report),
    element("h2", {}, "By specification and clause"),
    faint(
      "p",
      "A clause shows its worst verdict: ✗ failed, ≠ differs from a choice of opaldrive's, solid passed, dashed skipped.",
    ),
    ...[...byClause(report.cases)].map(specification),
    element("h2", { id: "cases" }, "Cases"),
    filterForm(report),
    ...report.cases.toSorted((a, b) => rank(a) - rank(b)).map((result) => caseDetails(report, result)),
    element("script", {}, SCRIPT),
    "</html>\n",
  ].join("\n");
}
