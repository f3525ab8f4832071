// Settles which descriptors the drive has, where the evidence leaves that open, and from those its SSCs.
import { SSC_NAMES, type SscName } from "../profile/sscs.js";
import { FeatureCode, type FeatureName, type FeatureValues, SSC_FEATURES } from "../tcg/spec/level0.js";
import { codeText } from "./differences.js";
import type { Evidence } from "./evidence.js";
import { decodeRegisters } from "./registers.js";

/** The descriptors that sedutil counts and does not name, the most common on real drives first. */
const LIKELY_UNNAMED: readonly FeatureName[] = ["blockSid", "namespaceLocking", "ruby", "dataRemoval"];
/** Nearly every Opal 2 drive has these. */
const USUAL: readonly FeatureName[] = ["geometry", "dataStore"];
const OPTIONAL: readonly FeatureName[] = ["singleUserMode", "blockSid", "namespaceLocking"];

export interface Family {
  readonly features: FeatureValues;
  readonly ssc: SscName[];
  readonly guesses: string[];
}

const codesOf = (names: readonly FeatureName[]): string => names.map((name) => codeText(FeatureCode[name])).join(", ");

export function settleFamily(evidence: Evidence): Family {
  const features: FeatureValues = { ...evidence.features };
  const guesses: string[] = [];
  const open = (names: readonly FeatureName[]): FeatureName[] =>
    names.filter((name) => !features[name] && !evidence.absent?.includes(name));
  const assume = (names: readonly FeatureName[], guess: string): void => {
    for (const name of names) features[name] = {};
    if (names.length > 0) guesses.push(guess);
  };

  if (!SSC_FEATURES.some((name) => features[name])) {
    const { registers = {} } = evidence;
    const noSecurity = registers.oacs !== undefined && !decodeRegisters(registers).security;
    if (open(["opal2"]).length === 0 || (noSecurity && !features.locking)) return { features, ssc: [], guesses };
    if (evidence.unsupported && !features.locking) {
      if (evidence.unsupported === "silent") {
        return { features, ssc: [], guesses: ["no TCG, since sedutil finds none that it knows"] };
      }
      const guess = "Pyrite 2, since sedutil knows none of the drive's SSCs; it says the same of Opalite and Ruby";
      return { features: { ...features, pyrite2: {} }, ssc: ["pyrite2"], guesses: [guess] };
    }
    if (features.locking?.mediaEncryption === false) assume(["pyrite1"], "Pyrite 1, since the drive does not encrypt");
    else assume(["opal2"], "Opal 2 with the usual authorities: the text shows no SSC's descriptor");
  }

  if (evidence.unnamedCount) {
    // Whatever else the text shows above 0203h may be among them, if this sedutil is the stock one.
    const named = Object.keys(features).filter((name) => FeatureCode[name as FeatureName] > FeatureCode.opal2);
    const count = evidence.unnamedCount - named.length - (evidence.otherCodes?.length ?? 0);
    const likely = open(LIKELY_UNNAMED).filter((name) => features.opal2 || name === "blockSid");
    const taken = likely.slice(0, Math.max(0, count));
    const rest = count > taken.length ? ", and the rest left out" : "";
    assume(taken, `what sedutil calls unknown is taken for ${codesOf(taken)}${rest}; with -v it prints the codes`);
  }
  if (features.opal2 || features.ruby) {
    const usual = open(USUAL);
    assume(usual, `there is a descriptor ${codesOf(usual)}, as on most drives`);
  }
  const unseen = evidence.unnamedCount ? open(["singleUserMode"]) : open(OPTIONAL);
  if (unseen.length > 0) guesses.push(`there is no descriptor ${codesOf(unseen)}: the text does not show one`);

  const { version } = features.opal2 ?? {};
  const later = version === undefined ? features.dataRemoval !== undefined : version > 1;
  const reported = SSC_FEATURES.filter((name) => features[name]).map((name) =>
    name === "opal2" && later ? "opal2.30" : name,
  );
  return { features, ssc: SSC_NAMES.filter((name) => reported.includes(name)), guesses };
}
