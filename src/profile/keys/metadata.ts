// Metadata and protection information.
import { z } from "zod";
import { blockSize, count, toggle } from "./values.js";

const format = {
  metadataSize: z.literal([0, 8, 16, 64]).default(0).describe("Bytes of metadata with each block"),
  guardBits: z.literal([16, 64]).default(16).describe("The width of the protection information's guard"),
};

export const metadataKeys = {
  metadataFormats: z
    .array(z.strictObject({ blockSize, ...format }))
    .max(14)
    .default([])
    .describe("LBA formats with metadata, after those of blockSizes"),
};

export const namespaceMetadataKeys = {
  ...format,
  inlineMetadata: toggle(false, "Whether the metadata follows each block in the data buffer"),
  protectionType: count(0, 3, 0, "The type of protection information; 0 for none"),
};
