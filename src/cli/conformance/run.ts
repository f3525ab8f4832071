import { randomInt } from "node:crypto";
import { accessSync, constants, existsSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import type { Subject } from "../../conformance/fixture/capabilities.js";
import { type ComparedReport, compareWithBaseline, parseBaseline } from "../../conformance/report/baseline.js";
import { htmlReport } from "../../conformance/report/html.js";
import { junitReport } from "../../conformance/report/junit.js";
import { count, textReport } from "../../conformance/report/text.js";
import { type Report, type RunOptions, runCases } from "../../conformance/run.js";
import { errorCode, UserError } from "../../support/errors.js";
import { showProgress } from "../../support/progress.js";
import { STOP_SIGNALS } from "../../support/signals.js";
import { MiB } from "../../support/size.js";
import { formatTable } from "../../support/text.js";
import { print, printJson, remark } from "../output.js";
import type { ConformanceFlags } from "./flags.js";
import { selectCases } from "./select.js";
import { openSubject, readSmallFile } from "./subject.js";

/** npx and timeout pass on a signal that the whole process group got, so one Ctrl-C can arrive twice. */
const ECHO_MS = 1000;
const MAX_REPORT_SIZE = 64 * MiB;

interface Job {
  readonly total: number;
  run(subject: Subject, options: RunOptions): Promise<Report>;
}

export async function listCases(flags: ConformanceFlags): Promise<void> {
  const cases = (await selectCases(flags)).map(({ id, clauses, title }) => ({ id, clauses, title }));
  if (flags.json) printJson({ cases });
  else print(formatTable(cases.map(({ id, clauses, title }) => [id, clauses[0] ?? "", title])));
}

/** Prints nothing on standard output until the drive is reverted, since a closed pipe ends the process at once. */
export async function runConformance(target: string, flags: ConformanceFlags): Promise<void> {
  const job = flags.compare || flags.replay !== undefined ? await comparison(flags) : await suite(flags);
  for (const file of [flags.junit, flags.html, flags.save]) if (file !== undefined) checkWritable(file);
  const earlier = flags.baseline;
  const baseline =
    earlier === undefined ? undefined : parseBaseline(await readSmallFile(earlier, MAX_REPORT_SIZE), earlier);
  const subject = await openSubject(target, flags);
  const results = await runWatched(job, subject).finally(() => subject.close());
  const report: ComparedReport = baseline ? compareWithBaseline(results, baseline) : results;

  if (flags.junit !== undefined) writeFileSync(flags.junit, junitReport(report));
  if (flags.html !== undefined) writeFileSync(flags.html, htmlReport(report));
  const [sequence] = report.cases.flatMap((result) => (result.outcome === "failed" ? [result.failure.sequence] : []));
  if (sequence && flags.save !== undefined) {
    writeFileSync(flags.save, (await import("../../conformance/compare/sequence.js")).formatSequence(sequence));
    remark(`Saved the sequence; play it again with --replay ${flags.save}`);
  }
  if (flags.json) printJson({ ...count(report), ...report });
  else print(textReport(report));
  if (!report.reverted) throw new UserError(`the drive is NOT reverted (${report.stopped}); revert it with its PSID`);
  if (report.stopped !== null) throw new UserError(`the run stopped early (${report.stopped}); the drive is reverted`);
  if ((report.baseline?.new.length ?? count(report).failed) > 0) process.exitCode = 1;
}

async function suite(flags: ConformanceFlags): Promise<Job> {
  const cases = await selectCases(flags);
  return { total: cases.length, run: (subject, options) => runCases(subject, cases, options) };
}

async function comparison({ replay, seed = randomInt(2 ** 31), sequences, steps }: ConformanceFlags): Promise<Job> {
  const { compare } = await import("../../conformance/compare/compare.js");
  const { parseSequence } = await import("../../conformance/compare/sequence.js");
  const { makeReference } = await import("./reference.js");
  const saved = replay === undefined ? undefined : parseSequence(await readSmallFile(replay, MiB), replay);
  if (!saved) remark(`Comparing with --seed ${seed}`);
  const plan = saved ? { replay: saved } : { seed, sequences, steps };
  return { total: saved ? 1 : sequences, run: (subject, options) => compare(subject, makeReference, plan, options) };
}

/** Shows progress, and turns a signal into an orderly stop. A second signal is left to end the process. */
async function runWatched(job: Job, subject: Subject): Promise<Report> {
  const stopping = new AbortController();
  const release = (): void => {
    for (const signal of STOP_SIGNALS) process.off(signal, stop);
  };
  const stop = (): void => {
    if (stopping.signal.aborted) return;
    remark("\nStopping after this case, to leave the drive reverted. Interrupt again to leave it as it is.");
    stopping.abort();
    setTimeout(release, ECHO_MS).unref();
  };
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  const progress = showProgress("Testing");
  let done = 0;
  try {
    return await job.run(subject, {
      signal: stopping.signal,
      onResult({ id, outcome }) {
        if (outcome === "failed") remark(`${process.stderr.isTTY ? "\r\x1b[K" : ""}failed: ${id}`);
        progress.update(++done, job.total);
      },
    });
  } finally {
    progress.finish();
    release();
  }
}

/** Finds out before the run, not after it. */
function checkWritable(file: string): void {
  try {
    if (statSync(file, { throwIfNoEntry: false })?.isDirectory())
      throw new UserError(`${file} is a folder; name a file`);
    accessSync(existsSync(file) ? file : dirname(file), constants.W_OK);
  } catch (error) {
    throw errorCode(error) ? new UserError(`cannot write ${file} (${errorCode(error)})`) : error;
  }
}
