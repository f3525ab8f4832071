// The LBA formats that a drive offers, and what a namespace keeps of the one that it was given.
import { z } from "zod";
import type { Profile } from "../profile/schema.js";
import { NvmeError } from "./error.js";
import { identifyNamespace } from "./spec/identify.js";
import { FormatField, namespaceMetadata } from "./spec/metadata.js";
import { ProtectionLayout } from "./spec/protection.js";

export const metadataSettings = z.strictObject({
  size: z.literal([8, 16, 64]),
  guardBits: z.literal([16, 64]),
  /** It follows each block in the data buffer. */
  inline: z.boolean(),
  /** 0 for no protection information. */
  protectionType: z.int().min(0).max(3),
  protectionFirst: z.boolean(),
});

export type MetadataSettings = Readonly<z.output<typeof metadataSettings>>;

/** What a Format sets. */
export interface BlockFormat {
  readonly blockSize: 512 | 4096;
  readonly metadata?: MetadataSettings | undefined;
}

type LbaFormat = Profile["nvme"]["metadataFormats"][number];
type Choices = Omit<MetadataSettings, "size" | "guardBits">;

/** Who asks for a format. */
interface Asker {
  readonly device: { readonly profile: Profile };
  readonly controller: { readonly isFabrics: boolean };
}

export function lbaFormatsOf({ nvme }: Profile): LbaFormat[] {
  const plain = nvme.blockSizes.map((blockSize): LbaFormat => ({ blockSize, metadataSize: 0, guardBits: 16 }));
  return [...plain, ...nvme.metadataFormats];
}

/** -1 if the drive has no such format. */
export function formatIndexOf(profile: Profile, { blockSize, metadata }: BlockFormat): number {
  const { size = 0, guardBits = 16 } = metadata ?? {};
  return lbaFormatsOf(profile).findIndex(
    (format) => format.blockSize === blockSize && format.metadataSize === size && format.guardBits === guardBits,
  );
}

export function protectionLayoutOf(settings: MetadataSettings): ProtectionLayout | undefined {
  const { size, guardBits, protectionType, protectionFirst } = settings;
  return protectionType === 0 ? undefined : new ProtectionLayout(guardBits, size, protectionFirst);
}

/** Metadata for blocks that no host wrote: the pattern, and protection information of all ones, which passes every check. */
export function metadataOfPattern(
  { metadata }: Pick<BlockFormat, "metadata">,
  pattern: Buffer | number,
  blocks: number,
): Buffer {
  if (!metadata) return Buffer.alloc(0);
  const one = Buffer.alloc(metadata.size, pattern);
  protectionLayoutOf(metadata)?.fill(one, 0xff);
  return Buffer.alloc(blocks * one.length, one);
}

/** Of a namespace that the drive is made with. */
export function initialFormat(namespace: Profile["namespaces"][number]): BlockFormat {
  const { inlineMetadata: inline, protectionType } = namespace;
  return blockFormat(namespace, { inline, protectionType, protectionFirst: false });
}

/** What Format NVM's CDW10 asks for. */
export function formatAskedBy(asker: Asker, cdw10: number): BlockFormat {
  const indexHigh = asker.device.profile.nvme.version === "1.4" ? 0 : (cdw10 >> FormatField.IndexHighShift) & 0x3;
  return chosenFormat(asker, (cdw10 & 0xf) + 16 * indexHigh, {
    inline: (cdw10 & FormatField.Inline) !== 0,
    protectionType: (cdw10 >> FormatField.ProtectionShift) & 0x7,
    protectionFirst: (cdw10 & FormatField.ProtectionFirst) !== 0,
  });
}

/** What the data that creates a namespace asks for. */
export function formatAskedIn(asker: Asker, data: Buffer): BlockFormat {
  const { formatIndex, formatIndexHigh } = identifyNamespace.decode(data);
  const { inline, protectionType, protectionFirst } = namespaceMetadata.decode(data);
  return chosenFormat(asker, formatIndex + 16 * formatIndexHigh, { inline, protectionType, protectionFirst });
}

function chosenFormat({ device: { profile }, controller }: Asker, index: number, choices: Choices): BlockFormat {
  const { inline, protectionType, protectionFirst } = choices;
  const format = lbaFormatsOf(profile)[index] ?? refuse(`there is no LBA format ${index}`);
  if (protectionType > 3) refuse(`protection information of type ${protectionType} is reserved`);
  if (protectionType > 0 && format.metadataSize === 0)
    refuse(`LBA format ${index} has no room for protection information`);
  if (format.metadataSize > 0 && !inline && controller.isFabrics) refuse("on a fabric, metadata must be inline");
  return blockFormat(format, { ...choices, protectionFirst: protectionFirst && protectionType !== 0 });
}

function blockFormat({ blockSize, metadataSize: size, guardBits }: LbaFormat, choices: Choices): BlockFormat {
  return { blockSize, metadata: size === 0 ? undefined : { size, guardBits, ...choices } };
}

function refuse(reason: string): never {
  throw new NvmeError("InvalidFormat", reason);
}
