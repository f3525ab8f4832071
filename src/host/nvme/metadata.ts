// Lets commands that speak only of blocks run on a namespace that is formatted with metadata.
import { Cns, IDENTIFY_SIZE, identifyNamespace } from "../../nvme/spec/identify.js";
import type { Initiator, NvmeCommand, NvmeCompletion } from "../../nvme/spec/initiator.js";
import {
  COPY_READ_PROTECTION_SHIFT,
  extendedFormats,
  FormatField,
  GUARD_FORMATS,
  namespaceMetadata,
  PROTECTION_SHIFT,
  ProtectionFlag,
  taggedCopyRanges,
} from "../../nvme/spec/metadata.js";
import { AdminOpcode, IoOpcode } from "../../nvme/spec/opcodes.js";

const ACTION = ProtectionFlag.Action << PROTECTION_SHIFT;
const COPY_FORMAT_1 = 0x100;
const MOVING_BLOCKS: readonly number[] = [IoOpcode.Read, IoOpcode.Write, IoOpcode.Compare, IoOpcode.Copy];

const CHANGING_FORMATS: readonly number[] = [
  AdminOpcode.FormatNvm,
  AdminOpcode.NamespaceManagement,
  AdminOpcode.NamespaceAttachment,
];

interface MetadataFormat {
  readonly blockSize: number;
  readonly size: number;
  readonly inline: boolean;
  /** Bytes of it that are protection information: 0, 8, or 16 with a wider guard. */
  readonly protectionSize: number;
}

type Submit = (command: NvmeCommand) => Promise<NvmeCompletion>;

/** It sends nothing of its own until some Identify Namespace has shown that the drive has a format with metadata. */
export class MetadataSupplier {
  #formats: Map<number, Promise<MetadataFormat | undefined>> | undefined;

  constructor(private readonly initiator: Initiator) {}

  /** Call it with each admin command that has succeeded. */
  notice({ opcode, nsid = 0, cdw10 = 0 }: NvmeCommand, { data }: NvmeCompletion): void {
    if (CHANGING_FORMATS.includes(opcode)) this.#formats?.clear();
    if (opcode !== AdminOpcode.Identify || (cdw10 & 0xff) !== Cns.Namespace || data.length < IDENTIFY_SIZE) return;
    const { formats, formatCount0Based } = identifyNamespace.decode(data);
    if (formats.slice(0, formatCount0Based + 1).some(({ metadataSize }) => metadataSize > 0))
      this.#formats ??= new Map();
    this.#formats?.delete(nsid);
  }

  io(command: NvmeCommand): Promise<NvmeCompletion> {
    const submit: Submit = (completed) => this.initiator.io(completed);
    if (!this.#formats || !ignoresMetadata(command)) return submit(command);
    return this.#formatOf(command.nsid ?? 0).then((format) =>
      format ? supplying(format, command, submit) : submit(command),
    );
  }

  /** The most bytes of metadata that travel with each block in the data buffer. */
  async inlineSize(nsid: number): Promise<number> {
    const format = this.#formats && (await this.#formatOf(nsid));
    return format?.inline ? format.size : 0;
  }

  #formatOf(nsid: number): Promise<MetadataFormat | undefined> {
    const format = this.#formats?.get(nsid) ?? readFormat(this.initiator, nsid);
    this.#formats?.set(nsid, format);
    format.catch(() => this.#formats?.delete(nsid));
    return format;
  }
}

/** Undefined for a namespace without metadata, or none at all. */
async function readFormat(initiator: Initiator, nsid: number): Promise<MetadataFormat | undefined> {
  const identify = async (cns: number): Promise<Buffer | undefined> => {
    const { status, data } = await initiator.admin({
      opcode: AdminOpcode.Identify,
      nsid,
      cdw10: cns,
      receive: IDENTIFY_SIZE,
    });
    return status === 0 && data.length >= IDENTIFY_SIZE ? data : undefined;
  };
  const identity = nsid === 0 ? undefined : await identify(Cns.Namespace);
  if (!identity) return undefined;
  const { size: blocks, formats, formatIndex } = identifyNamespace.decode(identity);
  const { metadataSize: size = 0, blockSizeLog2 = 0 } = formats[formatIndex] ?? {};
  if (blocks === 0 || size === 0) return undefined;
  const { inline, protectionType } = namespaceMetadata.decode(identity);
  const guards = protectionType > 0 && size >= 16 ? await identify(Cns.CommandSetNamespace) : undefined;
  const isWide = guards !== undefined && extendedFormats.decode(guards).guardFormats[formatIndex] !== GUARD_FORMATS[16];
  return { blockSize: 2 ** blockSizeLog2, size, inline, protectionSize: protectionType === 0 ? 0 : isWide ? 16 : 8 };
}

