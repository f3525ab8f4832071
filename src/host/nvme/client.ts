import { AttachmentAction, NamespaceAction, SECURE_ERASE_SHIFT, SecureErase } from "../../nvme/spec/admin.js";
import { FeatureId, SAVE_FEATURE, WriteProtectionState } from "../../nvme/spec/features.js";
import {
  Cns,
  controllerList,
  IDENTIFY_SIZE,
  identifyController,
  identifyNamespace,
  NAMESPACE_LIST_ENTRIES,
  namespaceList,
} from "../../nvme/spec/identify.js";
import type { Initiator, NvmeCommand, NvmeCompletion } from "../../nvme/spec/initiator.js";
import { blockDwords } from "../../nvme/spec/io.js";
import { AdminOpcode, ALL_NAMESPACES, type CommandSet, IoOpcode, opcodeName } from "../../nvme/spec/opcodes.js";
import { UserError } from "../../support/errors.js";
import type { Decoded } from "../../support/layout.js";
import { KiB } from "../../support/size.js";
import { choose } from "../choose.js";
import { ProtocolError } from "../errors.js";
import { NvmeStatusError } from "./error.js";
import { MetadataSupplier, sameFormatDword } from "./metadata.js";

/** The unit of MDTS on every controller that Linux drives. */
const PAGE_SIZE = 4 * KiB;
/** Linux passes this much through however scattered the buffer's pages are. */
const MAX_TRANSFER = 256 * KiB;
const BLOCK_SIZE_LOG2 = { min: 9, max: 16 };
const MAX_NAMESPACES = 64 * KiB;

const ERASES = { none: SecureErase.None, "user-data": SecureErase.UserData, crypto: SecureErase.Crypto };
const WRITE_PROTECTIONS = {
  none: WriteProtectionState.None,
  protected: WriteProtectionState.Protected,
  "until-power-cycle": WriteProtectionState.UntilPowerCycle,
  permanent: WriteProtectionState.Permanent,
};

export type WriteProtection = "none" | "protected" | "until-power-cycle" | "permanent";

export interface Namespace {
  readonly nsid: number;
  readonly blockSize: number;
  readonly blocks: number;
}

/** Where a Security Send or Receive goes. */
export interface SecurityAddress {
  readonly protocol: number;
  /** The SP Specific field. */
  readonly comId: number;
  readonly nsid?: number;
  /** The NVMe Security Specific field. */
  readonly nssf?: number;
}

/** NVMe commands over any connection. A command that fails rejects with `NvmeStatusError`. */
export class NvmeClient {
  readonly #initiator: Initiator;
  readonly #metadata: MetadataSupplier;
  #maxTransfer: number | undefined;

  constructor(initiator: Initiator) {
    this.#initiator = initiator;
    this.#metadata = new MetadataSupplier(initiator);
  }

  /** Any admin command. */
  admin(command: NvmeCommand): Promise<NvmeCompletion> {
    return this.#submit("admin", command);
  }

  /** Any I/O command. One that says nothing of its blocks' metadata gets that supplied, once `namespace` has shown the need. */
  io(command: NvmeCommand): Promise<NvmeCompletion> {
    return this.#submit("io", command);
  }

  /** The attached namespaces, by rising NSID. */
  async namespaces(): Promise<Namespace[]> {
    const namespaces: Namespace[] = [];
    for (const nsid of await this.namespaceIds("attached")) namespaces.push(await this.namespace(nsid));
    return namespaces;
  }

  /** An attached namespace. */
  async namespace(nsid: number): Promise<Namespace> {
    const { size, formats, formatIndex } = await this.identifyNamespace(nsid);
    if (size === 0) throw new UserError(`namespace ${nsid} is not attached`);
    const log2 = formats[formatIndex]?.blockSizeLog2 ?? 0;
    if (log2 < BLOCK_SIZE_LOG2.min || log2 > BLOCK_SIZE_LOG2.max) {
      throw new ProtocolError(`namespace ${nsid} reports blocks of 2^${log2} bytes`);
    }
    return { nsid, blockSize: 2 ** log2, blocks: size };
  }

