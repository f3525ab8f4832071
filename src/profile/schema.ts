import { z } from "zod";
import { GiB } from "../support/size.js";
import { identity } from "./keys/identity.js";
import { namespaceMetadataKeys } from "./keys/metadata.js";
import { nvme } from "./keys/nvme.js";
import { opal } from "./keys/opal.js";
import { namespacePathKeys } from "./keys/paths.js";
import { blockSize, count, MAX_CAPACITY, setOf, size } from "./keys/values.js";
import { QUIRK_NAMES, type Quirk } from "./quirks.js";

export { MAX_CAPACITY };

const namespace = z.strictObject({
  size: size(512, MAX_CAPACITY, 512).describe("Size in bytes"),
  blockSize: blockSize.optional().describe("Block size; the first of nvme.blockSizes if left out"),
  ...namespacePathKeys,
  ...namespaceMetadataKeys,
});

/** Every key has a default, and the defaults make the default drive. */
export const profileSchema = z.strictObject({
  $schema: z.string().optional().describe("Where an editor finds this schema"),
  extends: z.string().optional().describe("A built-in profile or a file, whose keys this one changes"),
  identity: identity.prefault({}),
  namespaces: z
    .array(namespace)
    .max(1024)
    .prefault([{ size: GiB }])
    .describe("The namespaces made at creation, all attached"),
  nvme: nvme.prefault({}),
  opal: opal.prefault({}),
  quirks: setOf(QUIRK_NAMES).prefault([]).describe("Departures from the specifications that real drives have"),
  seed: count(0, 0xffffffff, 0, "Seeds the choices that other keys leave to chance"),
});

/** A profile as people write it. */
export type ProfileInput = z.input<typeof profileSchema>;

export type ParsedProfile = z.output<typeof profileSchema>;

/** A profile as a drive keeps it: checked, with nothing left out. */
export interface Profile {
  /** `sid` is there only if the drive has a use for it. */
  readonly identity: Required<Omit<ParsedProfile["identity"], "sid">> & { readonly sid?: string };
  readonly namespaces: readonly Required<ParsedProfile["namespaces"][number]>[];
  readonly nvme: Required<ParsedProfile["nvme"]>;
  readonly opal: Required<ParsedProfile["opal"]>;
  readonly quirks: readonly Quirk[];
  readonly seed: number;
}

/** The JSON Schema of a profile file, as profile.schema.json publishes it. */
export function profileJsonSchema(): object {
  return { title: "opaldrive profile", ...z.toJSONSchema(profileSchema, { io: "input", target: "draft-7" }) };
}
