// The "nvme" section of the state file, format version 1.
import { randomUUID } from "node:crypto";
import { z } from "zod";
import { MAX_CAPACITY, type Profile } from "../profile/schema.js";
import { MAX_UNCORRECTABLE_RUNS } from "./limits.js";
import { SelfTestCode } from "./spec/admin.js";
import { SELF_TEST_RESULTS } from "./spec/logs.js";

const count = z.int().min(0);
const word = count.max(0xffff);
const dword = count.max(0xffffffff);

function rising(values: readonly number[]): boolean {
  return values.every((value, index) => value > (values[index - 1] ?? -1));
}

const namespaceRecord = z
  .strictObject({
    nsid: dword.min(1),
    uuid: z.uuid(),
    /** Bytes asked for at creation. A format that does not divide it leaves the rest unused. */
    size: count.max(MAX_CAPACITY),
    blockSize: z.literal([512, 4096]),
    /** Names the backing files. Each format and sanitize takes a new one. */
    media: count,
    attached: z.boolean(),
    /** Write Protect Until Power Cycle is saved as "none", which is what power-on makes of it. */
    protection: z.enum(["none", "protected", "permanent"]),
    /** Runs of blocks, as [first, first after]. */
    uncorrectable: z.array(z.tuple([count, count])).max(MAX_UNCORRECTABLE_RUNS),
  })
  .refine(({ size, blockSize }) => size >= blockSize, "a namespace holds no block")
  .refine(({ uncorrectable }) => rising(uncorrectable.flat()), "uncorrectable blocks are out of order");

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

const rpmb = z.strictObject({
  targets: z.array(z.strictObject({ key: z.hex().length(64).nullable(), counter: dword })).max(7),
  configurationCounter: dword,
});

const sanitize = z.strictObject({
  status: z.enum(["never", "running", "completed", "failed", "failure-exited"]),
  cdw10: dword,
  pattern: dword,
});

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

const selfTestRun = z.strictObject({ code: z.literal([SelfTestCode.Short, SelfTestCode.Extended]), nsid: dword });

const selfTestResult = selfTestRun.extend({
  outcome: count.max(0xe),
  powerOnHours: count,
  segment: count.max(0xff).optional(),
  lba: count.optional(),
});

const selfTests = z.strictObject({
  running: selfTestRun.nullable(),
  /** Newest first. */
  results: z.array(selfTestResult).max(SELF_TEST_RESULTS),
});

const nvmeState = z.strictObject({
  namespaces: z.array(namespaceRecord),
  nextMedia: count,
  /** No block has been written since the drive was made or last sanitized. */
  erased: z.boolean(),
  /** Found true at power-on, it tells of an unsafe shutdown. */
  powered: z.boolean(),
  features: savedFeatures,
  rpmb,
  sanitize,
  counters,
  selfTests,
});

export type NvmeState = Readonly<z.output<typeof nvmeState>>;
export type NamespaceRecord = Readonly<z.output<typeof namespaceRecord>>;
export type FeatureValues = Required<z.output<typeof savedFeatures>>;
export type Counters = z.output<typeof counters>;
export type SelfTestRun = z.output<typeof selfTestRun>;
export type SelfTestResult = z.output<typeof selfTestResult>;

/** The section's schema, with the checks that tie it to the drive's profile. */
export function nvmeStateSchema({ nvme }: Profile): z.ZodType<NvmeState> {
  const fits = ({ nsid, blockSize }: NamespaceRecord): boolean =>
    nsid <= nvme.maxNamespaceId && nvme.blockSizes.includes(blockSize);
  return nvmeState
    .refine(({ namespaces }) => rising(namespaces.map(({ nsid }) => nsid)), "namespaces are out of order")
    .refine(({ namespaces }) => namespaces.every(fits), "a namespace does not fit the profile")
    .refine(({ namespaces }) => namespaces.length <= nvme.maxNamespaces, "there are too many namespaces")
    .refine(({ namespaces }) => allocatedBytes(namespaces) <= nvme.capacity, "namespaces exceed the capacity")
    .refine(
      ({ namespaces, nextMedia }) => rising([...namespaces.map(({ media }) => media).sort((a, b) => a - b), nextMedia]),
      "media numbers clash",
    )
    .refine(({ rpmb }) => rpmb.targets.length === nvme.rpmbTargets, "RPMB targets do not fit the profile");
}

export function allocatedBytes(namespaces: readonly NamespaceRecord[]): number {
  return namespaces.reduce((sum, { size }) => sum + size, 0);
}

export function newNamespaceRecord(
  given: Pick<NamespaceRecord, "nsid" | "size" | "blockSize" | "media" | "attached">,
): NamespaceRecord {
  return { ...given, uuid: randomUUID(), protection: "none", uncorrectable: [] };
}

export function initialNvmeState(profile: Profile): NvmeState {
  return {
    namespaces: profile.namespaces.map(({ size, blockSize }, index) =>
      newNamespaceRecord({ nsid: index + 1, size, blockSize, media: index + 1, attached: true }),
    ),
    nextMedia: profile.namespaces.length + 1,
    erased: true,
    powered: false,
    features: {},
    rpmb: {
      targets: Array.from({ length: profile.nvme.rpmbTargets }, () => ({ key: null, counter: 0 })),
      configurationCounter: 0,
    },
    sanitize: { status: "never", cdw10: 0, pattern: 0 },
    counters: {
      sectorsRead: 0,
      sectorsWritten: 0,
      readCommands: 0,
      writeCommands: 0,
      powerCycles: 0,
      powerOnSeconds: 0,
      unsafeShutdowns: 0,
      mediaErrors: 0,
      errors: 0,
    },
    selfTests: { running: null, results: [] },
  };
}
