// Measures the conformance cases: it makes small faults in the TPer and in write protection, and counts those they catch.
// docs/cases.md describes the flags. Verdicts are kept under build/, so a run that is stopped goes on where it was.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { loadJudge } from "./mutation/load.js";
import { findTrials, planRuns } from "./mutation/plan.js";
import { printScore, readSurvivors, sampleOf } from "./mutation/score.js";

const VERDICTS = "build/mutation/verdicts.json";
/** The most trials for a mutant, and for one that survivors.json explains. */
const TRIALS = { unexplained: 700, explained: 30 };
const SAVE_EVERY = 25;

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const { values: options } = parseArgs({
  options: {
    fresh: { type: "boolean" },
    survivors: { type: "boolean" },
    only: { type: "string", default: "" },
    cases: { type: "string", default: "" },
    third: { type: "string", default: "0" },
    after: { type: "string", default: "0" },
    most: { type: "string", default: "Infinity" },
  },
});

const passing = new Set();

/** A case that fails only because of those before it would otherwise count as a catch. */
async function checkPassWithoutMutant(judge, drive, ids) {
  const run = `"${drive}", after ${ids.join(" ")}`;
  const wrong = !passing.has(run) && (await judge.tryCases(drive, ids));
  if (wrong) throw new Error(`with no mutant on, ${wrong.by} does not pass on the drive ${run}`);
  passing.add(run);
}

/** A case that fails outranks one that merely finds a choice of ours changed. */
async function verdictOn(judge, number, runs) {
  let byChoice;
  for (const { drive, ids } of runs) {
    MUTANT.turnOn(number);
    const caught = await judge.tryCases(drive, ids);
    MUTANT.turnOn(-1);
    if (caught) await checkPassWithoutMutant(judge, drive, ids.slice(0, ids.indexOf(caught.by) + 1));
    if (caught?.how === "choice") byChoice ??= { ...caught, drive };
    else if (caught) return { ...caught, drive };
  }
  return byChoice ?? { how: runs.length > 0 ? "survived" : "unreached" };
}

const { judge, mutants } = await loadJudge();
const verdicts = existsSync(VERDICTS) ? JSON.parse(readFileSync(VERDICTS, "utf8")) : {};
const explained = readSurvivors();
const only = new RegExp(options.only);
const counted = mutants.filter((one) => one.counts);
const sample = sampleOf(counted, Number(options.third), Number(options.after), Number(options.most));
const chosen = sample.filter(({ name }) => only.test(name));
const due = chosen.filter(({ name }) => {
  if (options.fresh || !verdicts[name]) return true;
  return !verdicts[name].by && (options.survivors || !explained.has(name));
});

console.error(`Of ${counted.length} mutants, ${chosen.length} are chosen and ${due.length} have no verdict yet`);
const trials = due.length > 0 ? await findTrials(judge, new RegExp(options.cases), due) : undefined;
for (const [done, mutant] of due.entries()) {
  const { name, number } = mutant;
  const near = mutants
    .toSorted((a, b) => Math.abs(a.number - number) - Math.abs(b.number - number))
    .flatMap((other) => verdicts[other.name] ?? []);
  const most = explained.has(name) && !options.survivors ? TRIALS.explained : TRIALS.unexplained;
  verdicts[name] = await verdictOn(judge, number, planRuns(trials.get(mutant), near, most));
  if ((done + 1) % SAVE_EVERY !== 0 && done + 1 !== due.length) continue;
  writeFileSync(VERDICTS, JSON.stringify(verdicts, null, 1));
  console.error(`Tried ${done + 1} of ${due.length}, in ${Math.round(process.cpuUsage().user / 1e6)} s of CPU`);
}
process.exit(printScore(chosen, verdicts, explained) ? 0 : 1);
