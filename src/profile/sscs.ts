// What each member of the Opal family asks of a profile, and the defaults that suit it.
import { KiB, MiB } from "../support/size.js";

/** The fullest first. Of those that a drive reports, the first decides which tables it has. */
export const SSC_NAMES = ["opal2.30", "opal2", "ruby", "opal1", "opalite", "pyrite2", "pyrite1"] as const;
export type SscName = (typeof SSC_NAMES)[number];

type Settings = Readonly<Record<string, unknown>>;

interface SscTerms {
  /** The least of each `opal` key; true counts as 1. */
  readonly least: Readonly<Record<string, number | true>>;
  /** The one value of each `opal` key for which the SSC has no choice. */
  readonly fixed: Settings;
  /** The other SSCs that a drive may report with it. */
  readonly beside: readonly SscName[];
  readonly defaults: { readonly opal?: Settings; readonly nvme?: Settings };
}

const OPAL_2_LEAST = { ranges: 8, admins: 4, users: 8, shadowMbr: true, dataStoreSize: 10 * MiB } as const;
const SMALL_LEAST = { admins: 1, users: 2, dataStoreSize: 128 * KiB } as const;
const GUARDED = { psid: true, blockSid: true } as const;

/** Opal 2.01 3.1.1.5 allows descriptor 0200h only beside these. */
const AS_OPAL_1 = {
  alignmentRequired: false,
  mbrGranularity: 1,
  dataStoreGranularity: 1,
  initialSidPin: "msid",
  revertedSidPin: "msid",
};

/** Only Opal 1.00 and 2.01 let the Locking SP leave the factory active (5.2.2 of each text). */
const INACTIVE = { activeFromFactory: false };

const GLOBAL_ONLY = {
  ...INACTIVE,
  ranges: 0,
  users: 2,
  namespaceLocking: false,
  singleUserMode: false,
  alignmentRequired: false,
  rangeCrossingRefused: false,
  initialSidPin: "msid",
  revertedSidPin: "msid",
};
const SMALL = { admins: 1, dataStoreSize: 128 * KiB, dataStoreTables: 1, geometryDescriptor: false };
const UNENCRYPTED = { formatCryptoErase: false, sanitizeActions: ["block-erase", "overwrite"] };

export const SSC_TERMS: Record<SscName, SscTerms> = {
  "opal2.30": {
    least: { ...OPAL_2_LEAST, ...GUARDED },
    fixed: INACTIVE,
    beside: ["ruby", "opal1", "opalite"],
    defaults: { opal: { dataRemoval: [{ mechanism: "crypto-erase" }] } },
  },
  opal2: { least: OPAL_2_LEAST, fixed: {}, beside: ["ruby", "opal1", "opalite"], defaults: {} },
  ruby: { least: { ...SMALL_LEAST, ...GUARDED }, fixed: INACTIVE, beside: [], defaults: {} },
  opal1: {
    least: { ranges: 4, admins: 1, users: 4, shadowMbr: true, dataStoreSize: KiB },
    fixed: AS_OPAL_1,
    beside: [],
    defaults: {
      opal: {
        ...SMALL,
        ranges: 4,
        users: 5,
        dataStoreSize: KiB,
        namespaceLocking: false,
        singleUserMode: false,
        blockSid: false,
      },
    },
  },
  opalite: {
    least: { ...SMALL_LEAST, ...GUARDED, shadowMbr: true },
    fixed: { ...GLOBAL_ONLY, admins: 1 },
    beside: [],
    defaults: { opal: SMALL },
  },
  pyrite2: {
    least: { ...SMALL_LEAST, ...GUARDED },
    fixed: GLOBAL_ONLY,
    beside: ["pyrite1"],
    defaults: { opal: { ...SMALL, dataRemoval: [{ mechanism: "block-erase" }] }, nvme: UNENCRYPTED },
  },
  pyrite1: {
    least: SMALL_LEAST,
    fixed: GLOBAL_ONLY,
    beside: [],
    defaults: { opal: { ...SMALL, psid: false }, nvme: UNENCRYPTED },
  },
};

/** A drive with no TCG has none of the feature sets. */
export const WITHOUT_TCG = {
  namespaceLocking: false,
  singleUserMode: false,
  psid: false,
  blockSid: false,
  activeFromFactory: false,
  ranges: 0,
};

/** Undefined for a drive with no TCG. */
export function leadingSsc(reported: readonly unknown[]): SscName | undefined {
  return SSC_NAMES.find((name) => reported.includes(name));
}

/** What a profile of these SSCs has where it says nothing, in place of the default drive's values. */
export function defaultsOf(reported: readonly unknown[]): SscTerms["defaults"] {
  const leading = leadingSsc(reported);
  if (!leading) return reported.length === 0 ? { opal: WITHOUT_TCG } : {};
  const { fixed, defaults } = SSC_TERMS[leading];
  return { ...defaults, opal: { ...defaults.opal, ...fixed } };
}
