// The blocks that Write Uncorrectable has marked, as sorted runs that do not touch.
import type { BlockRange } from "../block-range.js";

/** The first block, and the first after. */
type Run = [number, number];

/** The first marked block of the range, if any. */
export function firstMarked(runs: readonly Run[], lba: number, blocks: number): number | undefined {
  let low = 0;
  let high = runs.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((runs[middle] as Run)[1] <= lba) low = middle + 1;
    else high = middle;
  }
  const start = low < runs.length ? (runs[low] as Run)[0] : lba + blocks;
  return start < lba + blocks ? Math.max(start, lba) : undefined;
}

export function unmarked(runs: readonly Run[], { lba, blocks }: BlockRange): Run[] {
  const before = runs.filter(([start]) => start < lba).map(([start, end]): Run => [start, Math.min(end, lba)]);
  const after = runs.filter(([, end]) => end > lba + blocks);
  return [...before, ...after.map(([start, end]): Run => [Math.max(start, lba + blocks), end])];
}

export function marked(runs: readonly Run[], { lba, blocks }: BlockRange): Run[] {
  const before = runs.filter(([, end]) => end < lba);
  const after = runs.filter(([start]) => start > lba + blocks);
  const touching = runs.slice(before.length, runs.length - after.length);
  const merged: Run = [Math.min(lba, touching[0]?.[0] ?? lba), Math.max(lba + blocks, touching.at(-1)?.[1] ?? 0)];
  return [...before, merged, ...after];
}
