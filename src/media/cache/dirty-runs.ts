import type { Stretch } from "../../files/folder.js";

/** Blocks that the cache holds and the files do not. */
export interface DirtyRun extends Stretch {
  /** Undefined for blocks that were deallocated. */
  readonly ciphertext: Uint8Array | undefined;
  /** Rises with each write to the drive. */
  readonly sequence: number;
  /** All of it, if it is a write of several blocks that a power loss must take whole or not at all (AWUPF). */
  readonly atomic: Stretch | undefined;
}

/** What all namespaces together hold in the cache. */
export interface Usage {
  bytes: number;
  runs: number;
}

/** The part of a run that lies inside a stretch. It shares the run's memory. */
export function clipped(run: DirtyRun, within: Stretch): DirtyRun {
  const start = Math.max(run.start, within.start);
  const end = Math.min(run.end, within.end);
  return { ...run, start, end, ciphertext: run.ciphertext?.subarray(start - run.start, end - run.start) };
}

/** One namespace's dirty runs, sorted and never overlapping. Each owns its memory, so that the usage is the truth. */
export class DirtyRuns {
  #runs: DirtyRun[] = [];

  constructor(private readonly usage: Usage) {}

  get all(): readonly DirtyRun[] {
    return this.#runs;
  }

  within(stretch: Stretch): DirtyRun[] {
    return this.#runs.slice(...this.#overlapping(stretch)).map((run) => clipped(run, stretch));
  }

  /** Puts copies of `runs`, which are sorted and lie inside `stretch`, in place of all that it held. */
  replace(stretch: Stretch, runs: readonly DirtyRun[]): void {
    const [from, to] = this.#overlapping(stretch);
    const old = this.#runs.slice(from, to);
    const [first, last] = [old[0], old.at(-1)];
    const before = first && first.start < stretch.start ? [clipped(first, { start: 0, end: stretch.start })] : [];
    const after = last && last.end > stretch.end ? [clipped(last, { start: stretch.end, end: last.end })] : [];
    const copies = [...before, ...runs, ...after].map((run) => ({
      ...run,
      ciphertext: run.ciphertext && new Uint8Array(run.ciphertext),
    }));
    this.#runs.splice(from, to - from, ...copies);
    this.#count(old, -1);
    this.#count(copies, 1);
  }

  remove(chosen: readonly DirtyRun[]): void {
    const gone = new Set(chosen);
    this.#count(chosen, -1);
    this.#runs = this.#runs.filter((run) => !gone.has(run));
  }

  #count(runs: readonly DirtyRun[], sign: 1 | -1): void {
    this.usage.runs += sign * runs.length;
    for (const { ciphertext } of runs) this.usage.bytes += sign * (ciphertext?.length ?? 0);
  }

  #overlapping({ start, end }: Stretch): [from: number, to: number] {
    return [this.#firstThat((run) => run.end > start), this.#firstThat((run) => run.start >= end)];
  }

  #firstThat(holds: (run: DirtyRun) => boolean): number {
    let low = 0;
    let high = this.#runs.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (holds(this.#runs[middle] as DirtyRun)) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
