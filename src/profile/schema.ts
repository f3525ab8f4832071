import { z } from "zod";
import { formatSize, GiB, KiB, MiB, TiB, tryParseSize } from "../support/size.js";

export const MAX_CAPACITY = 1024 * TiB;

const NOT_A_SIZE = 'expected a size like 4096, "64M" or "1GiB"';

function count(min: number, max: number, fallback: number, description: string): z.ZodDefault<z.ZodInt> {
  return z.int().min(min).max(max).default(fallback).describe(description);
}

function toggle(fallback: boolean, description: string): z.ZodDefault<z.ZodBoolean> {
  return z.boolean().default(fallback).describe(description);
}

function size(min: number, max: number, unit: number): z.ZodType<number, string | number> {
  const outside = `use a size from ${formatSize(min)} to ${formatSize(max)}`;
  return z
    .union([z.number(), z.string()], NOT_A_SIZE)
    .transform((value) => (typeof value === "string" ? (tryParseSize(value) ?? Number.NaN) : value))
    .pipe(z.int(NOT_A_SIZE).min(min, outside).max(max, outside).multipleOf(unit, `use a multiple of ${unit}`));
}

function ascii(maxLength: number): z.ZodString {
  return z
    .string()
    .max(maxLength)
    .regex(/^[!-~]([ -~]*[!-~])?$/, "expected printable ASCII with no space at either end");
}

const blockSize = z.literal([512, 4096]);

const identity = z.strictObject({
  model: ascii(40).default("opaldrive").describe("Model number"),
  firmware: ascii(8).default("1.0").describe("Firmware revision"),
  serial: ascii(20).optional().describe("Serial number; drawn at creation if left out"),
  msid: ascii(32).optional().describe("The SID's first PIN; drawn at creation if left out"),
  psid: ascii(32).optional().describe("The PIN that reverts the drive; drawn at creation if left out"),
  nqn: ascii(223).startsWith("nqn.").optional().describe("Subsystem NQN; drawn at creation if left out"),
  pciVendorId: count(1, 0xfffe, 0x1234, "PCI vendor ID"),
  pciDeviceId: count(0, 0xffff, 0x0ba1, "PCI device ID"),
});

const namespace = z.strictObject({
  size: size(512, MAX_CAPACITY, 512).describe("Size in bytes"),
  blockSize: blockSize.optional().describe("Block size; the first of nvme.blockSizes if left out"),
});

const nvme = z.strictObject({
  capacity: size(512, MAX_CAPACITY, 512)
    .optional()
    .describe("Bytes that all namespaces may take together; if left out, 1 TiB or the first namespaces' sum if larger"),
  maxNamespaces: count(1, 1024, 16, "Most namespaces"),
  blockSizes: z.array(blockSize).min(1).max(2).default([512, 4096]).describe("The LBA formats, in order"),
  ioQueues: count(2, 64, 16, "Most I/O queue pairs per controller"),
  queueEntries: z.literal([64, 128, 256, 512, 1024, 2048, 4096]).default(1024).describe("Most entries per queue"),
  maxTransferSize: size(128 * KiB, 4 * MiB, 128 * KiB)
    .default(MiB)
    .describe("Most bytes per command, a power of two"),
  namespaceManagement: toggle(true, "Namespace Management and Attachment"),
  writeProtection: z
    .enum(["none", "basic", "all"])
    .default("all")
    .describe("Namespace Write Protection: no states, states 0 and 1, or all four (which needs RPMB)"),
  rpmbTargets: count(0, 7, 1, "RPMB targets"),
  rpmbSize: size(128 * KiB, 32 * MiB, 128 * KiB)
    .default(128 * KiB)
    .describe("Bytes per RPMB target"),
  sanitize: toggle(true, "Sanitize: crypto erase, block erase and overwrite"),
});

const opal = z.strictObject({
  ranges: count(8, 2046, 32, "Locking ranges, the Global Range aside"),
  users: count(8, 2047, 33, "User authorities of the Locking SP"),
  admins: count(4, 32, 4, "Admin authorities of the Locking SP"),
  keys: count(1, 4096, 48, "Media encryption keys (Maximum Key Count)"),
  tryLimit: count(0, 0xffff, 5, "Wrong PINs before an authority is locked out; 0 for no limit"),
  triesPersist: toggle(false, "Whether the count of wrong PINs outlives a power cycle"),
  pinCost: count(1, 18, 14, "Cost of checking a PIN: the base-2 logarithm of scrypt's N"),
  sessionTimeoutMs: count(0, 0xffffffff, 0, "DefSessionTimeout; 0 for none"),
  maxComPacketSize: size(2 * KiB, 128 * KiB, 512)
    .default(64 * KiB)
    .describe("Largest ComPacket, either way"),
  mbrSize: size(128 * MiB, GiB, 4096)
    .default(128 * MiB)
    .describe("Bytes of shadow MBR"),
  dataStoreSize: size(10 * MiB, GiB, 512)
    .default(10 * MiB)
    .describe("Bytes of all DataStore tables together"),
  dataStoreTables: count(1, 16, 9, "Most DataStore tables; 1 leaves Additional DataStore Tables out"),
  alignmentRequired: toggle(false, "Whether ranges must lie on the alignment grid"),
  alignmentSize: size(512, GiB, 512).default(512).describe("Bytes per step of the alignment grid; at least one block"),
  lowestAlignedLba: count(0, 0xffff, 0, "Where the alignment grid starts"),
  namespaceLocking: toggle(true, "Configurable Namespace Locking"),
  rangesPerNamespace: z
    .union([z.int().min(0).max(2046), z.literal("unlimited")], 'expected a count or "unlimited"')
    .default("unlimited")
    .describe("Maximum Ranges Per Namespace; 0 clears Range_C"),
  singleUserMode: toggle(true, "Single User Mode"),
  psid: toggle(true, "The PSID authority"),
  blockSid: toggle(true, "Block SID"),
});

/** Every key has a default, and the defaults make the default drive. */
export const profileSchema = z.strictObject({
  $schema: z.string().optional().describe("Where an editor finds this schema"),
  identity: identity.prefault({}),
  namespaces: z
    .array(namespace)
    .max(1024)
    .default([{ size: GiB }])
    .describe("The namespaces made at creation, all attached"),
  nvme: nvme.prefault({}),
  opal: opal.prefault({}),
});

/** A profile as people write it. */
export type ProfileInput = z.input<typeof profileSchema>;

type Parsed = z.output<typeof profileSchema>;

/** A profile as a drive keeps it: checked, with nothing left out. */
export interface Profile {
  readonly identity: Required<Parsed["identity"]>;
  readonly namespaces: readonly Required<Parsed["namespaces"][number]>[];
  readonly nvme: Required<Parsed["nvme"]>;
  readonly opal: Parsed["opal"];
}

/** The JSON Schema of a profile file, as profile.schema.json publishes it. */
export function profileJsonSchema(): object {
  return { title: "opaldrive profile", ...z.toJSONSchema(profileSchema, { io: "input", target: "draft-7" }) };
}
