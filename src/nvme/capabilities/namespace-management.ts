// Namespace Management and Namespace Attachment. The TPer has its say in the first (CNL 2.3).
import { gather } from "../../media/data-buffer.js";
import { formatSize } from "../../support/size.js";
import { blockSizeOf } from "../admin/format.js";
import { describeActiveNamespace, describeNamespace, listNamespaces, namespaceData } from "../admin/identify.js";
import type { Capability } from "../capability.js";
import { type AdminCall, type AdminCommand, checkField, type Result } from "../command-row.js";
import { type ControllerState, PORT_CONTROLLER_ID } from "../controller/controller-state.js";
import type { CapabilityModule, Device } from "../device.js";
import { type ErrorDetails, NvmeError } from "../error.js";
import { attachedIds, geometryOf } from "../namespace.js";
import { allocatedBytes } from "../saved/records.js";
import { AttachmentAction, NamespaceAction } from "../spec/admin.js";
import { Cns, controllerList, IDENTIFY_SIZE, identifyController, identifyNamespace } from "../spec/identify.js";
import { Effect } from "../spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../spec/opcodes.js";

declare module "../hooks.js" {
  interface DeviceEvents {
    /** These attached namespaces were detached or deleted. */
    namespacesRemoved: { readonly nsids: readonly number[] };
  }
}

function announceRemoval(device: Device, nsids: readonly number[], informed?: ControllerState): void {
  device.emit("namespacesRemoved", { nsids });
  device.announce(nsids, informed);
}

function create({ device, command, data }: AdminCall): Promise<number> {
  const { inventory, saved, profile } = device;
  checkField(command.cdw11 >>> 24 === 0, "the NVM Command Set is the only one");
  const wanted = identifyNamespace.decode(gather(data, IDENTIFY_SIZE));
  const blockSize = blockSizeOf(device, wanted.formatIndex + 16 * wanted.formatIndexHigh, wanted.protectionType);
  checkField(wanted.size > 0 && wanted.capacity <= wanted.size, "NSZE must be above 0, and NCAP no more than it");
  if (wanted.capacity < wanted.size) throw new NvmeError("ThinProvisioningUnsupported", "NCAP must equal NSZE");
  checkField(!wanted.shared, "the drive has one port, so no namespace is shared");
  const size = wanted.size * blockSize;
  return inventory.update((change) => {
    device.refuseIfBusy();
    const { namespaces, nextMedia } = saved.state;
    const { capacity, maxNamespaces, formatScope } = profile.nvme;
    if (formatScope === "all" && namespaces.some((other) => other.blockSize !== blockSize)) {
      throw new NvmeError("InvalidFormat", "all the namespaces of this drive share one LBA format");
    }
    const free = capacity - allocatedBytes(namespaces);
    if (size > free) {
      const commandSpecific = Math.min(size, Number.MAX_SAFE_INTEGER);
      throw new NvmeError("InsufficientCapacity", `only ${formatSize(free)} is unallocated`, { commandSpecific });
    }
    if (namespaces.length >= maxNamespaces) {
      throw new NvmeError("NamespaceIdUnavailable", `the drive holds at most ${maxNamespaces} namespaces`);
    }
    let nsid = 1;
    while (inventory.find(nsid)) nsid++;
    const record = device.newNamespaceRecord({ nsid, size, blockSize, media: nextMedia, attached: false });
    device.parts.security().createNamespace(change, geometryOf(record));
    inventory.put(change, { namespaces: namespaces.toSpliced(nsid - 1, 0, record), nextMedia: nextMedia + 1 });
    return nsid;
  });
}

function remove({ device, controller, command }: AdminCall): Promise<void> {
  const { inventory } = device;
  return inventory.update(async (change, quiesce) => {
    device.refuseIfBusy();
    const doomed = command.nsid === ALL_NAMESPACES ? inventory.all() : [inventory.allocated(command.nsid)];
    for (const namespace of doomed) namespace.refuseIfReadOnly();
    const nsids = doomed.map(({ nsid }) => nsid);
    await quiesce(doomed);
    device.parts.security().deleteNamespaces(change, nsids);
    inventory.put(change, { namespaces: device.saved.state.namespaces.filter(({ nsid }) => !nsids.includes(nsid)) });
    // The controller that deleted them gets no event.
    change.onCommit(() => announceRemoval(device, attachedIds(doomed), controller));
  });
}

