// Profiles after the figures that real drives have been seen to report. docs/real-drives.md gives the sources, and says
// which figures are not published.
import { REQUIRED_HOST_PROPERTIES, REQUIRED_PROPERTIES } from "./keys/opal.js";
import type { ProfileInput } from "./schema.js";

export interface NamedProfile {
  /** One line, for `opaldrive profile list`. */
  readonly summary: string;
  readonly profile: ProfileInput;
}

type Opal = NonNullable<ProfileInput["opal"]>;

export const PLAIN_CONTROLLER = {
  maxNamespaces: 1,
  namespaceManagement: false,
  writeProtection: "none",
  rpmbTargets: 0,
} as const;

const [MAX_COM_PACKET, ...OTHER_HOST_PROPERTIES] = REQUIRED_HOST_PROPERTIES;
const WITH_RESPONSE_SIZE = [MAX_COM_PACKET, "MaxResponseComPacketSize", ...OTHER_HOST_PROPERTIES] as const;
const WITH_SESSION_LIMITS = [...REQUIRED_PROPERTIES, "MaxSessionTimeout", "MinSessionTimeout"] as const;

/** What nearly all of them share. */
const USUAL: Opal = {
  ranges: 8,
  users: 9,
  keys: 9,
  alignmentRequired: true,
  alignmentSize: 4096,
  namespaceLocking: false,
  singleUserMode: false,
  blockSid: false,
  closingDescriptor: false,
  properties: REQUIRED_PROPERTIES,
};

const SAMSUNG: Opal = {
  ...USUAL,
  baseComId: 0x1004,
  maxAuthentications: 5,
  maxComPacketSize: 66048,
  maxIndTokenSize: 65540,
  properties: [
    ...REQUIRED_PROPERTIES.slice(0, 7),
    "MaxAuthentications",
    "MaxSessions",
    "MaxTransactionLimit",
    "DefSessionTimeout",
  ],
  hostProperties: WITH_RESPONSE_SIZE,
};

const SAMSUNG_WITH_CNL: Opal = { ...SAMSUNG, blockSid: true, namespaceLocking: true };

function drive(summary: string, opal: Opal, rest: ProfileInput = {}): NamedProfile {
  return { summary, profile: { nvme: PLAIN_CONTROLLER, opal, ...rest } };
}

export const realDrives: Readonly<Record<string, NamedProfile>> = {
  "samsung-960-evo": drive("ComID 1004h, ranges aligned to 4 KiB, no Block SID", SAMSUNG, {
    identity: { firmware: "2B7QCXE7" },
  }),
  "samsung-960-evo-sum": drive(
    "the same with later firmware, which has Single User Mode",
    { ...SAMSUNG, singleUserMode: true },
    { identity: { firmware: "3B7QCXE7" } },
  ),
  "samsung-970-evo-plus": drive("CNL on one namespace, Block SID", { ...SAMSUNG_WITH_CNL, rangesPerNamespace: 8 }),
  "samsung-pm983": drive("CNL with 9 keys, Block SID", SAMSUNG_WITH_CNL),
  "samsung-pm1735": drive(
    "no shadow MBR, and does not say so; ranges aligned to 8 KiB",
    { ...SAMSUNG, singleUserMode: true, alignmentSize: 8192 },
    { identity: { firmware: "EPK9CB5Q" }, quirks: ["undeclared-missing-mbr"] },
  ),
  "kioxia-cm6": drive("Opal 2 and Ruby, two ComIDs, 191 ranges, no shadow MBR, a DataStore of 128 KiB", {
    ...USUAL,
    ssc: ["opal2", "ruby"],
    baseComId: 0x2000,
    comIds: 2,
    ranges: 191,
    users: 192,
    keys: 192,
    shadowMbr: false,
    dataStoreSize: "128KiB",
    dataStoreTables: 193,
    singleUserMode: true,
    blockSid: true,
    namespaceLocking: true,
    vendorBytes: "010000470001",
  }),
  "kioxia-xg8": drive("ComID 2000h, DataStore tables in steps of 4 KiB", {
    ...USUAL,
    baseComId: 0x2000,
    alignmentSize: 512,
    dataStoreTables: 10,
    dataStoreAlignment: 4096,
    singleUserMode: true,
  }),
  "intel-p4510": drive(
    "ComID 0800h, refuses I/O across ranges, sessions that time out",
    {
      ...USUAL,
      baseComId: 0x0800,
      rangeCrossingRefused: true,
      dataStoreTables: 10,
      dataStoreAlignment: 4096,
      singleUserMode: true,
      blockSid: true,
      maxComPacketSize: 19968,
      maxAuthentications: 2,
      sessionTimeoutMs: 300_000,
      minSessionTimeoutMs: 5000,
      properties: [...WITH_SESSION_LIMITS, "DefTransTimeout", "MaxTransTimeout", "MinTransTimeout", "MaxComIDTime"],
      propertyTimes: { DefTransTimeout: 2000, MaxTransTimeout: 10_000, MinTransTimeout: 500, MaxComIDTime: 1000 },
    },
    { identity: { firmware: "VDV10184" } },
  ),
  "seagate-xp12800": drive(
    "ComID management, packets of 16 KiB",
    {
      ...USUAL,
      comIdManagement: true,
      singleUserMode: true,
      maxComPacketSize: 16384,
      maxAuthentications: 13,
      minSessionTimeoutMs: 0,
      properties: WITH_SESSION_LIMITS,
      hostProperties: WITH_RESPONSE_SIZE,
    },
    { identity: { firmware: "SE4SA550" } },
  ),
  "sabrent-rocket-4": drive("Pyrite 1 at ComID 07FEh: locks, and does not encrypt", {
    ssc: "pyrite1",
    baseComId: 0x07fe,
    shadowMbr: false,
    closingDescriptor: false,
    properties: REQUIRED_PROPERTIES,
  }),
  "atp-i-temp": drive("ComID 0888h", { ...USUAL, baseComId: 0x0888, blockSid: true }),
};
