import { NvmeStatusError } from "../host/nvme/error.js";
import { TcgStatusError } from "../host/tcg/error.js";
import { errorMessage, UserError } from "../support/errors.js";
import { basisOf } from "./basis.js";
import type { Case } from "./case.js";
import type { Step } from "./compare/sequence.js";
import type { Subject } from "./fixture/capabilities.js";
import { DriveUnderTest } from "./fixture/drive-under-test.js";
import type { Transcript } from "./fixture/transcript.js";
import { type Basis, Departure, Skip, Stop } from "./fixture/verdict.js";

export interface Failure {
  readonly step: string;
  readonly expected: string;
  readonly actual: string;
  /** The last commands and answers, oldest first. */
  readonly exchange: readonly string[];
  /** Of a comparison: the steps that lead to it. */
  readonly sequence?: readonly Step[];
}

export type Verdict = { readonly basis: Basis } & (
  | { readonly outcome: "passed" }
  | { readonly outcome: "skipped"; readonly reason: string }
  /** A drive "differs" if it departs from nothing but a choice of opaldrive's. That is no failure. */
  | { readonly outcome: "failed" | "differs"; readonly failure: Failure }
);

export type CaseResult = Omit<Case, "run" | "basis"> & Verdict & { readonly seconds: number };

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
  return withDrive(subject, options, async function* (drive) {
    let wasAsExpected = false;
    for (const { run, ...about } of cases) {
      const fixture = await drive.freshFixture(wasAsExpected);
      const started = performance.now();
      const verdict = await judge(drive.transcript, about.basis ?? basisOf(about.clauses[0] ?? "", fixture.can), () =>
        run(fixture),
      );
      wasAsExpected = !("failure" in verdict);
      yield { ...about, ...verdict, seconds: secondsSince(started) };
    }
  });
}

/** Collects `results` into a report, and leaves the drive reverted however they end. */
export async function withDrive(
  subject: Subject,
  { signal, onResult }: RunOptions,
  results: (drive: DriveUnderTest) => AsyncIterable<CaseResult>,
): Promise<Report> {
  const drive = await DriveUnderTest.takeOver(subject).catch((error: unknown) => {
    throw error instanceof Departure ? new UserError(`cannot revert the drive: ${error.message}`) : error;
  });
  const safe = (text: string): string => drive.transcript.safe(text);
  const cases: CaseResult[] = [];
  let stopped: string | null = null;
  try {
    for await (const result of results(drive)) {
      cases.push(result);
      onResult?.(result);
      if (signal?.aborted) throw new UserError("interrupted");
    }
  } catch (error) {
    stopped = safe(errorMessage(error));
  }
  const reverted = await drive.release().then(
    () => true,
    (error: unknown) => {
      stopped = [...new Set([stopped, safe(errorMessage(error))])].filter(Boolean).join("; ");
      return false;
    },
  );
  const { model, firmware, serial } = drive.controller;
  return { drive: { model: safe(model), firmware: safe(firmware), serial: safe(serial) }, cases, stopped, reverted };
}

export async function judge(transcript: Transcript, basis: Basis, run: () => Promise<void>): Promise<Verdict> {
  try {
    await run();
    return { outcome: "passed", basis };
  } catch (error) {
    if (error instanceof Skip) return { outcome: "skipped", basis, reason: transcript.safe(error.message) };
    if (error instanceof Stop) throw error;
    const departure = asDeparture(error);
    const safe = (part: "step" | "expected" | "actual"): string => transcript.safe(departure[part]);
    const failure = { step: safe("step"), expected: safe("expected"), actual: safe("actual") };
    // A step is no better founded than its case.
    const own = basis.kind === "choice" ? basis : (departure.basis ?? basis);
    return {
      outcome: own.kind === "choice" ? "differs" : "failed",
      basis: own,
      failure: { ...failure, exchange: transcript.lines() },
    };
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
