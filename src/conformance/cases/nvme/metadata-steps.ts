// A namespace that a case has formatted with metadata, and the commands that carry it.
import { randomBytes } from "node:crypto";
import { Cns, identifyNamespace } from "../../../nvme/spec/identify.js";
import type { NvmeCommand, NvmeCompletion } from "../../../nvme/spec/initiator.js";
import { blockDwords } from "../../../nvme/spec/io.js";
import {
  controllerMetadata,
  extendedFormats,
  FormatField,
  GUARD_FORMATS,
  namespaceMetadata,
  PROTECTION_SHIFT,
  ProtectionFlag,
} from "../../../nvme/spec/metadata.js";
import { AdminOpcode, IoOpcode } from "../../../nvme/spec/opcodes.js";
import { PROTECTION_SIZES, type ProtectionField, ProtectionLayout } from "../../../nvme/spec/protection.js";
import type { Decoded } from "../../../support/layout.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, Skip } from "../../fixture/verdict.js";
import { ifCarried } from "./steps.js";

export const APPLICATION_TAG = 0x0da1;
const HOST_BEHAVIOR = { id: 0x16, size: 512, extendedFormatsAt: 2 };

export interface Block {
  readonly data: Buffer;
  readonly metadata: Buffer;
}

interface Format {
  readonly index: number;
  readonly blockSize: number;
  readonly metadataSize: number;
  /** Undefined for a guard or a storage tag that these cases do not know. */
  readonly guardBits: 16 | 64 | undefined;
}

interface Wish {
  readonly type?: number;
  readonly guardBits?: 16 | 64;
  /** Left out: separate, if the drive can. */
  readonly inline?: boolean;
  readonly first?: boolean;
  /** Metadata besides the protection information, or none. Left out: either. */
  readonly roomy?: boolean;
}

export interface Tags {
  /** PRINFO. Left out: every check that the type allows. */
  readonly flags?: number;
  readonly reference?: number;
  readonly application?: number;
  readonly mask?: number;
}

/** The formats with metadata, and what the namespace says that it can do. Skips the case if there are none. */
export async function metadataFormats(t: Fixture): Promise<Decoded<typeof namespaceMetadata> & { formats: Format[] }> {
  const identity = await t.nvme.identify(Cns.Namespace, t.disk.nsid);
  const { formats: all, formatCount0Based } = identifyNamespace.decode(identity);
  const listed = all.slice(0, formatCount0Based + 1).map((format, index) => ({ ...format, index }));
  const found = listed.filter(({ metadataSize, blockSizeLog2 }) => metadataSize > 0 && blockSizeLog2 >= 9);
  if (found.length === 0) throw new Skip("the drive has no format with metadata");
  const isExtended = controllerMetadata.decode(await t.nvme.identify(Cns.Controller)).extendedFormats;
  const extended = isExtended && extendedFormats.decode(await t.nvme.identify(Cns.CommandSetNamespace, t.disk.nsid));
  const guardOf = (index: number): Format["guardBits"] => {
    if (!extended) return 16;
    const known = ([16, 64] as const).find((bits) => GUARD_FORMATS[bits] === extended.guardFormats[index]);
    return extended.storageTagBits[index] === 0 ? known : undefined;
  };
  const formats = found.map(({ index, metadataSize, blockSizeLog2 }) => {
    return { index, metadataSize, blockSize: 2 ** blockSizeLog2, guardBits: guardOf(index) };
  });
  return { ...namespaceMetadata.decode(identity), formats };
}

/** Formats the case's namespace as wished, or skips the case. */
export async function formatWithMetadata(t: Fixture, wish: Wish): Promise<MetadataDisk> {
  t.need("format");
  const offer = await metadataFormats(t);
  const { type = 0, guardBits = 16, inline = !offer.offersSeparate, roomy } = wish;
  const first = type > 0 && (wish.first ?? !offer.offersProtectionLast);
  const least = type === 0 ? 1 : PROTECTION_SIZES[guardBits];
  const fits = ({ metadataSize: size }: Format): boolean =>
    size >= least && (roomy === undefined || roomy === size > least);
  const format = offer.formats.find((each) => each.guardBits === guardBits && fits(each));
  if (!format) throw new Skip("the drive has no such format");
  if (!(inline ? offer.offersInline : offer.offersSeparate)) {
    throw new Skip(`the namespace takes no ${inline ? "inline" : "separate"} metadata`);
  }
  if (type > 0 && !(offer.offeredTypes & (1 << (type - 1)))) throw new Skip(`the namespace has no type ${type}`);
  if (first && !offer.offersProtectionFirst) throw new Skip("protection information cannot come first");
  if (guardBits > 16) await enableExtendedFormats(t);
  const flags = (inline ? FormatField.Inline : 0) | (first ? FormatField.ProtectionFirst : 0);
  const cdw10 = format.index | (type << FormatField.ProtectionShift) | flags;
  await t.nvme.admin({ opcode: AdminOpcode.FormatNvm, nsid: t.disk.nsid, cdw10 });
  const layout = type === 0 ? undefined : new ProtectionLayout(guardBits, format.metadataSize, first);
  return new MetadataDisk(t, format, inline, type, layout);
}

