import { NvmeStatusError } from "../host/nvme/error.js";
import { TcgStatusError } from "../host/tcg/error.js";
import { errorMessage, UserError } from "../support/errors.js";
import type { Subject } from "./bench/capabilities.js";
import { Custody } from "./bench/custody.js";
import type { Transcript } from "./bench/transcript.js";
import { Departure, Skip, Stop } from "./bench/verdict.js";
import type { Case } from "./case.js";
import type { Step } from "./compare/sequence.js";

export interface Failure {
  readonly step: string;
  readonly expected: string;
  readonly actual: string;
  /** The last commands and answers, oldest first. */
  readonly exchange: readonly string[];
  /** Of a comparison: the steps that lead to it. */
  readonly sequence?: readonly Step[];
}

export type Verdict =
  | { readonly outcome: "passed" }
  | { readonly outcome: "skipped"; readonly reason: string }
  | { readonly outcome: "failed"; readonly failure: Failure };

export type CaseResult = Omit<Case, "run"> & Verdict & { readonly seconds: number };

/** All of its text is printable, and holds no PIN. */
export interface Report {
  readonly drive: { readonly model: string; readonly firmware: string; readonly serial: string };
  readonly cases: readonly CaseResult[];
  /** Why the run ended before its last case. */
  readonly stopped: string | null;
  /** False if the drive could not be put back into its factory state. */
  readonly reverted: boolean;
}

export interface RunOptions {
  /** Ends the run after the case under way. */
  readonly signal?: AbortSignal | undefined;
  readonly onResult?: ((result: CaseResult) => void) | undefined;
}

export function runCases(subject: Subject, cases: readonly Case[], options: RunOptions = {}): Promise<Report> {
  return withCustody(subject, options, async function* (custody) {
    for (const { run, ...about } of cases) {
      const bench = await custody.freshBench();
      const started = performance.now();
      const verdict = await judge(custody.transcript, () => run(bench));
      yield { ...about, ...verdict, seconds: secondsSince(started) };
    }
  });
}

/** Collects `results` into a report, and leaves the drive reverted however they end. */
export async function withCustody(
  subject: Subject,
  { signal, onResult }: RunOptions,
  results: (custody: Custody) => AsyncIterable<CaseResult>,
): Promise<Report> {
  const custody = await Custody.take(subject).catch((error: unknown) => {
    throw error instanceof Departure ? new UserError(`cannot revert the drive: ${error.message}`) : error;
  });
  const safe = (text: string): string => custody.transcript.safe(text);
  const cases: CaseResult[] = [];
  let stopped: string | null = null;
  try {
    for await (const result of results(custody)) {
      cases.push(result);
      onResult?.(result);
      if (signal?.aborted) throw new UserError("interrupted");
    }
  } catch (error) {
    stopped = safe(errorMessage(error));
  }
  const reverted = await custody.release().then(
    () => true,
    (error: unknown) => {
      stopped = [...new Set([stopped, safe(errorMessage(error))])].filter(Boolean).join("; ");
      return false;
    },
  );
  const { model, firmware, serial } = custody.controller;
  return { drive: { model: safe(model), firmware: safe(firmware), serial: safe(serial) }, cases, stopped, reverted };
}

export async function judge(transcript: Transcript, run: () => Promise<void>): Promise<Verdict> {
  try {
    await run();
    return { outcome: "passed" };
  } catch (error) {
    if (error instanceof Skip) return { outcome: "skipped", reason: transcript.safe(error.message) };
    if (error instanceof Stop) throw error;
    const departure = asDeparture(error);
    const safe = (part: "step" | "expected" | "actual"): string => transcript.safe(departure[part]);
    const failure = { step: safe("step"), expected: safe("expected"), actual: safe("actual") };
    return { outcome: "failed", failure: { ...failure, exchange: transcript.lines() } };
  }
}

export function secondsSince(started: number): number {
  return Math.round(performance.now() - started) / 1000;
}

function asDeparture(error: unknown): Departure {
  if (error instanceof Departure) return error;
  if (error instanceof TcgStatusError)
    return new Departure(`${error.method} (${error.object})`, "SUCCESS", error.status);
  if (error instanceof NvmeStatusError) return new Departure("the last command", "Successful Completion", error.status);
  return new Departure("the last exchange", "a well-formed answer", errorMessage(error));
}