const manage: AdminCommand = {
  opcode: AdminOpcode.NamespaceManagement,
  effects: Effect.BlockContent | Effect.NamespaceInventory,
  run(call): Promise<Result> {
    const action = call.command.cdw10 & 0xf;
    checkField(action <= NamespaceAction.Delete, "the Select value is a reserved one");
    return action === NamespaceAction.Create ? create(call) : remove(call);
  },
};

/** The error log gives the byte offset of the controller list's first entry that failed. */
function failingEntry(index: number): ErrorDetails {
  return { commandSpecific: 2 + 2 * index };
}

/** Any ID by which some door knows the drive's one port will do. */
function checkControllerList({ device, data }: AdminCall): void {
  const { count, ids } = controllerList.decode(gather(data, IDENTIFY_SIZE));
  const known = (id: number): boolean =>
    id === PORT_CONTROLLER_ID || device.controllers().some((other) => other.id === id);
  const unknown = ids.slice(0, count).findIndex((id) => !known(id));
  if (count === 0 || count > ids.length || unknown >= 0) {
    const details = unknown >= 0 ? failingEntry(unknown) : {};
    throw new NvmeError("InvalidControllerList", "list the ID that Identify Controller gives", details);
  }
}

const attach: AdminCommand = {
  opcode: AdminOpcode.NamespaceAttachment,
  effects: Effect.NamespaceInventory,
  run(call): Promise<void> {
    const { device, command } = call;
    const { inventory } = device;
    const action = command.cdw10 & 0xf;
    checkField(action <= AttachmentAction.Detach, "the Select value is a reserved one");
    checkControllerList(call);
    const attached = action === AttachmentAction.Attach;
    return inventory.update(async (change, quiesce) => {
      device.refuseIfBusy();
      const namespace = inventory.allocated(command.nsid);
      if (namespace.record.attached === attached) {
        const status = attached ? "NamespaceAlreadyAttached" : "NamespaceNotAttached";
        throw new NvmeError(
          status,
          `namespace ${command.nsid} is already ${attached ? "attached" : "detached"}`,
          failingEntry(0),
        );
      }
      await quiesce([namespace]);
      // No Flush can reach it once it is detached.
      if (!attached) await namespace.flush();
      inventory.put(change, { namespaces: inventory.edited([namespace], () => ({ attached })) });
      change.onCommit(() => {
        if (attached) device.announce([command.nsid]);
        else announceRemoval(device, [command.nsid]);
      });
    });
  },
};

/** Every door leads to the same port, so a controller knows of no other. */
function listControllers({ controller, command }: AdminCall, included: boolean): Buffer {
  const ids = included && controller.id >= command.cdw10 >>> 16 ? [controller.id] : [];
  return controllerList.encode({ count: ids.length, ids });
}

const capability: Capability = {
  adminCommands: [manage, attach],
  structures: {
    [Cns.Namespace]: {
      build: (call) => (call.command.nsid === ALL_NAMESPACES ? namespaceData(call) : describeActiveNamespace(call)),
    },
    [Cns.AllocatedNamespaces]: { build: (call) => listNamespaces(call, call.device.inventory.all()) },
    [Cns.AllocatedNamespace]: {
      build: (call) => describeNamespace(call, call.device.inventory.find(call.command.nsid)),
    },
    [Cns.NamespaceControllers]: {
      build: (call) => listControllers(call, call.device.inventory.allocated(call.command.nsid).record.attached),
    },
    [Cns.Controllers]: { build: (call) => listControllers(call, true) },
  },
  describeController: (bytes) => identifyController.write(bytes, { namespaceManagement: true }),
};

export const namespaceManagement: CapabilityModule<Capability> = {
  offered: ({ nvme }) => nvme.namespaceManagement,
  create: () => capability,
};
