// Level 0 Discovery (Core 3.3.6, Opal 3.1.1) and Namespace Level 0 Discovery (CNL 4.2.2).
import {
  asNumber,
  be,
  bigBe,
  bits,
  type Decoded,
  flag,
  type Layout,
  layout,
  raw,
  repeated,
} from "../../support/layout.js";

/** `length` leaves itself out. */
export const level0Header = layout(48, { length: be(0, 4), revision: be(4, 4), vendor: raw(16, 32) });

/** `length` counts the bytes after this header. */
const HEADER = { code: be(0, 2), version: bits(be(2, 1), 4, 4), minorVersion: bits(be(2, 1), 0, 4), length: be(3, 1) };
export const descriptorHeader = layout(4, HEADER);

const geometry = layout(32, {
  ...HEADER,
  align: flag(4, 0),
  logicalBlockSize: be(12, 4),
  alignmentGranularity: asNumber(bigBe(16)),
  lowestAlignedLba: asNumber(bigBe(24)),
});

const COM_IDS = { ...HEADER, baseComId: be(4, 2), comIds: be(6, 2) };
/** 0 where the SID's PIN is the MSID. */
const SID_PINS = { initialSidPin: be(13, 1), revertedSidPin: be(14, 1) };

/** Opal 2.01 Table 6, Ruby Table 7 */
const withRanges = layout(20, {
  ...COM_IDS,
  rangeCrossingRefused: flag(8, 0),
  admins: be(9, 2),
  users: be(11, 2),
  ...SID_PINS,
});
/** Opalite Table 6, Pyrite 2.01 Table 6 */
const globalOnly = layout(20, { ...COM_IDS, ...SID_PINS });

export const FeatureCode = {
  tper: 0x0001,
  locking: 0x0002,
  geometry: 0x0003,
  opal1: 0x0200,
  singleUserMode: 0x0201,
  dataStore: 0x0202,
  opal2: 0x0203,
  opalite: 0x0301,
  pyrite1: 0x0302,
  pyrite2: 0x0303,
  ruby: 0x0304,
  blockSid: 0x0402,
  namespaceLocking: 0x0403,
  dataRemoval: 0x0404,
  namespaceGeometry: 0x0405,
} as const;

export type FeatureName = keyof typeof FeatureCode;

const descriptorLayouts = {
  tper: layout(16, {
    ...HEADER,
    sync: flag(4, 0),
    async: flag(4, 1),
    ackNak: flag(4, 2),
    bufferManagement: flag(4, 3),
    streaming: flag(4, 4),
    comIdManagement: flag(4, 6),
  }),
  locking: layout(16, {
    ...HEADER,
    supported: flag(4, 0),
    enabled: flag(4, 1),
    locked: flag(4, 2),
    mediaEncryption: flag(4, 3),
    mbrEnabled: flag(4, 4),
    mbrDone: flag(4, 5),
    /** From version 2. */
    mbrAbsent: flag(4, 6),
    /** From version 3: LockOnReset and DoneOnReset take a Hardware reset. */
    hardwareReset: flag(4, 7),
  }),
  geometry,
  opal1: layout(20, { ...COM_IDS, rangeCrossingRefused: flag(8, 0) }),
  /** `policy` is clear only while users own the start and length of their ranges. */
  singleUserMode: layout(16, {
    ...HEADER,
    lockingObjects: be(4, 4),
    any: flag(8, 0),
    all: flag(8, 1),
    policy: flag(8, 2),
  }),
  dataStore: layout(16, { ...HEADER, maxTables: be(6, 2), maxTotalSize: be(8, 4), sizeAlignment: be(12, 4) }),
  opal2: withRanges,
  opalite: globalOnly,
  pyrite1: globalOnly,
  pyrite2: globalOnly,
  ruby: withRanges,
  blockSid: layout(16, {
    ...HEADER,
    sidChanged: flag(4, 0),
    blocked: flag(4, 1),
    freezeSupported: flag(4, 2),
    frozen: flag(4, 3),
    clearOnHardwareReset: flag(5, 0),
  }),
  namespaceLocking: layout(20, {
    ...HEADER,
    rangeCapable: flag(4, 7),
    rangePresent: flag(4, 6),
    maxKeys: be(8, 4),
    unusedKeys: be(12, 4),
    maxRangesPerNamespace: be(16, 4),
  }),
  /** Bit k of `mechanisms` and `inMinutes`, and `times[k]`, are mechanism k's. A time counts 2 seconds, or 2 minutes. */
  dataRemoval: layout(36, {
    ...HEADER,
    running: flag(5, 0),
    interrupted: flag(5, 1),
    mechanisms: be(6, 1),
    inMinutes: be(7, 1),
    times: repeated(be(8, 2), 6, 2),
  }),
  namespaceGeometry: geometry,
} as const;

export const UNLIMITED_RANGES = 0xffffffff;

export type Descriptor<Name extends FeatureName> = Decoded<(typeof descriptorLayouts)[Name]>;
export type Features = { [Name in FeatureName]?: Descriptor<Name> };
export type FeatureValues = { [Name in FeatureName]?: Partial<Descriptor<Name>> };

export interface Level0 {
  readonly length: number;
  readonly revision: number;
  /** Every descriptor in the order sent, known or not, with its header. */
  readonly descriptors: readonly { readonly code: number; readonly bytes: Buffer }[];
  readonly features: Features;
}

const FEATURE_NAMES = Object.keys(FeatureCode) as FeatureName[];
const LENGTH_FIELD_SIZE = 4;

/** The descriptors that name an SSC of the Opal family, the fullest first. */
export const SSC_FEATURES = ["opal2", "ruby", "opal1", "opalite", "pyrite2", "pyrite1"] as const;

/** Puts the descriptors in rising order and fills in their headers. Those of `vendor` come last, as they are. */
export function encodeLevel0(
  features: FeatureValues,
  vendor: Buffer = Buffer.alloc(0),
  vendorBytes: Buffer = Buffer.alloc(0),
): Buffer {
  const body = Buffer.concat(
    FEATURE_NAMES.filter((name) => features[name]).map((name) => {
      const descriptor: Layout<object> = descriptorLayouts[name];
      const header = { code: FeatureCode[name], version: 1, length: descriptor.size - descriptorHeader.size };
      return descriptor.encode({ ...header, ...features[name] });
    }),
  );
  const length = level0Header.size - LENGTH_FIELD_SIZE + body.length + vendor.length;
  return Buffer.concat([level0Header.encode({ length, revision: 1, vendor: vendorBytes }), body, vendor]);
}

/** Missing bytes read as zeros, so that a cut or short descriptor still decodes. */
export function decodeLevel0(bytes: Buffer): Level0 {
  const { length, revision } = level0Header.decode(Buffer.concat([bytes], level0Header.size));
  const end = Math.min(bytes.length, length + LENGTH_FIELD_SIZE);
  const descriptors: { code: number; bytes: Buffer }[] = [];
  const features: Record<string, unknown> = {};
  for (let offset = level0Header.size; offset + descriptorHeader.size <= end; ) {
    const header = descriptorHeader.decode(bytes, offset);
    const own = bytes.subarray(offset, Math.min(end, offset + descriptorHeader.size + header.length));
    descriptors.push({ code: header.code, bytes: own });
    const name = FEATURE_NAMES.find((candidate) => FeatureCode[candidate] === header.code);
    if (name) features[name] = descriptorLayouts[name].decode(Buffer.concat([own], descriptorLayouts[name].size));
    offset += own.length;
  }
  return { length, revision, descriptors, features };
}
