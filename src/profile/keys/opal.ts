import { z } from "zod";
import { GiB, KiB, MiB } from "../../support/size.js";
import { SSC_NAMES } from "../sscs.js";
import { count, hexBytes, integer, setOf, size, toggle } from "./values.js";

/** By their bit in the Data Removal descriptor (Pyrite 2.01 Table 8). */
export const DATA_REMOVAL_MECHANISMS = [
  "overwrite",
  "block-erase",
  "crypto-erase",
  "unmap",
  "reset-write-pointers",
  "vendor",
] as const;

/** Every SSC's Properties table demands these (Opal Table 12). */
export const REQUIRED_PROPERTIES = [
  "MaxComPacketSize",
  "MaxResponseComPacketSize",
  "MaxPacketSize",
  "MaxIndTokenSize",
  "MaxPackets",
  "MaxSubpackets",
  "MaxMethods",
  "MaxSessions",
  "MaxAuthentications",
  "MaxTransactionLimit",
  "DefSessionTimeout",
] as const;

export const OPTIONAL_PROPERTIES = [
  "MaxReadSessions",
  "MaxSessionTimeout",
  "MinSessionTimeout",
  "MaxAggTokenSize",
  "ContinuedTokens",
  "SequenceNumbers",
  "AckNak",
  "Asynchronous",
] as const;

/** Times in milliseconds that nothing waits for on a static ComID without ACK/NAK (Core 5.2.2.4.1). */
const LISTED_TIMES = ["DefTransTimeout", "MinTransTimeout", "MaxTransTimeout", "MaxComIDTime"] as const;

/** The host's properties that every SSC has the TPer take (Opal Table 12). */
export const REQUIRED_HOST_PROPERTIES = [
  "MaxComPacketSize",
  "MaxPacketSize",
  "MaxIndTokenSize",
  "MaxPackets",
  "MaxSubpackets",
  "MaxMethods",
] as const;

const DEFAULT_PROPERTIES = [
  ...REQUIRED_PROPERTIES.slice(0, 8),
  "MaxReadSessions",
  ...REQUIRED_PROPERTIES.slice(8),
  "MaxSessionTimeout",
  "MinSessionTimeout",
] as const;

const sidPin = z.enum(["msid", "label"]).default("msid");

const family = {
  ssc: z
    .union([z.enum(SSC_NAMES), z.array(z.string()).readonly()], `expected one or a list of: ${SSC_NAMES.join(", ")}`)
    .transform((named): unknown => (typeof named === "string" ? [named] : named))
    .pipe(setOf(SSC_NAMES) as z.ZodType<(typeof SSC_NAMES)[number][]>)
    .prefault(["opal2"])
    .describe("The SSCs that the drive reports; an empty list is a drive with no TCG"),
};

const authorities = {
  ranges: count(0, 2046, 32, "Locking ranges, the Global Range aside"),
  users: count(1, 2047, 33, "User authorities of the Locking SP"),
  admins: count(1, 32, 4, "Admin authorities of the Locking SP"),
  keys: count(1, 4096, 48, "Media encryption keys (Maximum Key Count)"),
  tryLimit: count(0, 0xffff, 5, "Wrong PINs before an authority is locked out; 0 for no limit"),
  triesPersist: toggle(false, "Whether the count of wrong PINs outlives a power cycle"),
  pinCost: count(1, 18, 14, "Cost of checking a PIN: the base-2 logarithm of scrypt's N"),
  initialSidPin: sidPin.describe("The SID's PIN on a new drive: the MSID, or identity.sid"),
  revertedSidPin: sidPin.describe("The SID's PIN after a Revert: the MSID, or identity.sid"),
  activeFromFactory: toggle(false, "Whether the Locking SP is active when new, with the MSID as Admin1's PIN"),
};

const communication = {
  baseComId: count(0x7fe, 0xffff, 0x1000, "The first static ComID"),
  comIds: count(1, 64, 1, "Static ComIDs"),
  comIdManagement: toggle(false, "Whether GET_COMID issues further ComIDs"),
  maxAuthentications: count(2, 255, 8, "Authorities that a session holds, Anybody included"),
  sessionTimeoutMs: count(0, 0xffffffff, 0, "DefSessionTimeout; 0 for none"),
  minSessionTimeoutMs: count(0, 0xffffffff, 1, "MinSessionTimeout"),
  maxSessionTimeoutMs: count(0, 0xffffffff, 0, "MaxSessionTimeout; 0 for none"),
  maxComPacketSize: size(2 * KiB, 128 * KiB, 4)
    .default(64 * KiB)
    .describe("Largest ComPacket that the drive takes"),
  maxResponseComPacketSize: size(2 * KiB, 128 * KiB, 4)
    .optional()
    .describe("Largest ComPacket that it sends; maxComPacketSize if left out"),
  maxPacketSize: size(2028, 128 * KiB, 1)
    .optional()
    .describe("Largest Packet; all that a ComPacket holds if left out"),
  maxIndTokenSize: size(1992, 128 * KiB, 1)
    .optional()
    .describe("Largest token; all that a Packet holds if left out"),
  properties: setOf([...REQUIRED_PROPERTIES, ...OPTIONAL_PROPERTIES, ...LISTED_TIMES])
    .prefault(DEFAULT_PROPERTIES)
    .describe("The properties that the drive lists, in order"),
  propertyTimes: z
    .partialRecord(z.enum(LISTED_TIMES), integer(0, 0xffffffff))
    .default({})
    .describe("Values of the listed transmission timeouts and MaxComIDTime; 0 if left out"),
  hostProperties: setOf([...REQUIRED_HOST_PROPERTIES, "MaxResponseComPacketSize", ...OPTIONAL_PROPERTIES.slice(3)])
    .prefault(REQUIRED_HOST_PROPERTIES)
    .describe("The host's properties that the drive gives back, in order"),
};

