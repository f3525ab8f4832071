import type { Namespace } from "../../host/nvme/client.js";
import { UserError } from "../../support/errors.js";
import { type Capabilities, type Subject, unmet } from "../fixture/capabilities.js";
import { DriveUnderTest } from "../fixture/drive-under-test.js";
import { expectEqual, OUR_CHOICE } from "../fixture/verdict.js";
import {
  type CaseResult,
  type Failure,
  judge,
  type Report,
  type RunOptions,
  secondsSince,
  type Verdict,
  withDrive,
} from "../run.js";
import { generate, needsOf } from "./generate.js";
import { Player } from "./player.js";
import type { Step } from "./sequence.js";

/** A bound on the runs that shrinking may cost, since each reverts the drive. */
const MAX_SHRINKS = 200;

/** Makes a drive that behaves as one of these capabilities should, and says how to get rid of it. */
export type ReferenceMaker = (
  capabilities: Capabilities,
  first: Namespace,
) => Promise<Subject & { close(): Promise<void> }>;

type Sequences =
  { readonly seed: number; readonly sequences: number; readonly steps: number } | { readonly replay: readonly Step[] };

/** Plays sequences on the drive and on a reference, up to the first disagreement. A random one is shrunk. */
export function compare(
  subject: Subject,
  makeReference: ReferenceMaker,
  plan: Sequences,
  options: RunOptions = {},
): Promise<Report> {
  return withDrive(subject, options, async function* (target) {
    const fixture = await target.freshFixture();
    if (!fixture.has("tcg")) throw new UserError("a comparison needs a drive of the Opal family");
    const reference = await makeReference(fixture.can, fixture.disk);
    try {
      const model = await DriveUnderTest.takeOver(reference);
      const disagreement = (steps: readonly Step[]) => firstDisagreement(target, model, steps);
      if ("replay" in plan) {
        const reason = unmet(needsOf(plan.replay.map((step) => step.do)), fixture.can, subject);
        if (reason !== undefined) throw new UserError(`the sequence cannot be played: ${reason}`);
        yield await resultOf("replay", () => disagreement(plan.replay));
        return;
      }
      for (let number = 1; number <= plan.sequences; number++) {
        const result = await resultOf(`seed-${plan.seed}/${number}`, async () => {
          const failure = await disagreement(generate(fixture, plan.seed, number, plan.steps));
          return failure && shrink(failure, disagreement, options.signal);
        });
        yield result;
        if (result.outcome === "failed") return;
      }
    } finally {
      await reference.close();
    }
  });
}

async function resultOf(name: string, play: () => Promise<Failure | undefined>): Promise<CaseResult> {
  const started = performance.now();
  const failure = await play();
  const about = { id: `compare/${name}`, clauses: ["reference drive"], title: "the drive does as the reference does" };
  // To be held to the reference is what was asked for, so here a difference is a failure.
  const basis = OUR_CHOICE;
  const verdict: Verdict = failure ? { outcome: "failed", basis, failure } : { outcome: "passed", basis };
  return { ...about, ...verdict, seconds: secondsSince(started) };
}

/** Its `sequence` ends with the step after which the drives differ. */
async function firstDisagreement(
  target: DriveUnderTest,
  reference: DriveUnderTest,
  steps: readonly Step[],
): Promise<Failure | undefined> {
  const [fixture, model] = [await target.freshFixture(), await Player.start(await reference.freshFixture())];
  const { transcript } = target;
  let played = 0;
  let stepLines: string[] = [];
  const verdict = await judge(transcript, OUR_CHOICE, async () => {
    const player = await Player.start(fixture);
    for (const step of steps) {
      played++;
      stepLines = [];
      transcript.clear();
      expectEqual(`the status of step ${played}`, await player.play(step), await model.play(step));
      stepLines = transcript.lines();
      const expected = model.probes();
      for (const [index, { name, look }] of player.probes().entries()) {
        transcript.clear();
        expectEqual(`after step ${played}, ${name}`, await look(), await expected[index]?.look());
      }
    }
  });
  if (!("failure" in verdict)) return undefined;
  const { failure } = verdict;
  return { ...failure, exchange: [...stepLines, ...failure.exchange], sequence: steps.slice(0, played) };
}

/** Drops ever shorter stretches of steps, for as long as some disagreement remains. */
async function shrink(
  found: Failure,
  disagreement: (steps: readonly Step[]) => Promise<Failure | undefined>,
  signal: AbortSignal | undefined,
): Promise<Failure> {
  let best = found;
  let runs = 0;
  const steps = (): readonly Step[] => best.sequence ?? [];
  for (let size = Math.ceil(steps().length / 2); size > 0; ) {
    const before = best;
    for (let start = 0; start + size < steps().length; ) {
      if (signal?.aborted || runs++ === MAX_SHRINKS) return best;
      const shorter = await disagreement(steps().toSpliced(start, size));
      if (shorter) best = shorter;
      else start += size;
    }
    if (size > 1 || best === before) size = Math.floor(size / 2);
  }
  const simpler = inFirstNamespace(steps());
  return (simpler.length < steps().length && (await disagreement(simpler))) || best;
}

function inFirstNamespace(steps: readonly Step[]): Step[] {
  const rest = steps.filter((step) => step.do !== "create");
  return rest.map((step) => ("namespace" in step ? { ...step, namespace: 0 } : step));
}
