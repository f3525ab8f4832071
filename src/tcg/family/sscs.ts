// The Opal family as data. Each member is Opal 2.01 with parts left out, which omissions.ts lists.
import type { Profile } from "../../profile/schema.js";
import { leadingSsc, type SscName } from "../../profile/sscs.js";
import type { SSC_FEATURES } from "../spec/level0.js";

export interface Ssc {
  /** In TPerInfo's SSC column. */
  readonly name: string;
  readonly descriptor: (typeof SSC_FEATURES)[number];
  /** Byte 2 of its own descriptor, of the Locking descriptor and of the Data Removal descriptor. */
  readonly versions: { readonly own: number; readonly locking: number; readonly dataRemoval: number };
  /** Without it, locks guard the interface alone, and keys are no host's concern. */
  readonly mediaEncryption: boolean;
  readonly revertRemovesData: boolean;
}

const OPAL_2: Ssc = {
  name: "Opal",
  descriptor: "opal2",
  versions: { own: 0x10, locking: 0x10, dataRemoval: 0x10 },
  mediaEncryption: true,
  revertRemovesData: true,
};

const PYRITE_2: Ssc = {
  name: "Pyrite",
  descriptor: "pyrite2",
  versions: { ...OPAL_2.versions, locking: 0x20 },
  mediaEncryption: false,
  revertRemovesData: true,
};

export const SSCS: Record<SscName, Ssc> = {
  "opal2.30": { ...OPAL_2, versions: { own: 0x23, locking: 0x30, dataRemoval: 0x20 } },
  opal2: OPAL_2,
  ruby: { ...OPAL_2, name: "Ruby", descriptor: "ruby", versions: PYRITE_2.versions },
  opal1: { ...OPAL_2, descriptor: "opal1" },
  opalite: { ...OPAL_2, name: "Opalite", descriptor: "opalite" },
  pyrite2: PYRITE_2,
  // As edk2's Opal driver expects of it.
  pyrite1: { ...PYRITE_2, descriptor: "pyrite1", revertRemovesData: false },
};

/** The SSC whose tables the drive has. One with no TCG keeps its media keys as Opal would, out of every host's reach. */
export function sscOf({ opal }: Profile): Ssc {
  return SSCS[leadingSsc(opal.ssc) ?? "opal2"];
}
