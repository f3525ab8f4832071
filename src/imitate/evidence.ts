// What is known of a drive. Every reader gives this, and whatever its source does not show is left out.
import { FeatureCode, type FeatureName, type FeatureValues } from "../tcg/spec/level0.js";
import type { Registers } from "./registers.js";

export interface LbaFormat {
  readonly blockSize: number;
  readonly metadataSize: number;
}

export interface NamespaceEvidence {
  nsid?: number;
  /** Its NGUID and EUI-64, only to tell it from others: they are as personal as a serial number. */
  identifiers?: string;
  blocks?: number;
  formatIndex?: number;
  formats: LbaFormat[];
  inlineMetadata?: boolean;
  protectionType?: number;
  hasEui64?: boolean;
}

export type Properties = Readonly<Record<string, number>>;

export interface ByteTable {
  readonly size: number;
  readonly granularity: number;
}

/** What only the drive itself can tell. */
export interface Tables {
  psid?: boolean;
  activeRemoval?: number;
  maxRanges?: number;
  /** Null if the Locking SP lists none. */
  mbr?: ByteTable | null;
  dataStore?: ByteTable | null;
  /** By NSID. Null where the drive refuses Namespace Level 0. */
  namespaceLevel0?: ReadonlyMap<number, FeatureValues | null>;
}

export interface Evidence {
  readonly model?: string;
  readonly firmware?: string;
  readonly registers?: Registers;
  readonly pci?: { readonly deviceId: number; readonly subsystemId?: number };
  readonly namespaces?: readonly NamespaceEvidence[];
  /** Level 0's descriptors. One that is known only to exist has no fields. */
  readonly features?: FeatureValues;
  /** The descriptors that the source would have shown if the drive had them. */
  readonly absent?: readonly FeatureName[];
  /** The codes of descriptors, a vendor's aside, that opaldrive has no name for. */
  readonly otherCodes?: readonly number[];
  /** How many descriptors sedutil counted and did not show. */
  readonly unnamedCount?: number;
  /** Level 0 itself, or as much of its start as was posted. */
  readonly level0?: Buffer;
  readonly properties?: Properties;
  readonly hostProperties?: readonly string[];
  /** The ComID that a dumped packet came from. */
  readonly packetComId?: number;
  readonly tables?: Tables;
  /** sedutil called the disk unsupported, after an NVMe drive had given it Level 0, or else. */
  readonly unsupported?: "answered" | "silent";
  /** sedutil's --initialSetup got as far as the shadow MBR, and failed there. */
  readonly mbrSetupFailed?: boolean;
  /** What the reader itself had to guess. */
  readonly guesses?: readonly string[];
}

/** One tool's output, and where in the text it begins. */
export interface Sighting extends Evidence {
  readonly at: number;
}

export const FEATURE_NAMES = Object.keys(FeatureCode) as FeatureName[];

export function featureName(code: number): FeatureName | undefined {
  return FEATURE_NAMES.find((name) => FeatureCode[name] === code);
}

/** The fields that say what has been done to a drive, and not what it is. */
export const STATE: FeatureValues = {
  locking: { enabled: true, locked: true, mbrEnabled: true, mbrDone: true },
  singleUserMode: { any: true, all: true, policy: true },
  blockSid: { sidChanged: true, blocked: true, frozen: true, clearOnHardwareReset: true },
  namespaceLocking: { rangePresent: true, unusedKeys: 0xffffffff },
  dataRemoval: { running: true, interrupted: true },
};
