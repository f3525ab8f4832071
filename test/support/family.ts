// Random drives for the tests that look at a whole drive after every step.
import fc from "fast-check";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { testProfile } from "./drive.js";
import { fuzzRuns, fuzzSeed } from "./fuzz.js";
import { hostsOn } from "./hosts.js";
import { mergeProfiles, randomProfile, TRAITS } from "./random-profile.js";

/** Each SSC or pair of them, and no TCG at all, as `[title, ssc]`. */
export const FAMILY = ["opal2", ...TRAITS.ssc.map(({ opal }) => opal.ssc)].map((ssc) => [
  [ssc].flat().join(" and ") || "no TCG",
  ssc,
]);

/** How to run a property on one SSC: `base` times in an ordinary run, and under a seed that no other SSC has. */
export function runsOn(ssc, base) {
  return { numRuns: fuzzRuns(base), seed: fuzzSeed + FAMILY.findIndex(([, other]) => other === ssc), unbiased: true };
}

/** Random profiles of one SSC, in which the keys drawn from `fixedKeys` hold. Their Locking tables are kept short. */
export function profilesOf(ssc, fixedKeys) {
  return fc.noShrink(fc.tuple(fc.nat(), fixedKeys)).map(([seed, fixed]) => {
    const profile = randomProfile(seed, { fixed: mergeProfiles(fixed, { opal: { ssc } }) });
    return testProfile(profile).opal.ranges > 8 ? mergeProfiles(profile, { opal: { ranges: 8, users: 9 } }) : profile;
  });
}

/** `hostsOn`, or `nvme` alone for a drive with no TCG. */
export async function hostsOf(drive) {
  return drive.profile.opal.ssc.length > 0 ? hostsOn(drive.connect()) : { nvme: new NvmeClient(drive.connect()) };
}