/** Format NVM's CDW10, but for the erase, that leaves a namespace as its Identify data shows it. */
export function sameFormatDword(identity: Buffer): number {
  const { formatIndex, formatIndexHigh } = identifyNamespace.decode(identity);
  const { inline, protectionType, protectionFirst } = namespaceMetadata.decode(identity);
  const flags = (inline ? FormatField.Inline : 0) | (protectionFirst ? FormatField.ProtectionFirst : 0);
  const protection = protectionType << FormatField.ProtectionShift;
  return formatIndex | (formatIndexHigh << FormatField.IndexHighShift) | protection | flags;
}

/** Whether it moves blocks, and says nothing of their metadata. */
function ignoresMetadata({ opcode, cdw12 = 0, metadata, receiveMetadata }: NvmeCommand): boolean {
  const flags = (cdw12 >>> PROTECTION_SHIFT) | (opcode === IoOpcode.Copy ? cdw12 >>> COPY_READ_PROTECTION_SHIFT : 0);
  return MOVING_BLOCKS.includes(opcode) && (flags & 0xf) === 0 && !metadata && !receiveMetadata;
}

/**
 * Runs such a command with metadata of zeros, and has the drive generate the protection information, with the LBA as its
 * reference tag. One whose buffer is not that of its blocks alone goes as it is.
 */
async function supplying(format: MetadataFormat, command: NvmeCommand, submit: Submit): Promise<NvmeCompletion> {
  const { blockSize, size, inline, protectionSize } = format;
  const { opcode, cdw10, cdw11 = 0, cdw12 = 0, data, receive } = command;
  const acts = protectionSize > 0 && opcode !== IoOpcode.Compare;
  const tagged = acts
    ? { ...command, cdw3: protectionSize > 8 ? cdw11 & 0xffff : 0, cdw12: cdw12 | ACTION, cdw14: cdw10 }
    : command;
  if (opcode === IoOpcode.Copy) return submit(acts ? renewingCopy(tagged, protectionSize > 8) : command);
  const blocks = (cdw12 & 0xffff) + 1;
  if ((data?.length ?? receive) !== blocks * blockSize) return submit(command);
  if (acts && size === protectionSize) return submit(tagged);
  if (!inline) {
    return submit({
      ...tagged,
      ...(data ? { metadata: Buffer.alloc(blocks * size) } : { receiveMetadata: blocks * size }),
    });
  }
  if (data) return submit({ ...tagged, data: restrided(data, blockSize, blockSize + size) });
  const completion = await submit({ ...tagged, receive: blocks * (blockSize + size) });
  return { ...completion, data: restrided(completion.data, blockSize + size, blockSize) };
}

function renewingCopy(command: NvmeCommand, isWide: boolean): NvmeCommand {
  const { cdw12 = 0, data } = command;
  const acting = { ...command, cdw12: cdw12 | (ProtectionFlag.Action << COPY_READ_PROTECTION_SHIFT) };
  if (!isWide || !data || (cdw12 & 0xf00) !== 0) return acting;
  const [narrow, wide] = taggedCopyRanges;
  return { ...acting, cdw12: acting.cdw12 | COPY_FORMAT_1, data: restrided(data, narrow.size, wide.size) };
}

/** Cuts each entry short, or pads it with zeros. */
function restrided(bytes: Uint8Array, from: number, to: number): Buffer {
  const count = Math.floor(bytes.length / from);
  const result = Buffer.alloc(count * to);
  for (let index = 0; index < count; index++) {
    result.set(bytes.subarray(index * from, index * from + Math.min(from, to)), index * to);
  }
  return result;
}
