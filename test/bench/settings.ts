import { bothWays } from "./measure.js";
import { PLACES, scoped } from "./scope.js";

/** Calls `measure(scope, setting)` for each place and block size that has a row which is wanted. */
export async function eachSetting(report, allLoads, measure) {
  for (const place of PLACES) {
    for (const blockSize of [512, 4096]) {
      const loads = bothWays(allLoads).filter(({ kind, tag }) => report.wants(place, blockSize, kind, tag));
      // The manual gives these, so they get more of the time.
      const isHeadline = blockSize === 512;
      if (loads.length > 0) await scoped((scope) => measure(scope, { place, blockSize, loads, isHeadline }));
    }
  }
}
