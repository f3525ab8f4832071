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

/** Fixed keys under which `profilesOf` always gives namespaces with metadata. */
export const METADATA_KEYS = mergeProfiles(TRAITS.metadata[0], { nvme: { formatScope: "namespace" } });

/** How to run a property on one SSC: `base` times in an ordinary run, and under a seed that no other SSC has. */
export function runsOn(ssc, base) {
  return { numRuns: fuzzRuns(base), seed: fuzzSeed + FAMILY.findIndex(([, other]) => other === ssc), unbiased: true };
}

/** Puts the namespaces into the drive's formats with metadata. Not where they share one format, which a new one would lack. */
function withMetadata(profile, seed) {
  const { namespaces, nvme } = testProfile(profile);
  if (nvme.metadataFormats.length === 0 || nvme.formatScope === "all") return profile;
  const formatted = namespaces.map(({ size, blockSize }, index) => {
    const format = nvme.metadataFormats.find((each) => each.blockSize === blockSize);
    const choice = seed + index;
    return { size, blockSize, ...format, protectionType: choice % 4, inlineMetadata: choice % 3 === 0 };
  });
  return { ...profile, namespaces: formatted };
}

/** Random profiles of one SSC, in which the keys drawn from `fixedKeys` hold. Their Locking tables are kept short. */
export function profilesOf(ssc, fixedKeys) {
  return fc.noShrink(fc.tuple(fc.nat(), fixedKeys)).map(([seed, fixed]) => {
    const profile = withMetadata(randomProfile(seed, { fixed: mergeProfiles(fixed, { opal: { ssc } }) }), seed);
    return testProfile(profile).opal.ranges > 8 ? mergeProfiles(profile, { opal: { ranges: 8, users: 9 } }) : profile;
  });
}

/** `hostsOn`, or `nvme` alone for a drive with no TCG. */
export async function hostsOf(drive) {
  const initiator = drive.connect();
  const hosts = drive.profile.opal.ssc.length > 0 ? await hostsOn(initiator) : { nvme: new NvmeClient(initiator) };
  // The client supplies metadata once it has seen a format with some.
  if (drive.profile.nvme.metadataFormats.length > 0) await hosts.nvme.namespaces();
  return hosts;
}
