import type { CaseResult } from "../run.js";
import { type ComparedReport, isKnownFailure } from "./baseline.js";
import { escaped, startTag } from "./markup.js";
import { count, describeBasis, failureLines } from "./text.js";

function element(name: string, attributes: Record<string, string | number>, content = ""): string {
  const start = startTag(name, attributes);
  return content ? `${start}${content}</${name}>` : start.replace(/>$/, "/>");
}

function verdictOf(report: ComparedReport, result: CaseResult): string {
  if (result.outcome === "passed") return "";
  if (result.outcome === "skipped") return element("skipped", { message: result.reason });
  const { step, expected, actual } = result.failure;
  const type = result.clauses.join(", ");
  const message = `${type}: ${step}: expected ${expected}, got ${actual}`;
  if (result.outcome === "differs") return element("skipped", { message: `differs from opaldrive: ${message}` });
  if (isKnownFailure(report, result)) return element("skipped", { message: `in the baseline: ${message}` });
  const lines = [result.title, ...failureLines(result.failure), `rests on: ${describeBasis(result.basis)}`];
  return element("failure", { type, message }, escaped(lines.join("\n")));
}

function testCase(report: ComparedReport, result: CaseResult): string {
  const path = result.id.split("/");
  const attributes = { classname: path.slice(0, -1).join("."), name: path.at(-1) ?? "", time: result.seconds };
  return element("testcase", attributes, verdictOf(report, result));
}

/** A run that stopped early has one more case, in error, so that no CI takes it for a pass. */
export function junitReport(report: ComparedReport): string {
  const { failed, skipped, differs } = count(report);
  const cases = report.cases.map((result) => testCase(report, result));
  const known = report.baseline?.known.length ?? 0;
  if (report.stopped !== null) {
    cases.push(
      element("testcase", { classname: "run", name: "complete" }, element("error", { message: report.stopped })),
    );
  }
  const properties = Object.entries(report.drive).map(([name, value]) => element("property", { name, value }));
  const totals = {
    tests: cases.length,
    failures: failed - known,
    errors: cases.length - report.cases.length,
    skipped: skipped + differs + known,
  };
  const body = ["", element("properties", {}, properties.join("")), ...cases, ""].join("\n");
  const suite = element("testsuite", { name: "opaldrive conformance", ...totals }, body);
  return `<?xml version="1.0" encoding="UTF-8"?>\n${element("testsuites", {}, `\n${suite}\n`)}\n`;
}
