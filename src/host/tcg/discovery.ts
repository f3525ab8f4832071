import { KiB } from "../../support/size.js";
import { decodeLevel0, type Level0, UNLIMITED_RANGES } from "../../tcg/spec/level0.js";
import { ComId, Protocol } from "../../tcg/spec/protocols.js";
import type { NvmeClient } from "../nvme/client.js";

/** What Linux asks for, so that every drive is known to accept it. */
const LEVEL0_TRANSFER = 2 * KiB;

/** How ranges must be placed. The last two count blocks. */
export interface Geometry {
  readonly alignmentRequired: boolean;
  readonly blockSize: number;
  readonly alignmentGranularity: number;
  readonly lowestAlignedLba: number;
}

/** Level 0 Discovery. A feature that the drive lacks is null. */
export interface Discovery {
  /** The code of every descriptor, known here or not. */
  readonly featureCodes: readonly number[];
  readonly opal: { readonly baseComId: number; readonly admins: number; readonly users: number } | null;
  readonly locking: {
    /** Whether the Locking SP has been activated. */
    readonly active: boolean;
    /** Whether any range is locked. */
    readonly locked: boolean;
    readonly mediaEncryption: boolean;
    readonly mbrEnabled: boolean;
    readonly mbrDone: boolean;
  } | null;
  readonly geometry: Geometry | null;
  readonly namespaceLocking: {
    readonly rangeCapable: boolean;
    readonly rangePresent: boolean;
    readonly maxKeys: number;
    readonly unusedKeys: number;
    /** Null for no limit. */
    readonly maxRangesPerNamespace: number | null;
  } | null;
  readonly singleUserMode: {
    readonly lockingObjects: number;
    readonly any: boolean;
    readonly all: boolean;
    /** Who sets the start and length of the ranges in Single User Mode. */
    readonly policy: "user" | "admins";
  } | null;
  readonly dataStore: {
    readonly maxTables: number;
    readonly maxTotalSize: number;
    readonly sizeAlignment: number;
  } | null;
  /** `owned` says that the SID's PIN is no longer the MSID. */
  readonly blockSid: { readonly owned: boolean; readonly blocked: boolean } | null;
}

/** @internal */
export async function readLevel0(nvme: NvmeClient): Promise<Level0> {
  return decodeLevel0(await nvme.securityReceive({ protocol: Protocol.Tcg, comId: ComId.Level0 }, LEVEL0_TRANSFER));
}

/** @internal */
export async function readNamespaceLevel0(nvme: NvmeClient, nsid: number): Promise<Level0> {
  const address = { protocol: Protocol.Tcg, comId: ComId.NamespaceLevel0, nsid };
  return decodeLevel0(await nvme.securityReceive(address, LEVEL0_TRANSFER));
}

/** @internal */
export function toGeometry(descriptor: Level0["features"]["geometry"]): Geometry | null {
  if (!descriptor) return null;
  const { align, logicalBlockSize, alignmentGranularity, lowestAlignedLba } = descriptor;
  return { alignmentRequired: align, blockSize: logicalBlockSize, alignmentGranularity, lowestAlignedLba };
}

/** @internal */
export function toDiscovery({ descriptors, features }: Level0): Discovery {
  const { opal2, locking, namespaceLocking: cnl, singleUserMode: sum, dataStore, blockSid } = features;
  return {
    featureCodes: descriptors.map(({ code }) => code),
    opal: opal2 ? { baseComId: opal2.baseComId, admins: opal2.admins, users: opal2.users } : null,
    locking: locking?.supported
      ? {
          active: locking.enabled,
          locked: locking.locked,
          mediaEncryption: locking.mediaEncryption,
          mbrEnabled: locking.mbrEnabled,
          mbrDone: locking.mbrDone,
        }
      : null,
    geometry: toGeometry(features.geometry),
    namespaceLocking: cnl
      ? {
          rangeCapable: cnl.rangeCapable,
          rangePresent: cnl.rangePresent,
          maxKeys: cnl.maxKeys,
          unusedKeys: cnl.unusedKeys,
          maxRangesPerNamespace: cnl.maxRangesPerNamespace === UNLIMITED_RANGES ? null : cnl.maxRangesPerNamespace,
        }
      : null,
    singleUserMode: sum
      ? { lockingObjects: sum.lockingObjects, any: sum.any, all: sum.all, policy: sum.policy ? "admins" : "user" }
      : null,
    dataStore: dataStore
      ? { maxTables: dataStore.maxTables, maxTotalSize: dataStore.maxTotalSize, sizeAlignment: dataStore.sizeAlignment }
      : null,
    blockSid: blockSid ? { owned: blockSid.sidChanged, blocked: blockSid.blocked } : null,
  };
}
