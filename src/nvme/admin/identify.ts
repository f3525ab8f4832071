import { scatter } from "../../media/data-buffer.js";
import type { Decoded } from "../../support/layout.js";
import { hex } from "../../support/text.js";
import { type AdminCall, type AdminCommand, checkField, type IdentifyStructure } from "../command-row.js";
import type { Device } from "../device.js";
import { NvmeError } from "../error.js";
import { maxCopyBlocks } from "../io/commands.js";
import { formatIndexOf, lbaFormatsOf } from "../lba-formats.js";
import { MAX_COPY_RANGES } from "../limits.js";
import type { Namespace } from "../namespace.js";
import {
  Cns,
  IDENTIFY_SIZE,
  identifyNamespace,
  NamespaceIdType,
  namespaceDescriptor,
  namespaceList,
} from "../spec/identify.js";
import { AdminOpcode, ALL_NAMESPACES } from "../spec/opcodes.js";
import { describeController } from "./identify-controller.js";

const BLANK = Buffer.alloc(IDENTIFY_SIZE);

function uuidBytes({ record }: Namespace): Buffer {
  return Buffer.from(record.uuid.replaceAll("-", ""), "hex");
}

/** The OUI, then 40 bits of the UUID that are all random. */
function eui64Of({ profile: { identity } }: Device, namespace: Namespace): Buffer | undefined {
  if (!identity.eui64) return undefined;
  const eui64 = uuidBytes(namespace).subarray(8);
  eui64.writeUIntBE(identity.oui, 0, 3);
  return eui64;
}

/** Without `namespace`, what all namespaces have in common. */
export function namespaceData(call: AdminCall, namespace?: Namespace): Buffer {
  const formats = lbaFormatsOf(call.device.profile);
  const bytes = identifyNamespace.encode({
    formatCount0Based: formats.length - 1,
    formats: formats.map(({ metadataSize, blockSize }) => ({ metadataSize, blockSizeLog2: Math.log2(blockSize) })),
    deallocatedReadsZeros: true,
    writeZeroesDeallocates: true,
    ...(namespace && ownFields(call.device, namespace)),
  });
  for (const hooks of call.table.hooks) hooks.describeNamespace?.(bytes, namespace, call);
  return bytes;
}

/** A valid NSID that names no namespace gets zeros. */
export function describeNamespace(call: AdminCall, namespace: Namespace | undefined): Buffer {
  call.device.inventory.checkValid(call.command.nsid);
  return namespace ? namespaceData(call, namespace) : BLANK;
}

function ownFields(device: Device, namespace: Namespace): Partial<Decoded<typeof identifyNamespace>> {
  const { blocks, blockSize, record } = namespace;
  return {
    size: blocks,
    capacity: blocks,
    used: blocks,
    capacityBytes: record.size,
    formatIndex: formatIndexOf(device.profile, record),
    maxCopyRangeBlocks: maxCopyBlocks(device, blockSize),
    maxCopyBlocks: maxCopyBlocks(device, blockSize),
    maxCopyRanges0Based: MAX_COPY_RANGES - 1,
    nguid: uuidBytes(namespace),
    eui64: eui64Of(device, namespace),
  };
}

function descriptorOf(type: number, id: Buffer | undefined): Buffer {
  if (!id) return Buffer.alloc(0);
  return Buffer.concat([namespaceDescriptor.encode({ type, length: id.length }).subarray(0, 4), id]);
}

function listDescriptors({ device, controller, command }: AdminCall): Buffer {
  device.inventory.checkValid(command.nsid);
  const namespace = device.inventory.active(command.nsid, controller);
  const descriptors = [
    descriptorOf(NamespaceIdType.Eui64, eui64Of(device, namespace)),
    descriptorOf(NamespaceIdType.Nguid, uuidBytes(namespace)),
    descriptorOf(NamespaceIdType.Uuid, uuidBytes(namespace)),
  ];
  return Buffer.concat(descriptors, IDENTIFY_SIZE);
}

export function listNamespaces({ command }: AdminCall, namespaces: readonly Namespace[]): Buffer {
  if (command.nsid >= ALL_NAMESPACES - 1) throw new NvmeError("InvalidNamespace", "no NSID can follow this one");
  return namespaceList.encode({ nsids: namespaces.map(({ nsid }) => nsid).filter((nsid) => nsid > command.nsid) });
}

/** Linux asks every drive for these, and a refusal would add to the error log at each boot. Zeros state no limits. */
function commandSetStructure({ command }: AdminCall): Buffer {
  checkField(command.cdw11 >>> 24 === 0, "the NVM Command Set is the only one");
  return BLANK;
}

export function describeActiveNamespace(call: AdminCall): Buffer {
  return describeNamespace(call, call.device.inventory.findActive(call.command.nsid, call.controller));
}

export const STRUCTURES: Readonly<Record<number, IdentifyStructure>> = {
  [Cns.Controller]: { build: describeController },
  [Cns.Namespace]: { build: describeActiveNamespace },
  [Cns.ActiveNamespaces]: { build: (call) => listNamespaces(call, call.device.inventory.attached(call.controller)) },
  [Cns.NamespaceDescriptors]: { build: listDescriptors },
  [Cns.CommandSetNamespace]: { build: commandSetStructure },
  [Cns.CommandSetController]: { build: commandSetStructure },
};

export const identify: AdminCommand = {
  opcode: AdminOpcode.Identify,
  run(call): void {
    const cns = call.command.cdw10 & 0xff;
    const structure = call.table.structures.get(cns);
    checkField(structure !== undefined, `there is no Identify structure ${hex(cns, 2)}h`);
    scatter(call.data, structure.build(call));
  },
};
