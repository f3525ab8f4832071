// Makes a profile of what is known of a drive, and tries it to see where it falls short.
import { createDrive } from "../library/in-process-drive.js";
import { PLAIN_CONTROLLER } from "../profile/real-drives.js";
import type { ProfileInput } from "../profile/schema.js";
import { hex } from "../support/text.js";
import { decodeLevel0 } from "../tcg/spec/level0.js";
import { draftCapabilities } from "./capability-keys.js";
import { codeText, differences } from "./differences.js";
import { Draft, inHex } from "./draft.js";
import { type Evidence, featureName } from "./evidence.js";
import { settleFamily } from "./family.js";
import { readDrive } from "./live-drive.js";
import { draftController, draftIdentity, draftNamespaces } from "./nvme-keys.js";
import { draftProperties } from "./property-keys.js";
import { draftAlignment, draftByteTables, draftTper } from "./tcg-keys.js";

const ENTERPRISE = 0x0100;

export interface Imitation {
  readonly profile: ProfileInput;
  readonly guesses: readonly string[];
  /** Where a drive of this profile differs from the evidence. */
  readonly losses: readonly string[];
}

export async function imitate(evidence: Evidence): Promise<Imitation> {
  const { features, ssc, guesses } = settleFamily(evidence);
  const [leading, ...others] = ssc;
  // Whatever the evidence does not show, the drive lacks.
  const draft = new Draft({
    nvme: PLAIN_CONTROLLER,
    opal: leading ? { ssc: leading, namespaceLocking: false, singleUserMode: false } : { ssc: [] },
  });
  for (const other of others) draft.set({ opal: { ssc: [...draft.profile.opal.ssc, other] } });
  draftIdentity(draft, evidence);
  if (leading) draftTper(draft, evidence, features);
  draftCapabilities(draft, evidence.registers ?? {});
  draftNamespaces(draft, evidence, features);
  draftController(draft, evidence);
  if (leading) {
    draftAlignment(draft, evidence, features);
    draftProperties(draft, evidence);
    draftByteTables(draft, evidence, features);
  }
  let answers = await tryOut(draft.written);
  if (draftVersions(draft, evidence, answers)) answers = await tryOut(draft.written);
  const unknown = (evidence.otherCodes ?? []).map((code) =>
    code === ENTERPRISE
      ? "the Enterprise SSC (descriptor 0100h) is not emulated"
      : `descriptor ${codeText(code)} will be missing`,
  );
  return {
    profile: draft.written,
    guesses: [...(evidence.guesses ?? []), ...guesses, ...draft.guesses],
    losses: [...unknown, ...differences(evidence, answers), ...draft.losses],
  };
}

/** What a new drive of the profile answers. */
async function tryOut(profile: ProfileInput): Promise<Evidence> {
  const drive = await createDrive({ profile: { ...profile, opal: { ...profile.opal, pinCost: 1 } } });
  try {
    return await readDrive(drive.connect());
  } finally {
    await drive.close();
  }
}

/** Sets the version of each descriptor that came out with another. Says whether there was one. */
function draftVersions(draft: Draft, wanted: Evidence, got: Evidence): boolean {
  if (!wanted.level0 || !got.level0) return false;
  const ours = new Map(decodeLevel0(got.level0).descriptors.map(({ code, bytes }) => [code, bytes[2]]));
  const versions = decodeLevel0(wanted.level0)
    .descriptors.filter(({ code, bytes }) => featureName(code) && ours.has(code) && ours.get(code) !== bytes[2])
    .map(({ code, bytes }) => [hex(code, 4), inHex(bytes[2], 2)]);
  return versions.length > 0 && draft.set({ opal: { descriptorVersions: Object.fromEntries(versions) } });
}
