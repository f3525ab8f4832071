// What Level 0 and the tables say of the TPer.
import { DATA_REMOVAL_MECHANISMS } from "../profile/keys/opal.js";
import { leadingSsc, SSC_TERMS } from "../profile/sscs.js";
import { decodeLevel0, type FeatureValues, level0Header, SSC_FEATURES, UNLIMITED_RANGES } from "../tcg/spec/level0.js";
import { type Change, type Draft, inHex } from "./draft.js";
import type { ByteTable, Evidence } from "./evidence.js";
import { nearestBlockSize } from "./nvme-keys.js";
import { FIRST_VENDOR_CODE } from "./wire.js";

const CLOSING_DESCRIPTOR = "c000100400000000";
/** As on most real drives. */
const USUAL_USERS = 9;

type SscFields = NonNullable<FeatureValues["opal2"]>;

/** A drive that reports several SSCs gives each the same figures. */
function sscFields(features: FeatureValues): SscFields {
  return Object.assign({}, ...SSC_FEATURES.map((name) => features[name]).reverse());
}

export function draftTper(draft: Draft, evidence: Evidence, features: FeatureValues): void {
  const { baseComId, comIds, admins, rangeCrossingRefused, initialSidPin, revertedSidPin } = sscFields(features);
  const pin = (indicator: number | undefined): string | undefined => (indicator ? "label" : undefined);
  draft.setEach("opal", {
    baseComId: inHex(baseComId ?? evidence.packetComId, 4),
    comIds,
    comIdManagement: features.tper?.comIdManagement || undefined,
    admins,
    rangeCrossingRefused: rangeCrossingRefused || undefined,
    initialSidPin: pin(initialSidPin),
    revertedSidPin: pin(revertedSidPin),
    geometryDescriptor: features.geometry !== undefined,
    blockSid: features.blockSid !== undefined,
    freezeLockingSp: features.blockSid?.freezeSupported || undefined,
    psid: evidence.tables?.psid,
  });
  if ((baseComId ?? evidence.packetComId) === undefined) draft.guesses.push("the ComID is 1000h; few real drives' is");
  draftRanges(draft, evidence, features);
  draftNamespaceLocking(draft, features);
  draftDataStore(draft, features);
  draftShadowMbr(draft, evidence, features);
  draftDataRemoval(draft, evidence, features);
  draftVendorBytes(draft, evidence);
  draftState(draft, features);
}

function draftRanges(draft: Draft, { tables }: Evidence, features: FeatureValues): void {
  const { least, fixed } = SSC_TERMS[leadingSsc(draft.profile.opal.ssc) ?? "opal2"];
  if (fixed.ranges !== undefined) return;
  const { singleUserMode } = features;
  const { users } = sscFields(features);
  const known = singleUserMode?.lockingObjects === undefined ? tables?.maxRanges : singleUserMode.lockingObjects - 1;
  const ranges = known ?? Math.max((users ?? USUAL_USERS) - 1, Number(least.ranges ?? 0));
  if (known === undefined) draft.guesses.push(`${ranges} ranges: only Single User Mode's descriptor would tell`);
  const counts = { ranges, users: users ?? Math.max(ranges + 1, USUAL_USERS), keys: ranges + 1 };
  if (!draft.set({ opal: counts })) draft.setEach("opal", counts);
  if (singleUserMode) draft.set({ opal: { singleUserMode: true } });
}

function draftNamespaceLocking(draft: Draft, { namespaceLocking }: FeatureValues): void {
  if (!namespaceLocking || !draft.set({ opal: { namespaceLocking: true } })) return;
  const { maxKeys, rangeCapable, maxRangesPerNamespace: most } = namespaceLocking;
  const unlimited = most === undefined || most === UNLIMITED_RANGES || (most === 0 && rangeCapable);
  draft.setEach("opal", {
    keys: maxKeys,
    rangesPerNamespace: rangeCapable === false ? 0 : unlimited ? "unlimited" : most,
  });
  if (maxKeys === undefined) draft.guesses.push(`CNL has ${draft.profile.opal.keys} keys, one for each Locking object`);
  if (most === undefined && rangeCapable !== false) draft.guesses.push("CNL has no limit of ranges for each namespace");
}

function draftDataStore(draft: Draft, { dataStore }: FeatureValues): void {
  if (!dataStore) {
    draft.set({ opal: { dataStoreTables: 1 } });
    return;
  }
  const { maxTables, maxTotalSize, sizeAlignment } = dataStore;
  draft.setEach("opal", {
    dataStoreTables: maxTables,
    dataStoreSize: maxTotalSize,
    dataStoreAlignment: sizeAlignment,
  });
  if (!draft.profile.opal.dataStoreDescriptor) draft.set({ opal: { dataStoreDescriptor: true } });
}

function draftShadowMbr(draft: Draft, { tables, mbrSetupFailed }: Evidence, { locking = {} }: FeatureValues): void {
  const inUse = locking.mbrEnabled || locking.mbrDone;
  if (locking.mbrAbsent) draft.set({ opal: { shadowMbr: false } });
  else if (tables?.mbr === null || (mbrSetupFailed && !inUse)) {
    draft.set({ quirks: ["undeclared-missing-mbr"] });
    if (!tables) draft.guesses.push("quirk undeclared-missing-mbr, since --initialSetup failed at the shadow MBR");
  } else if (!tables?.mbr && !inUse) {
    draft.guesses.push(
      "a shadow MBR of 128 MiB; some drives have none and do not say so (quirk undeclared-missing-mbr)",
    );
  }
}

