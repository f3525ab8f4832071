// Counts the verdicts, with the survivors sorted by survivors.json.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";

const LEAST_PERCENT = 95;
/** The functions outside CNL's own files that hold its rules. */
const CNL_ELSEWHERE = [
  "isAssigned",
  "isPlaced",
  "needsKey",
  "grouped",
  "objectsOf",
  "hasUnassignedPlacement",
  "isSingleNamespaceMode",
  "unusedKeys",
  "checkKeyUnused",
  "checkPlace",
];
/** Of these, every mutant that a host could observe must be caught. */
const AREAS = {
  CNL: new RegExp(`^\\S*(namespace-locking|locking/namespaces|assign-order)|^tcg\\S* (${CNL_ELSEWHERE.join("|")}):`),
  "Single User Mode": /^\S*single-user|^\S* singleUserRanges:/,
  "write protection": /^nvme|checkWriteProtection/,
};
const REST = "the rest";
const CAUGHT = ["clause", "missing-text", "choice", "stopped"];
const SURVIVED = ["equivalent", "unseen", "permitted", "missed"];

const areaOf = ({ name }) => Object.keys(AREAS).find((area) => AREAS[area].test(name)) ?? REST;

const hashOf = ({ name }) => createHash("sha256").update(name).digest().readUInt32BE();

/**
 * Third 0 begins with every mutant of those areas. The hash of its name puts any other into one of the three, and orders
 * it there, so that any stretch of a third is a fair sample.
 */
export function sampleOf(mutants, third, after, most) {
  const rest = mutants.filter((one) => areaOf(one) === REST && hashOf(one) % 3 === third);
  const named = third === 0 ? mutants.filter((one) => areaOf(one) !== REST) : [];
  return [...named, ...rest.sort((a, b) => hashOf(a) - hashOf(b)).slice(after, after + most)];
}

/** By mutant, its `kind` and the `reason`. */
export function readSurvivors() {
  const { groups } = JSON.parse(readFileSync(new URL("survivors.json", import.meta.url), "utf8"));
  return new Map(groups.flatMap((group) => group.mutants.map((name) => [name, group])));
}

/** Returns whether the score is good enough. A survivor that is not explained counts as missed. */
export function printScore(mutants, verdicts, explained) {
  const kindOf = ({ name }) => (verdicts[name].by ? verdicts[name].how : (explained.get(name)?.kind ?? "missed"));
  const rowOf = (some) => {
    const count = (...kinds) => some.filter((mutant) => kinds.includes(kindOf(mutant))).length;
    const counts = Object.fromEntries([...CAUGHT, ...SURVIVED].map((kind) => [kind, count(kind)]));
    const percentOf = (...kinds) => Math.floor((1000 * count(...CAUGHT)) / count(...CAUGHT, ...kinds)) / 10;
    const scores = {
      "% of all": percentOf(...SURVIVED),
      "% of observable": percentOf("permitted", "missed"),
      "% of faults": percentOf("missed"),
    };
    return { mutants: some.length, ...counts, ...scores };
  };
  for (const { name, line } of mutants) {
    const { by, how } = verdicts[name];
    if (!by && !explained.has(name)) console.log(`${how}, line ${line}: ${name}`);
    if (by && explained.has(name)) console.log(`listed as a survivor, but ${by} catches it: ${name}`);
  }
  const rows = [...Object.keys(AREAS), REST]
    .map((area) => [area, rowOf(mutants.filter((one) => areaOf(one) === area))])
    .filter(([, row]) => row.mutants > 0);
  const table = { ...Object.fromEntries(rows), all: rowOf(mutants) };
  console.table(table);
  const isWhole = (area) => !table[area]?.missed && !table[area]?.permitted;
  return table.all["% of observable"] >= LEAST_PERCENT && Object.keys(AREAS).every(isWhole);
}
