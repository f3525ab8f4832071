// Which cases a mutant is tried against, on which drives, and in what order. A trial is one case on one drive.

/** By mutant, the trials in which it makes a difference, those in which it does so most often for their length first. */
export async function findTrials(judge, pattern, mutants) {
  const found = new Map(mutants.map((mutant) => [mutant, []]));
  for (const drive of judge.DRIVE_NAMES) {
    const { atStart, cases } = await judge.survey(drive, pattern);
    for (const { id, hits } of cases) {
      const length = hits.reduce((sum, count) => sum + count, 1);
      for (const [{ number }, trials] of found) {
        if (hits[number] || atStart[number]) trials.push({ drive, id, weight: hits[number] / length });
      }
    }
  }
  for (const trials of found.values()) trials.sort((a, b) => b.weight - a.weight);
  return found;
}

function byDrive(trials) {
  return [...new Set(trials.map(({ drive }) => drive))].map((drive) => ({
    drive,
    ids: trials.filter((trial) => trial.drive === drive).map(({ id }) => id),
  }));
}

/**
 * The trials that caught the nearest mutants go first, since one of them nearly always catches this one. Then each case
 * has its turn before any has a second, and no drive is left out.
 */
export function planRuns(trials, neighbours, most) {
  const byName = new Map(trials.map((trial) => [`${trial.id} ${trial.drive}`, trial]));
  const caughtBy = ({ by, drive }) => byName.get(`${by} ${drive}`) ?? [];
  const likely = [...new Set(neighbours.flatMap(caughtBy))].slice(0, most / 2);
  const firstOfEach = (key) => {
    const seen = new Set();
    return trials.filter((trial) => !seen.has(trial[key]) && seen.add(trial[key]));
  };
  const all = [...new Set([...likely, ...firstOfEach("drive"), ...firstOfEach("id"), ...trials])].slice(0, most);
  return [likely.slice(0, 1), likely.slice(1, 8), likely.slice(8), all.slice(likely.length)].flatMap(byDrive);
}
