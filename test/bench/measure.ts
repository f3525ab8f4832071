import { KiB } from "../../src/support/size.js";

export const LOADS = [
  { tag: "4k-32", size: 4 * KiB, depth: 32 },
  { tag: "128k-8", size: 128 * KiB, depth: 8 },
  { tag: "4k-1", size: 4 * KiB, depth: 1 },
];

/** No request touches the one before, so none can be merged. */
export const SCATTERED = { ...LOADS[0], tag: "gaps", step: 68 * KiB };

/** Each load as a read and as a write. */
export function bothWays(loads) {
  return loads.flatMap((load) => ["read", "write"].map((kind) => ({ ...load, kind })));
}

export function nameOf({ kind, size, depth, step }) {
  return `${kind} ${size / KiB} KiB, depth ${depth}${step ? ", with gaps" : ""}`;
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** Measures each contender in turn, round after round, so that noise falls on all alike. Gives each one's medians. */
export async function interleaved(rounds, contenders, measure) {
  const samples = contenders.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) samples[index].push(await measure(contender, index));
  }
  const medians = (all) => Object.keys(all[0]).map((key) => [key, median(all.map((sample) => sample[key]))]);
  return samples.map((all) => Object.fromEntries(medians(all)));
}

export async function milliseconds(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** To three digits. */
export function figure(value) {
  return value.toLocaleString("en", { maximumSignificantDigits: 3 });
}

export function throughput(requestsPerSecond, { size }) {
  return size > 4 * KiB ? `${figure((requestsPerSecond * size) / 1e9)} GB/s` : `${figure(requestsPerSecond)} IOPS`;
}

export function ratio(ours, theirs) {
  return `${(ours / theirs).toFixed(2)} x`;
}