/** As Linux does before it uses one. */
async function enableExtendedFormats(t: Fixture): Promise<void> {
  const { id: cdw10, size, extendedFormatsAt } = HOST_BEHAVIOR;
  const { data: before } = await t.nvme.admin({ opcode: AdminOpcode.GetFeatures, cdw10, receive: size });
  const set = (data: Buffer): Promise<unknown> => t.nvme.admin({ opcode: AdminOpcode.SetFeatures, cdw10, data });
  t.afterwards(() => set(before));
  await set(Buffer.from(before).fill(1, extendedFormatsAt, extendedFormatsAt + 1));
}

export class MetadataDisk {
  constructor(
    private readonly t: Fixture,
    readonly format: Format,
    readonly inline: boolean,
    readonly type: number,
    readonly layout: ProtectionLayout | undefined,
  ) {}

  get checks(): number {
    const { CheckGuard, CheckApplication, CheckReference } = ProtectionFlag;
    return this.type === 0 ? 0 : CheckGuard | CheckApplication | (this.type === 3 ? 0 : CheckReference);
  }

  /** Random blocks, with right protection information. */
  blocks(count: number, reference: number): Block[] {
    const { blockSize, metadataSize } = this.format;
    const random = Array.from({ length: count }, () => ({
      data: randomBytes(blockSize),
      metadata: randomBytes(metadataSize),
    }));
    return this.protected(random, reference);
  }

  protected(blocks: readonly Block[], reference: number, application = APPLICATION_TAG): Block[] {
    return blocks.map(({ data, metadata: given }, index) => {
      const metadata = Buffer.from(given);
      this.layout?.write(data, metadata, application, reference + (this.type === 3 ? 0 : index));
      return { data, metadata };
    });
  }

  /** With the field wrong in the last of them. */
  spoiled(blocks: readonly Block[], field: ProtectionField): Block[] {
    return blocks.map(({ data, metadata: given }, index) => {
      const metadata = Buffer.from(given);
      if (index === blocks.length - 1) this.layout?.spoil(metadata, field);
      return { data, metadata };
    });
  }

  command(opcode: number, lba: number, count: number, tags: Tags = {}): NvmeCommand & { cdw12: number } {
    const { flags = this.checks, reference = lba, application = APPLICATION_TAG, mask = 0xffff } = tags;
    const dwords = blockDwords(lba, count);
    dwords.cdw12 |= flags << PROTECTION_SHIFT;
    const tagged = {
      cdw3: Math.floor(reference / 2 ** 32),
      cdw14: reference % 2 ** 32,
      cdw15: mask * 2 ** 16 + application,
    };
    return { opcode, nsid: this.t.disk.nsid, ...dwords, ...tagged };
  }

  run(command: NvmeCommand): Promise<NvmeCompletion> {
    return ifCarried(this.t.nvme.io(command));
  }

  write(lba: number, blocks: readonly Block[], tags?: Tags, opcode: number = IoOpcode.Write): Promise<unknown> {
    const command = this.command(opcode, lba, blocks.length, tags);
    const joined = (...keys: (keyof Block)[]): Buffer =>
      Buffer.concat(blocks.flatMap((block) => keys.map((key) => block[key])));
    if (this.#sizeInTransit(tags) === 0) return this.run({ ...command, data: joined("data") });
    if (this.inline) return this.run({ ...command, data: joined("data", "metadata") });
    return this.run({ ...command, data: joined("data"), metadata: joined("metadata") });
  }

  async fill(lba: number, count: number): Promise<Block[]> {
    const blocks = this.blocks(count, lba);
    await this.write(lba, blocks);
    return blocks;
  }

  async read(lba: number, count: number, tags?: Tags): Promise<Block[]> {
    const { blockSize } = this.format;
    const size = this.#sizeInTransit(tags);
    const stride = blockSize + (this.inline ? size : 0);
    const apart = !this.inline && size > 0 && { receiveMetadata: count * size };
    const { data, metadata } = await this.run({
      ...this.command(IoOpcode.Read, lba, count, tags),
      receive: count * stride,
      ...apart,
    });
    return Array.from({ length: count }, (_, index) => ({
      data: data.subarray(index * stride, index * stride + blockSize),
      metadata:
        metadata?.subarray(index * size, (index + 1) * size) ??
        data.subarray(index * stride + blockSize, (index + 1) * stride),
    }));
  }

  async expectBlocks(lba: number, blocks: readonly Block[], tags?: Tags): Promise<void> {
    for (const [index, found] of (await this.read(lba, blocks.length, tags)).entries()) {
      expectEqual(`the data of LBA ${lba + index}`, found.data, blocks[index]?.data);
      if (this.#sizeInTransit(tags) > 0)
        expectEqual(`the metadata of LBA ${lba + index}`, found.metadata, blocks[index]?.metadata);
    }
  }

  /** With PRACT, metadata that is only protection information does not travel. */
  #sizeInTransit({ flags = 0 }: Tags = {}): number {
    const { metadataSize } = this.format;
    return flags & ProtectionFlag.Action && metadataSize === this.layout?.size ? 0 : metadataSize;
  }
}

/** For a case that counts a command's bytes itself. The blocks keep their size. */
export async function dropMetadata(t: Fixture): Promise<void> {
  const { nsid, blockSize } = t.disk;
  const { formats, formatIndex } = await t.nvme.identifyNamespace(nsid);
  if (!formats[formatIndex]?.metadataSize) return;
  t.need("format");
  const hasPlain = formats.some((format) => format.metadataSize === 0 && 2 ** format.blockSizeLog2 === blockSize);
  if (!hasPlain) throw new Skip("every format of this block size has metadata");
  await t.nvme.format(nsid, { blockSize });
}
