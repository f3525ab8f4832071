// What the core keeps in the "nvme" section of the state file. Capabilities add keys of their own.
import { randomUUID } from "node:crypto";
import { z } from "zod";
import { MAX_CAPACITY } from "../../profile/schema.js";
import { metadataSettings } from "../lba-formats.js";
import { MAX_UNCORRECTABLE_RUNS } from "../limits.js";
import { count, dword } from "./field.js";

const word = count.max(0xffff);

export const namespaceRecord = z.strictObject({
  nsid: dword.min(1),
  uuid: z.uuid(),
  /** Bytes asked for at creation. A format that does not divide it leaves the rest unused. */
  size: count.max(MAX_CAPACITY),
  blockSize: z.literal([512, 4096]),
  /** Absent if its format has none. */
  metadata: metadataSettings.optional(),
  /** Names the backing files. Whatever blanks the namespace takes a new one. */
  media: count,
  attached: z.boolean(),
  /** Runs of blocks, as [first, first after]. */
  uncorrectable: z.array(z.tuple([count, count])).max(MAX_UNCORRECTABLE_RUNS),
});

const savedFeatures = z
  .strictObject({
    arbitration: dword,
    powerManagement: dword,
    overTemperature: word,
    underTemperature: word,
    writeCache: dword,
    interruptCoalescing: dword,
    writeAtomicity: dword,
    asyncEvents: dword,
  })
  .partial();

const counters = z.strictObject({
  /** In sectors of 512 bytes. */
  sectorsRead: count,
  sectorsWritten: count,
  readCommands: count,
  writeCommands: count,
  powerCycles: count,
  powerOnSeconds: count,
  unsafeShutdowns: count,
  mediaErrors: count,
  errors: count,
});

export const coreState = z.strictObject({
  namespaces: z.array(namespaceRecord),
  nextMedia: count,
  /** Found true at power-on, it tells of an unsafe shutdown. */
  powered: z.boolean(),
  features: savedFeatures,
  counters,
});

export type NvmeState = Readonly<z.output<typeof coreState>>;
export type NamespaceRecord = Readonly<z.output<typeof namespaceRecord>>;
export type FeatureValues = Required<z.output<typeof savedFeatures>>;
export type Counters = z.output<typeof counters>;
export type Traffic = Pick<Counters, "sectorsRead" | "sectorsWritten" | "readCommands" | "writeCommands">;

export function allocatedBytes(namespaces: readonly NamespaceRecord[]): number {
  return namespaces.reduce((sum, { size }) => sum + size, 0);
}

/** `more` holds the capabilities' keys. */
export function newNamespaceRecord(
  given: Pick<NamespaceRecord, "nsid" | "size" | "blockSize" | "metadata" | "media" | "attached">,
  more: object,
): NamespaceRecord {
  return { ...given, uuid: randomUUID(), uncorrectable: [], ...more };
}