function draftDataRemoval(draft: Draft, { tables }: Evidence, { dataRemoval }: FeatureValues): void {
  if (!dataRemoval) {
    if (draft.profile.opal.dataRemoval.length > 0) draft.set({ opal: { dataRemoval: [] } });
    return;
  }
  const { mechanisms, inMinutes = 0, times = [] } = dataRemoval;
  const offered = DATA_REMOVAL_MECHANISMS.map((mechanism, bit) => {
    const seconds = (times[bit] ?? 0) * ((inMinutes >> bit) & 1 ? 120 : 2);
    return { bit, entry: { mechanism, seconds } };
  }).filter(({ bit }) => ((mechanisms ?? 0) >> bit) & 1);
  const active = tables?.activeRemoval ?? DATA_REMOVAL_MECHANISMS.indexOf("crypto-erase");
  const entries = offered.sort((a, b) => Number(b.bit === active) - Number(a.bit === active)).map(({ entry }) => entry);
  if (entries.length > 0) draft.set({ opal: { dataRemoval: entries } });
  else if (draft.profile.opal.dataRemoval.length === 0)
    draft.set({ opal: { dataRemoval: [{ mechanism: "crypto-erase" }] } });
  const [first] = draft.profile.opal.dataRemoval;
  if (first && tables?.activeRemoval === undefined && entries.length !== 1) {
    draft.guesses.push(`data is removed by ${first.mechanism}`);
  }
}

function draftVendorBytes(draft: Draft, { level0 }: Evidence): void {
  const hexOf = (bytes: Buffer): string => bytes.toString("hex");
  const descriptors = (level0 ? decodeLevel0(level0).descriptors : [])
    .filter(({ code }) => code >= FIRST_VENDOR_CODE)
    .map(({ bytes }) => hexOf(Buffer.concat([bytes], 4 + (bytes[3] ?? 0))));
  const closingDescriptor = descriptors.at(-1) === CLOSING_DESCRIPTOR;
  const others = closingDescriptor ? descriptors.slice(0, -1) : descriptors;
  draft.set({ opal: { closingDescriptor } });
  if (level0)
    draft.set({
      opal: { vendorBytes: hexOf(level0Header.decode(level0).vendor).replace(/(?:00)+$/, "") || undefined },
    });
  if (others.length > 0 && !draft.set({ opal: { vendorDescriptors: others } })) {
    draft.losses.push("the vendor's descriptors will be missing: they take too much room");
  }
}

/** A new drive has no state, but some of it may be what the report is about. */
function draftState(draft: Draft, { locking, blockSid }: FeatureValues): void {
  if (blockSid?.blocked) draft.guesses.push("the SID was blocked, by the BIOS; for that, set opal.blockSidAtPowerOn");
  if (!locking?.enabled) return;
  if (blockSid?.sidChanged === false && draft.set({ opal: { activeFromFactory: true } })) {
    draft.guesses.push("the Locking SP is active from the factory, since it is active and the SID's PIN is the MSID");
  } else draft.guesses.push("the Locking SP was activated by its owner; on a new drive it is inactive");
}

function gridOf({
  align,
  logicalBlockSize = 512,
  alignmentGranularity = 1,
  lowestAlignedLba,
}: NonNullable<FeatureValues["geometry"]>): NonNullable<Change["opal"]> {
  return {
    alignmentRequired: align,
    alignmentSize: alignmentGranularity * nearestBlockSize(logicalBlockSize),
    lowestAlignedLba: lowestAlignedLba || undefined,
  };
}

/** After the namespaces, since a grid is checked against their block sizes. */
export function draftAlignment(draft: Draft, { tables }: Evidence, { geometry }: FeatureValues): void {
  if (geometry?.align !== undefined) draft.setEach("opal", gridOf(geometry));
  const answers = [...(tables?.namespaceLevel0?.values() ?? [])];
  if (answers.length === 0) return;
  if (!answers.some((answer) => answer?.namespaceGeometry)) {
    const namespaceLevel0 = answers.includes(null) ? "absent" : "empty";
    if (!draft.set({ opal: { namespaceLevel0 } }))
      draft.losses.push("Namespace Level 0 is refused, and will be answered");
    return;
  }
  const { alignmentRequired, alignmentSize, lowestAlignedLba } = draft.profile.opal;
  const own = answers.flatMap((answer, index) => {
    const {
      align,
      logicalBlockSize = 512,
      alignmentGranularity,
      lowestAlignedLba: lowest,
    } = answer?.namespaceGeometry ?? {};
    const sameStep = alignmentGranularity === Math.ceil(alignmentSize / logicalBlockSize);
    const shared = align === alignmentRequired && sameStep && lowest === lowestAlignedLba;
    return answer?.namespaceGeometry && !shared ? [{ nsid: index + 1, ...gridOf(answer.namespaceGeometry) }] : [];
  });
  if (own.length > 0 && !draft.set({ opal: { namespaceAlignment: own } })) {
    draft.losses.push("the namespaces' own alignments will be the drive's");
  }
}

/** After the properties, since a granularity must fit a token. */
export function draftByteTables(draft: Draft, { tables = {} }: Evidence, features: FeatureValues): void {
  const follow = (name: string, table: ByteTable | null | undefined, keys: NonNullable<Change["opal"]>): void => {
    if (!table || draft.set({ opal: keys })) return;
    draft.losses.push(`the ${name} has ${table.size} bytes in units of ${table.granularity}, and will not`);
  };
  const { mbr, dataStore } = tables;
  follow("shadow MBR", mbr, { mbrSize: mbr?.size, mbrGranularity: mbr?.granularity });
  // With the descriptor, the first table may be a part of the whole.
  const dataStoreSize = features.dataStore ? undefined : dataStore?.size;
  follow("DataStore", dataStore, { dataStoreSize, dataStoreGranularity: dataStore?.granularity });
}
