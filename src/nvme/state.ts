// The "nvme" section of the state file: the core's keys, and those of the profile's capabilities.
import { z } from "zod";
import type { Profile } from "../profile/schema.js";
import { CAPABILITIES } from "./capabilities/all.js";
import { savedFieldsOf } from "./device.js";
import { formatIndexOf, initialFormat } from "./lba-formats.js";
import { initialValues, type SavedField } from "./saved/field.js";
import {
  allocatedBytes,
  coreState,
  type NamespaceRecord,
  type NvmeState,
  namespaceRecord,
  newNamespaceRecord,
} from "./saved/records.js";

function rising(values: readonly number[]): boolean {
  return values.every((value, index) => value > (values[index - 1] ?? -1));
}

/** The section's schema, with the checks that tie it to the drive's profile. */
export function nvmeStateSchema(profile: Profile): z.ZodType<NvmeState> {
  const { nvme } = profile;
  const fields = savedFieldsOf(CAPABILITIES, profile);
  const shapeOf = (some: readonly SavedField[]): object =>
    Object.fromEntries(some.map((field) => [field.key, field.schema(profile)]));
  const record = namespaceRecord
    .extend(shapeOf(fields.ofNamespace))
    .refine(({ size, blockSize }) => size >= blockSize, "a namespace holds no block")
    .refine(({ uncorrectable }) => rising(uncorrectable.flat()), "uncorrectable blocks are out of order");
  const fits = (one: NamespaceRecord): boolean => one.nsid <= nvme.maxNamespaceId && formatIndexOf(profile, one) >= 0;
  return coreState
    .extend({ ...shapeOf(fields.ofDrive), namespaces: z.array(record) })
    .refine(({ namespaces }) => rising(namespaces.map(({ nsid }) => nsid)), "namespaces are out of order")
    .refine(({ namespaces }) => namespaces.every(fits), "a namespace does not fit the profile")
    .refine(({ namespaces }) => namespaces.length <= nvme.maxNamespaces, "there are too many namespaces")
    .refine(({ namespaces }) => allocatedBytes(namespaces) <= nvme.capacity, "namespaces exceed the capacity")
    .refine(
      ({ namespaces, nextMedia }) => rising([...namespaces.map(({ media }) => media).sort((a, b) => a - b), nextMedia]),
      "media numbers clash",
    );
}

export function initialNvmeState(profile: Profile): NvmeState {
  const { ofDrive, ofNamespace } = savedFieldsOf(CAPABILITIES, profile);
  return {
    namespaces: profile.namespaces.map((one, index) =>
      newNamespaceRecord(
        { nsid: index + 1, size: one.size, ...initialFormat(one), media: index + 1, attached: true },
        { ...initialValues(ofNamespace, profile, one), ...(one.uuid && { uuid: one.uuid.toLowerCase() }) },
      ),
    ),
    nextMedia: profile.namespaces.length + 1,
    powered: false,
    features: {},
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
    ...initialValues(ofDrive, profile),
  };
}
