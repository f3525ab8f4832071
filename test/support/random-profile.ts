// Every value of every trait and capability, and seeded mixtures of them. None has a quirk.
import { createHash } from "node:crypto";
import { REQUIRED_HOST_PROPERTIES, REQUIRED_PROPERTIES } from "../../src/profile/keys/opal.js";
import { ProfileError, resolveProfile } from "../../src/profile/resolve.js";

const inSection =
  (section) =>
  (...values) =>
    values.map((value) => ({ [section]: value }));
const [identity, nvme, opal] = ["identity", "nvme", "opal"].map(inSection);
const removal = (...mechanisms) => mechanisms.map((mechanism, index) => ({ mechanism, seconds: 2 + 200_000 * index }));

/** By name, the values other than the default drive's. Each is a profile by itself. */
export const TRAITS = {
  ssc: opal(
    ...["opal1", "opal2.30", "opalite", "pyrite1", "pyrite2", "ruby"].map((ssc) => ({ ssc })),
    ...[["opal1", "opal2"], ["ruby", "opal2"], ["opalite", "opal2"], ["pyrite1", "pyrite2"], []].map((ssc) => ({
      ssc,
    })),
  ),
  counts: [
    { opal: { ranges: 8, users: 9, keys: 9 }, nvme: { maxNamespaces: 8 } },
    { opal: { ranges: 8, users: 8, admins: 5, singleUserMode: false } },
    { opal: { keys: 3 }, nvme: { maxNamespaces: 3 } },
    { opal: { ssc: "ruby", ranges: 1, users: 2, admins: 1 } },
    { opal: { ssc: "ruby", ranges: 0, users: 2, admins: 1, namespaceLocking: false, singleUserMode: false } },
  ],
  tries: opal({ tryLimit: 0 }, { tryLimit: 1 }, { tryLimit: 3, triesPersist: true }),
  sidPin: opal({ initialSidPin: "label" }, { initialSidPin: "label", revertedSidPin: "label" }),
  activeFromFactory: opal({ activeFromFactory: true }),
  comIds: opal({ baseComId: 0x7fe }, { baseComId: 0x1004 }, { baseComId: 0x7ffe, comIds: 2 }),
  comIdManagement: opal({ comIdManagement: true }),
  authentications: opal({ maxAuthentications: 2 }, { maxAuthentications: 14 }),
  sessionTimeouts: opal(
    { sessionTimeoutMs: 300_000, minSessionTimeoutMs: 5000 },
    { sessionTimeoutMs: 120_000, maxSessionTimeoutMs: 600_000 },
  ),
  packets: opal(
    { maxComPacketSize: 2048 },
    { maxComPacketSize: 66_048, maxIndTokenSize: 65_540 },
    { maxComPacketSize: 19_968, maxResponseComPacketSize: 4096, maxPacketSize: 16_384, maxIndTokenSize: 4000 },
  ),
  properties: opal(
    { properties: REQUIRED_PROPERTIES, hostProperties: [...REQUIRED_HOST_PROPERTIES, "MaxResponseComPacketSize"] },
    {
      properties: [
        ...REQUIRED_PROPERTIES.toReversed(),
        "MaxAggTokenSize",
        "ContinuedTokens",
        "AckNak",
        "DefTransTimeout",
      ],
      propertyTimes: { DefTransTimeout: 2000 },
    },
  ),
  shadowMbr: opal(
    { ssc: "ruby", shadowMbr: false },
    { ssc: ["ruby", "opal2"], shadowMbr: false },
    { ssc: "pyrite1", shadowMbr: false },
    { ssc: "pyrite2", shadowMbr: false },
  ),
  mbrGranularity: opal({ mbrGranularity: 512 }, { mbrGranularity: 4096 }),
  beyondShadow: opal({ lockedBeyondShadow: "refused" }),
  dataStores: opal(
    { dataStoreTables: 1 },
    { dataStoreTables: 1, dataStoreDescriptor: true },
    { dataStoreTables: 10, dataStoreAlignment: 4096 },
    { ssc: ["ruby", "opal2"], dataStoreTables: 193, dataStoreSize: "128K" },
  ),
  dataStoreGranularity: opal({ dataStoreGranularity: 512 }),
  alignment: opal(
    { alignmentRequired: true, alignmentSize: 4096 },
    { alignmentRequired: true, alignmentSize: "32K", lowestAlignedLba: 3 },
    { alignmentRequired: true, alignmentSize: "8M" },
    { alignmentRequired: true, alignmentSize: 8192, geometryDescriptor: false },
  ),
  namespaceAlignment: opal({ namespaceAlignment: [{ nsid: 2, alignmentRequired: true, alignmentSize: "64K" }] }),
  rangeCrossing: opal({ rangeCrossingRefused: true }),
  resetLocks: opal({ resetSetsDisabledLocks: false }),
  namespaceLocking: opal({ namespaceLocking: false }, { rangesPerNamespace: 0 }, { rangesPerNamespace: 2 }),
  assignOrder: opal(...["highest", "seeded", "outside-single-user"].map((assignOrder) => ({ assignOrder }))),
  namespaceLevel0: opal({ namespaceLevel0: "empty" }, { namespaceLevel0: "absent", rangesPerNamespace: 0 }),
  singleUserMode: opal({ singleUserMode: false }),
  psid: opal({ psid: false }),
  blockSid: opal({ blockSid: false }, { freezeLockingSp: true }),
  dataRemoval: opal(
    { ssc: "opal2.30", dataRemoval: [] },
    { ssc: "opal2.30", dataRemoval: removal("overwrite", "crypto-erase") },
    { ssc: "pyrite2", dataRemoval: removal("overwrite", "block-erase", "unmap") },
  ),
  slowRevert: opal({ revertTimeMs: 5 }, { ssc: "opal2.30", revertTimeMs: 5 }),
  level0: opal(
    { geometryDescriptor: false },
    { closingDescriptor: false },
    { vendorBytes: "01000047", vendorDescriptors: ["c0011004aabbccdd"], descriptorVersions: { "0002": 0x20 } },
  ),
  identity: identity({ oui: 0x002538, eui64: true, pciSubsystemVendorId: 0x1af4, pciSubsystemId: 0x1100 }),
  blockSizes: nvme({ blockSizes: [512] }, { blockSizes: [4096] }, { blockSizes: [4096, 512] }),
  namespaces: nvme({ maxNamespaces: 1, namespaceManagement: false }, { maxNamespaces: 4, maxNamespaceId: 32 }),
  transfers: nvme({ maxTransferSize: "128K", ioQueues: 2, queueEntries: 64 }),
  writeProtection: nvme(
    { writeProtection: "none", rpmbTargets: 0 },
    ...["basic", "until-power-cycle", "permanent"].map((writeProtection) => ({ writeProtection })),
  ),
  sanitize: nvme(
    { sanitize: false },
    { sanitizeActions: ["crypto-erase"] },
    { sanitizeActions: ["block-erase", "overwrite"] },
  ),
  format: nvme(
    { formatScope: "all", eraseScope: "all" },
    { eraseScope: "all" },
    { broadcastFormat: false },
    { formatCryptoErase: false },
  ),
  paths: nvme(
    { multipleControllers: true },
    { multipleControllers: true, ana: true, reservations: true },
    { reservations: true },
  ),
  metadata: nvme({
    metadataFormats: [
      { blockSize: 512, metadataSize: 8 },
      { blockSize: 4096, metadataSize: 64 },
    ],
  }),
  version: nvme({ version: "2.1" }, { version: "2.1", mediaReadyMs: 1 }),
  retryDelays: nvme({ retryDelaysMs: [100, 200] }),
  firmware: nvme({ firmwareSlots: 1 }, { firmwareSlots: 3, firmwareActivationMs: 5 }),
  power: nvme({ powerStates: 2 }, { powerStates: 5, apst: true, aspm: true }),
  hostMemory: nvme({ hostMemoryBuffer: "64K" }),
  logs: nvme(
    { telemetry: true, persistentEventLog: true },
    { lbaStatus: true, smartByNamespace: true, reportUsage: true },
  ),
  writeSizes: nvme({ atomicWriteSize: "16K", preferredWriteSize: "16K" }),
  cacheLoss: nvme({ cacheLoss: "all" }, { cacheLoss: 0.5 }),
};