  /** Uses as many commands as the length needs. */
  async read({ nsid, blockSize }: Omit<Namespace, "blocks">, lba: number, blocks: number): Promise<Buffer> {
    const step = await this.#blocksPerCommand(nsid, blockSize);
    const parts: Buffer[] = [];
    for (let done = 0; done < blocks; done += step) {
      const count = Math.min(step, blocks - done);
      const command = { opcode: IoOpcode.Read, nsid, ...blockDwords(lba + done, count), receive: count * blockSize };
      parts.push((await this.io(command)).data);
    }
    return Buffer.concat(parts);
  }

  /** `data` is a whole number of blocks. Uses as many commands as its length needs. */
  async write({ nsid, blockSize }: Omit<Namespace, "blocks">, lba: number, data: Uint8Array): Promise<void> {
    if (data.length % blockSize !== 0)
      throw new UserError(`${data.length} bytes are not whole ${blockSize}-byte blocks`);
    const step = (await this.#blocksPerCommand(nsid, blockSize)) * blockSize;
    for (let offset = 0; offset < data.length; offset += step) {
      const part = data.subarray(offset, offset + step);
      const blocks = blockDwords(lba + offset / blockSize, part.length / blockSize);
      await this.io({ opcode: IoOpcode.Write, nsid, ...blocks, data: part });
    }
  }

  async flush(nsid: number): Promise<void> {
    await this.io({ opcode: IoOpcode.Flush, nsid });
  }

  /** Keeps the format unless given a block size, which then comes without metadata. */
  async format(
    nsid: number,
    options: { readonly blockSize?: number; readonly erase?: "none" | "user-data" | "crypto" } = {},
  ): Promise<void> {
    const { blockSize } = options;
    const format =
      blockSize === undefined
        ? sameFormatDword(await this.identify(Cns.Namespace, nsid))
        : await this.#formatIndex(nsid, blockSize);
    const cdw10 = format | (choose("erase", ERASES, options.erase ?? "none") << SECURE_ERASE_SHIFT);
    await this.admin({ opcode: AdminOpcode.FormatNvm, nsid, cdw10 });
  }

  /** Returns the NSID of the new namespace, which is not yet attached. */
  async createNamespace({ blocks, blockSize }: Omit<Namespace, "nsid">): Promise<number> {
    const formatIndex = await this.#formatIndex(ALL_NAMESPACES, blockSize);
    const data = identifyNamespace.encode({ size: blocks, capacity: blocks, formatIndex });
    return (await this.admin({ opcode: AdminOpcode.NamespaceManagement, cdw10: NamespaceAction.Create, data })).result;
  }

  async deleteNamespace(nsid: number): Promise<void> {
    await this.admin({ opcode: AdminOpcode.NamespaceManagement, nsid, cdw10: NamespaceAction.Delete });
  }

  /** Attaches to the controller of this connection. */
  attachNamespace(nsid: number): Promise<void> {
    return this.#changeAttachment(nsid, AttachmentAction.Attach);
  }

  detachNamespace(nsid: number): Promise<void> {
    return this.#changeAttachment(nsid, AttachmentAction.Detach);
  }

  async writeProtection(nsid: number): Promise<WriteProtection> {
    const state = (await this.getFeature(FeatureId.WriteProtection, { nsid })) & 0x7;
    const found = Object.entries(WRITE_PROTECTIONS).find(([, value]) => value === state);
    if (!found) throw new ProtocolError(`write protection state ${state} is reserved`);
    return found[0] as WriteProtection;
  }

  /** The last two states need their permit in the RPMB's Device Configuration Block. */
  async setWriteProtection(nsid: number, state: WriteProtection): Promise<void> {
    await this.setFeature(FeatureId.WriteProtection, choose("write protection", WRITE_PROTECTIONS, state), { nsid });
  }

  async securitySend(address: SecurityAddress, data: Uint8Array): Promise<void> {
    await this.admin({ opcode: AdminOpcode.SecuritySend, ...securityDwords(address, data.length), data });
  }

  async securityReceive(address: SecurityAddress, length: number): Promise<Buffer> {
    const command = { opcode: AdminOpcode.SecurityReceive, ...securityDwords(address, length), receive: length };
    return (await this.admin(command)).data;
  }

  /** @internal */
  async identify(cns: number, nsid = 0): Promise<Buffer> {
    return (await this.admin({ opcode: AdminOpcode.Identify, nsid, cdw10: cns, receive: IDENTIFY_SIZE })).data;
  }

  /** @internal */
  async identifyController(): Promise<Decoded<typeof identifyController>> {
    return identifyController.decode(await this.identify(Cns.Controller));
  }

  /** @internal */
  async identifyNamespace(nsid: number): Promise<Decoded<typeof identifyNamespace>> {
    return identifyNamespace.decode(await this.identify(Cns.Namespace, nsid));
  }

  /** @internal */
  async namespaceIds(which: "attached" | "allocated"): Promise<number[]> {
    const cns = which === "attached" ? Cns.ActiveNamespaces : Cns.AllocatedNamespaces;
    const all: number[] = [];
    while (all.length < MAX_NAMESPACES) {
      const page = namespaceList.decode(await this.identify(cns, all.at(-1))).nsids.filter((nsid) => nsid !== 0);
      all.push(...page);
      if (page.length < NAMESPACE_LIST_ENTRIES) return all;
    }
    throw new ProtocolError(`the drive lists more than ${MAX_NAMESPACES} namespaces`);
  }

  /** @internal */
  async getFeature(id: number, { nsid = 0, select = 0, cdw11 = 0 } = {}): Promise<number> {
    return (await this.admin({ opcode: AdminOpcode.GetFeatures, nsid, cdw10: id | (select << 8), cdw11 })).result;
  }

  /** @internal */
  async setFeature(id: number, value: number, { nsid = 0, save = false } = {}): Promise<number> {
    const cdw10 = id + (save ? SAVE_FEATURE : 0);
    return (await this.admin({ opcode: AdminOpcode.SetFeatures, nsid, cdw10, cdw11: value })).result;
  }

  /** @internal `length` is a whole number of dwords. */
  async getLog(id: number, length: number, nsid = ALL_NAMESPACES): Promise<Buffer> {
    const dwords0Based = length / 4 - 1;
    const dwords = { cdw10: (id | (dwords0Based << 16)) >>> 0, cdw11: dwords0Based >>> 16 };
    return (await this.admin({ opcode: AdminOpcode.GetLogPage, nsid, ...dwords, receive: length })).data;
  }

  /** @internal The most bytes that one command may move. */
  async maxTransfer(): Promise<number> {
    if (this.#maxTransfer === undefined) {
      const { maxTransfer } = await this.identifyController();
      const controller = maxTransfer === 0 ? Infinity : PAGE_SIZE * 2 ** maxTransfer;
      this.#maxTransfer = Math.min(MAX_TRANSFER, controller, (await this.#initiator.maxTransfer?.()) ?? Infinity);
    }
    return this.#maxTransfer;
  }

  async #submit(set: CommandSet, command: NvmeCommand): Promise<NvmeCompletion> {
    const completion = await (set === "io" ? this.#metadata.io(command) : this.#initiator.admin(command));
    if (completion.status !== 0) throw new NvmeStatusError(opcodeName(set, command.opcode), completion.status);
    if (completion.data.length < (command.receive ?? 0)) {
      throw new ProtocolError(`${opcodeName(set, command.opcode)} returned too few bytes`);
    }
    if (set === "admin") this.#metadata.notice(command, completion);
    return completion;
  }

  async #blocksPerCommand(nsid: number, blockSize: number): Promise<number> {
    const stride = blockSize + (await this.#metadata.inlineSize(nsid));
    return Math.max(1, Math.floor((await this.maxTransfer()) / stride));
  }

  async #formatIndex(nsid: number, blockSize: number): Promise<number> {
    const { formats, formatCount0Based } = await this.identifyNamespace(nsid);
    const index = formats
      .slice(0, formatCount0Based + 1)
      .findIndex(({ blockSizeLog2, metadataSize }) => 2 ** blockSizeLog2 === blockSize && metadataSize === 0);
    if (index < 0) throw new UserError(`the drive has no format with blocks of ${blockSize} bytes`);
    return index;
  }

  async #changeAttachment(nsid: number, action: number): Promise<void> {
    const data = controllerList.encode({ count: 1, ids: [(await this.identifyController()).controllerId] });
    await this.admin({ opcode: AdminOpcode.NamespaceAttachment, nsid, cdw10: action, data });
  }
}

function securityDwords(address: SecurityAddress, length: number): { nsid: number; cdw10: number; cdw11: number } {
  const { protocol, comId, nsid = 0, nssf = 0 } = address;
  return { nsid, cdw10: ((protocol << 24) | (comId << 8) | nssf) >>> 0, cdw11: length };
}