const byteTables = {
  shadowMbr: toggle(true, "Whether there is a shadow MBR"),
  mbrSize: size(128 * MiB, GiB, 4096)
    .default(128 * MiB)
    .describe("Bytes of shadow MBR"),
  mbrGranularity: count(1, 8192, 1, "The shadow MBR's MandatoryWriteGranularity"),
  lockedBeyondShadow: z
    .enum(["zeros", "refused"])
    .default("zeros")
    .describe("What a read of locked blocks beyond the shadow MBR gets"),
  dataStoreSize: size(KiB, GiB, 512)
    .default(10 * MiB)
    .describe("Bytes of all DataStore tables together"),
  dataStoreTables: count(1, 2048, 9, "Most DataStore tables"),
  dataStoreDescriptor: z
    .boolean()
    .optional()
    .describe("Additional DataStore Tables, with its descriptor; if left out, on where there is more than one table"),
  dataStoreAlignment: count(1, MiB, 1, "A DataStore table's size is a multiple of this"),
  dataStoreGranularity: count(1, 8192, 1, "The DataStore tables' MandatoryWriteGranularity"),
};

const grid = {
  alignmentRequired: toggle(false, "Whether ranges must lie on the alignment grid"),
  alignmentSize: size(512, GiB, 512).default(512).describe("Bytes per step of the alignment grid; at least one block"),
  lowestAlignedLba: count(0, 0xffff, 0, "Where the alignment grid starts"),
};

const ranges = {
  ...grid,
  namespaceAlignment: z
    .array(z.strictObject({ nsid: integer(1, 1024), ...grid }))
    .max(1024)
    .default([])
    .describe("Namespaces with an alignment grid of their own"),
  rangeCrossingRefused: toggle(false, "Whether a command over two unlocked ranges is refused"),
  resetSetsDisabledLocks: toggle(true, "Whether a reset sets ReadLocked and WriteLocked where they are not enabled"),
};

const featureSets = {
  namespaceLocking: toggle(true, "Configurable Namespace Locking"),
  rangesPerNamespace: z
    .union([z.literal("unlimited"), integer(0, 0xfffffffe)], 'expected a count or "unlimited"')
    .prefault("unlimited")
    .describe("Maximum Ranges Per Namespace; 0 clears Range_C"),
  assignOrder: z
    .enum(["lowest", "highest", "seeded", "outside-single-user"])
    .default("lowest")
    .describe("Which free Locking object Assign takes"),
  namespaceLevel0: z
    .enum(["geometry", "empty", "absent"])
    .default("geometry")
    .describe("Namespace Level 0 Discovery: with descriptor 0405h, without it, or refused"),
  singleUserMode: toggle(true, "Single User Mode"),
  psid: toggle(true, "The PSID authority"),
  blockSid: toggle(true, "Block SID"),
  blockSidAtPowerOn: toggle(false, "Whether the SID is blocked at each power-on, as a BIOS does it"),
  freezeLockingSp: toggle(false, "Whether Block SID can freeze the Locking SP"),
  dataRemoval: z
    .array(
      z.strictObject({ mechanism: z.enum(DATA_REMOVAL_MECHANISMS), seconds: integer(0, 0xffff * 120).prefault(0) }),
    )
    .max(DATA_REMOVAL_MECHANISMS.length)
    .default([])
    .describe("Data removal mechanisms, the factory's choice first, each with the time that it reports"),
  revertTimeMs: count(0, 3_600_000, 0, "How long a revert that removes data takes; a reset interrupts it"),
};

const level0 = {
  geometryDescriptor: toggle(true, "Whether Level 0 has the Geometry descriptor"),
  descriptorVersions: z
    .record(z.string().regex(/^[\da-fA-F]{4}$/, "expected a feature code of four hex digits"), integer(0, 0xff))
    .default({})
    .describe("By feature code, byte 2 of a descriptor, where it is not its specification's"),
  vendorBytes: hexBytes(32).default("").describe("The vendor's bytes in Level 0's header, in hex"),
  vendorDescriptors: z
    .array(hexBytes(259))
    .max(16)
    .default([])
    .describe("Whole descriptors with codes from C000h, in hex"),
  closingDescriptor: toggle(true, "Whether Level 0 ends in an empty vendor descriptor"),
};

export const opal = z.strictObject({
  ...family,
  ...authorities,
  ...communication,
  ...byteTables,
  ...ranges,
  ...featureSets,
  ...level0,
});
