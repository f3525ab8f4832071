// Runs conformance cases on a drive that holds the mutants. This file is bundled with the instrumented source.
import { ALL_CASES } from "../../src/conformance/cases/all.js";
import { runCases } from "../../src/conformance/run.js";
import { simulatedSubject } from "../../test/conformance/simulated.js";
import { DRIVES, SLOW_DRIVE, slowFolder } from "./drives.js";

export const DRIVE_NAMES = Object.keys(DRIVES);

/** It leaves a namespace protected for ever, so no case may follow it. */
const LAST = "protection/guarded/permanent";
const JUDGES = ALL_CASES.filter(({ id }) => !id.startsWith("nvme/"));
const BY_ID = new Map(JUDGES.map((one) => [one.id, one]));
/** Its turn takes in the making of the drive, which every case builds on. */
const START = { id: "start", clauses: [], run: async () => {} };

/** Time on these drives is simulated, so a process that idles this long is waiting for an answer that never comes. */
const IDLE = { ms: 2000, utilization: 0.05 };

function whenIdle(act) {
  let before = performance.eventLoopUtilization();
  return setInterval(() => {
    if (performance.eventLoopUtilization(before).utilization < IDLE.utilization) act();
    before = performance.eventLoopUtilization();
  }, IDLE.ms);
}

/** Also rejects if the drive crashes, or leaves its host waiting. */
async function run(drive, cases, options) {
  const events = ["beforeExit", "uncaughtException", "unhandledRejection"];
  let fail;
  const failed = new Promise((_, reject) => {
    fail = (error) => reject(error instanceof Error ? error : new Error("the drive hangs"));
  });
  const work = async () => {
    const subject = await simulatedSubject(DRIVES[drive], undefined, drive === SLOW_DRIVE ? slowFolder() : undefined);
    return runCases(subject, cases, options).finally(() => subject.drive.close());
  };
  for (const event of events) process.on(event, fail);
  const watch = whenIdle(fail).unref();
  try {
    return await Promise.race([work(), failed]);
  } finally {
    clearInterval(watch);
    await new Promise(setImmediate);
    for (const event of events) process.off(event, fail);
  }
}

/** Runs the cases with no mutant on. Returns what the start reaches, and the cases that apply, with what each reaches. */
export async function survey(drive, pattern) {
  const results = [];
  MUTANT.takeHits();
  const onResult = (result) => results.push({ ...result, hits: MUTANT.takeHits() });
  const { stopped } = await run(drive, [START, ...JUDGES.filter(({ id }) => pattern.test(id))], { onResult });
  const wrong = results.find(({ outcome }) => outcome === "failed");
  if (stopped || wrong)
    throw new Error(`with no mutant on, on the drive "${drive}": ${stopped ?? `${wrong.id}, ${wrong.failure.step}`}`);
  const [start, ...cases] = results.filter(({ outcome }) => outcome === "passed");
  return { atStart: start.hits, cases };
}

/** Stops at the first failure. Returns `{ by, how }`, or undefined if no case notices. */
export async function tryCases(drive, ids) {
  const cases = ids.toSorted((a, b) => (a === LAST) - (b === LAST)).map((id) => BY_ID.get(id));
  const stopping = new AbortController();
  const onResult = ({ outcome }) => outcome === "failed" && stopping.abort();
  const report = await run(drive, cases, { onResult, signal: stopping.signal }).catch(() => undefined);
  const found = (wanted) => report?.cases.find(({ outcome }) => outcome === wanted);
  if (found("failed")) return { by: found("failed").id, how: found("failed").basis.kind };
  if (!report || report.stopped) return { by: report?.cases.at(-1)?.id ?? ids[0], how: "stopped" };
  return found("differs") && { by: found("differs").id, how: "choice" };
}
