import { Status } from "../../nvme/spec/status.js";
import { KiB } from "../../support/size.js";
import { hex } from "../../support/text.js";
import { decodeLevel0, type Level0, UNLIMITED_RANGES } from "../../tcg/spec/level0.js";
import { ComId, Protocol } from "../../tcg/spec/protocols.js";
import { NoTcgError } from "../errors.js";
import type { NvmeClient } from "../nvme/client.js";
import { NvmeStatusError } from "../nvme/error.js";
import { type DataRemoval, toDataRemoval } from "./data-removal.js";
import { familyOf, type Ssc } from "./family.js";

/** What Linux asks for, so that every drive is known to accept it. */
const LEVEL0_TRANSFER = 2 * KiB;
const ENTERPRISE = 0x0100;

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
  /** The members of the Opal family that the drive reports, the fullest first. */
  readonly sscs: readonly Ssc[];
  /** Opal 2's descriptor. */
  readonly opal: { readonly baseComId: number; readonly admins: number; readonly users: number } | null;
  readonly locking: {
    /** Whether the Locking SP has been activated. */
    readonly active: boolean;
    /** Whether any range is locked. */
    readonly locked: boolean;
    readonly mediaEncryption: boolean;
    /** False if the drive says that it has no shadow MBR. */
    readonly mbrSupported: boolean;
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
  readonly blockSid: {
    /** Whether the SID's PIN is other than the MSID. */
    readonly owned: boolean;
    readonly blocked: boolean;
    /** Whether a Hardware reset ends the block and the freeze, as a power cycle does. */
    readonly clearOnHardwareReset: boolean;
    readonly freezeSupported: boolean;
    /** Whether the Locking SP is frozen. */
    readonly frozen: boolean;
  } | null;
  readonly dataRemoval: DataRemoval | null;
}

/** @internal */
export async function readLevel0(nvme: NvmeClient): Promise<Level0> {
  return decodeLevel0(await nvme.securityReceive({ protocol: Protocol.Tcg, comId: ComId.Level0 }, LEVEL0_TRANSFER));
}

/** @internal The SSC that decides how the drive is spoken to. Rejects with `NoTcgError` if there is none. */
export async function findSsc(nvme: NvmeClient): Promise<Ssc> {
  if (!(await nvme.identifyController()).security) {
    throw new NoTcgError("this is no self-encrypting drive: it lacks Security Send and Security Receive");
  }
  const { descriptors, features } = await readLevel0(nvme).catch((error: unknown) => {
    // A drive may have those commands for another protocol, such as RPMB.
    if (!(error instanceof NvmeStatusError && error.code === Status.InvalidField)) throw error;
    throw new NoTcgError("this is no self-encrypting drive: it refuses TCG's Level 0 Discovery");
  });
  const [ssc] = familyOf(features);
  if (ssc) return ssc;
  const codes = descriptors.map(({ code }) => code);
  if (codes.includes(ENTERPRISE)) throw new NoTcgError("this drive follows the Enterprise SSC, which is not supported");
  const found = codes.length === 0 ? "is empty" : `has only ${codes.map((code) => `${hex(code, 4)}h`).join(", ")}`;
  throw new NoTcgError(`this is no Opal 2 drive, nor Opal 1, Opalite, Pyrite or Ruby: its Level 0 Discovery ${found}`);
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
    sscs: familyOf(features),
    opal: opal2 ? { baseComId: opal2.baseComId, admins: opal2.admins, users: opal2.users } : null,
    locking: locking?.supported
      ? {
          active: locking.enabled,
          locked: locking.locked,
          mediaEncryption: locking.mediaEncryption,
          mbrSupported: !locking.mbrAbsent,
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
    blockSid: blockSid
      ? {
          owned: blockSid.sidChanged,
          blocked: blockSid.blocked,
          clearOnHardwareReset: blockSid.clearOnHardwareReset,
          freezeSupported: blockSid.freezeSupported,
          frozen: blockSid.frozen,
        }
      : null,
    dataRemoval: toDataRemoval(features.dataRemoval),
  };
}
