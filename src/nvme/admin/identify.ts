import { scatter } from "../../media/data-buffer.js";
import type { Decoded } from "../../support/layout.js";
import { hex } from "../../support/text.js";
import { type AdminCall, type AdminCommand, checkField } from "../command-row.js";
import type { Device } from "../device.js";
import { NvmeError } from "../error.js";
import { maxCopyBlocks } from "../io/commands.js";
import { MAX_COPY_RANGES } from "../limits.js";
import type { Namespace } from "../namespace.js";
import {
  Cns,
  controllerList,
  IDENTIFY_SIZE,
  identifyNamespace,
  NamespaceIdType,
  namespaceDescriptor,
  namespaceList,
} from "../spec/identify.js";
import { AdminOpcode, ALL_NAMESPACES } from "../spec/opcodes.js";
import { describeController } from "./identify-controller.js";

type Structures = Readonly<Record<number, (call: AdminCall) => Buffer>>;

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

function commonFields({ profile }: Device): Partial<Decoded<typeof identifyNamespace>> {
  const { blockSizes } = profile.nvme;
  return {
    formatCount0Based: blockSizes.length - 1,
    formats: blockSizes.map((size) => ({ metadataSize: 0, blockSizeLog2: Math.log2(size) })),
    deallocatedReadsZeros: true,
    writeZeroesDeallocates: true,
  };
}

/** A valid NSID that names no namespace gets zeros. */
function describeNamespace({ device, command }: AdminCall, namespace: Namespace | undefined): Buffer {
  device.inventory.checkValid(command.nsid);
  if (!namespace) return BLANK;
  const { blocks, blockSize, record, writeProtected } = namespace;
  return identifyNamespace.encode({
    ...commonFields(device),
    size: blocks,
    capacity: blocks,
    used: blocks,
    capacityBytes: record.size,
    formatIndex: device.profile.nvme.blockSizes.indexOf(record.blockSize),
    maxCopyRangeBlocks: maxCopyBlocks(device, blockSize),
    maxCopyBlocks: maxCopyBlocks(device, blockSize),
    maxCopyRanges0Based: MAX_COPY_RANGES - 1,
    writeProtected,
    nguid: uuidBytes(namespace),
    eui64: eui64Of(device, namespace),
  });
}

function descriptorOf(type: number, id: Buffer | undefined): Buffer {
  if (!id) return Buffer.alloc(0);
  return Buffer.concat([namespaceDescriptor.encode({ type, length: id.length }).subarray(0, 4), id]);
}

function listNamespaces({ command }: AdminCall, namespaces: readonly Namespace[]): Buffer {
  if (command.nsid >= ALL_NAMESPACES - 1) throw new NvmeError("InvalidNamespace", "no NSID can follow this one");
  return namespaceList.encode({ nsids: namespaces.map(({ nsid }) => nsid).filter((nsid) => nsid > command.nsid) });
}

/** Every door leads to the same port, so a controller knows of no other. */
function listControllers({ controller, command }: AdminCall, included: boolean): Buffer {
  const ids = included && controller.id >= command.cdw10 >>> 16 ? [controller.id] : [];
  return controllerList.encode({ count: ids.length, ids });
}

/** Linux asks every drive for these, and a refusal would add to the error log at each boot. Zeros state no limits. */
function commandSetStructure({ command }: AdminCall): Buffer {
  checkField(command.cdw11 >>> 24 === 0, "the NVM Command Set is the only one");
  return BLANK;
}

const STRUCTURES: Structures = {
  [Cns.Controller]: describeController,
  [Cns.Namespace](call) {
    const { device, command } = call;
    if (command.nsid === ALL_NAMESPACES && device.profile.nvme.namespaceManagement) {
      return identifyNamespace.encode(commonFields(device));
    }
    return describeNamespace(call, device.inventory.findActive(command.nsid));
  },
  [Cns.ActiveNamespaces]: (call) => listNamespaces(call, call.device.inventory.attached()),
  [Cns.NamespaceDescriptors]({ device, command }) {
    device.inventory.checkValid(command.nsid);
    const namespace = device.inventory.active(command.nsid);
    const descriptors = [
      descriptorOf(NamespaceIdType.Eui64, eui64Of(device, namespace)),
      descriptorOf(NamespaceIdType.Nguid, uuidBytes(namespace)),
      descriptorOf(NamespaceIdType.Uuid, uuidBytes(namespace)),
    ];
    return Buffer.concat(descriptors, IDENTIFY_SIZE);
  },
  [Cns.CommandSetNamespace]: commandSetStructure,
  [Cns.CommandSetController]: commandSetStructure,
};

const MANAGEMENT_STRUCTURES: Structures = {
  [Cns.AllocatedNamespaces]: (call) => listNamespaces(call, call.device.inventory.all()),
  [Cns.AllocatedNamespace]: (call) => describeNamespace(call, call.device.inventory.find(call.command.nsid)),
  [Cns.NamespaceControllers]: (call) =>
    listControllers(call, call.device.inventory.allocated(call.command.nsid).record.attached),
  [Cns.Controllers]: (call) => listControllers(call, true),
};

export const identify: AdminCommand = {
  opcode: AdminOpcode.Identify,
  whileSanitizing: true,
  whileProtected: true,
  run(call): void {
    const cns = call.command.cdw10 & 0xff;
    const build =
      STRUCTURES[cns] ?? (call.device.profile.nvme.namespaceManagement ? MANAGEMENT_STRUCTURES[cns] : undefined);
    checkField(build !== undefined, `there is no Identify structure ${hex(cns, 2)}h`);
    scatter(call.data, build(call));
  },
};