/** Each value as `[title, profile]`. */
export function everyTraitValue() {
  return Object.entries(TRAITS).flatMap(([name, values]) =>
    values.map((value) => [`${name} ${JSON.stringify(value)}`, value]),
  );
}

/** The keys of `more` win. */
export function mergeProfiles(profile, more) {
  const sections = ["identity", "nvme", "opal"].map((section) => [section, { ...profile[section], ...more[section] }]);
  return { ...profile, ...more, ...Object.fromEntries(sections) };
}

function isConsistent(profile) {
  try {
    resolveProfile(profile);
    return true;
  } catch (error) {
    if (error instanceof ProfileError) return false;
    throw error;
  }
}

/**
 * A profile, not yet resolved, in which each trait has a value of its own one time in three. The keys of `fixed` always
 * hold, the traits named in `without` keep their defaults, and a value that contradicts the others is passed over.
 */
export function randomProfile(seed, { fixed = {}, without = [] } = {}) {
  const draw = (...about) =>
    createHash("sha256")
      .update([seed, ...about].join())
      .digest()
      .readUInt32BE();
  const names = Object.keys(TRAITS).filter((name) => !without.includes(name));
  let profile = mergeProfiles({ seed: draw("seed"), opal: { pinCost: 1 } }, fixed);
  for (const name of names) {
    if (draw(name) % (name === "ssc" ? 2 : 3) !== 0) continue;
    const value = TRAITS[name][draw(name, "value") % TRAITS[name].length];
    // An SSC that comes with another trait would crowd out the default one.
    if (name !== "ssc" && value.opal?.ssc && profile.opal.ssc === undefined && draw(name, "ssc") % 3 !== 0) continue;
    const mixed = mergeProfiles(mergeProfiles(profile, value), fixed);
    if (isConsistent(mixed)) profile = mixed;
  }
  return profile;
}
