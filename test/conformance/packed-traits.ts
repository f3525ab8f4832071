// Every value of every trait, in few profiles.
import { isDeepStrictEqual } from "node:util";
import { ProfileError, resolveProfile } from "../../src/profile/resolve.js";
import { mergeProfiles, TRAITS } from "../support/random-profile.js";

const settingsOf = (profile) =>
  ["identity", "nvme", "opal"].flatMap((section) =>
    Object.entries(profile[section] ?? {}).map(([key, value]) => [section, key, value]),
  );

const takesAway = (profile) =>
  settingsOf(profile).some(([, key, value]) =>
    key === "maxNamespaces" ? value < 4 : [false, "none", 0].includes(value),
  );

/** A value that takes something away could hide another's effect, and so could an SSC. Such values share only with their like. */
const kindOf = (profile) => JSON.stringify(profile.opal?.ssc ?? takesAway(profile));

function fitsInto(profile, value) {
  const clashes = ([section, key, setting]) =>
    key in (profile[section] ?? {}) && !isDeepStrictEqual(profile[section][key], setting);
  if (settingsOf(value).some(clashes)) return false;
  try {
    return Boolean(resolveProfile(mergeProfiles(profile, value)));
  } catch (error) {
    if (error instanceof ProfileError) return false;
    throw error;
  }
}

/** As `[title, profile]`. */
export function packedTraitValues() {
  const packs = [];
  for (const [name, values] of Object.entries(TRAITS)) {
    for (const [index, value] of values.entries()) {
      const kind = kindOf(value);
      const hasRoom = (pack) => pack.kind === kind && !pack.traits.has(name) && fitsInto(pack.profile, value);
      const pack = packs.find(hasRoom) ?? packs[packs.push({ kind, traits: new Map(), profile: {} }) - 1];
      pack.traits.set(name, `${name}[${index}]`);
      pack.profile = mergeProfiles(pack.profile, value);
    }
  }
  return packs.map(({ traits, profile }) => [[...traits.values()].join(", "), profile]);
}
