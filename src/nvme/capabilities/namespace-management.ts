// Namespace Management and Namespace Attachment. The TPer has its say in the first (CNL 2.3).
import { gather } from "../../media/data-buffer.js";
import { formatSize } from "../../support/size.js";
import { describeActiveNamespace, describeNamespace, listNamespaces, namespaceData } from "../admin/identify.js";
import type { Capability } from "../capability.js";
import { type AdminCall, type AdminCommand, checkField, type Result } from "../command-row.js";
import { PORT_CONTROLLER_ID } from "../controller/controller-state.js";
import type { CapabilityModule, Device } from "../device.js";
import { type ErrorDetails, NvmeError } from "../error.js";
import { formatAskedIn, formatIndexOf } from "../lba-formats.js";
import { attachedIds, geometryOf } from "../namespace.js";
import { announceChanges, appearances } from "../namespace-changes.js";
import { allocatedBytes, type NamespaceRecord } from "../saved/records.js";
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

function create(call: AdminCall): Promise<number> {
  const { device, table, command, data } = call;
  const { inventory, saved, profile } = device;
  checkField(command.cdw11 >>> 24 === 0, "the NVM Command Set is the only one");
  const bytes = gather(data, IDENTIFY_SIZE);
  const wanted = identifyNamespace.decode(bytes);
  const format = formatAskedIn(call, bytes);
  checkField(wanted.size > 0 && wanted.capacity <= wanted.size, "NSZE must be above 0, and NCAP no more than it");
  if (wanted.capacity < wanted.size) throw new NvmeError("ThinProvisioningUnsupported", "NCAP must equal NSZE");
  checkField(!wanted.shared || device.hasPaths, "the drive has one port, so no namespace is shared");
  const patches = table.hooks.map((hooks) => hooks.createNamespace?.(bytes));
  const size = wanted.size * format.blockSize;
  return inventory.update((change) => {
    device.refuseIfBusy();
    const { namespaces, nextMedia } = saved.state;
    const { capacity, maxNamespaces, formatScope } = profile.nvme;
    const differs = (other: NamespaceRecord): boolean =>
      formatIndexOf(profile, other) !== formatIndexOf(profile, format);
    if (formatScope === "all" && namespaces.some(differs)) {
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
    const blank = device.newNamespaceRecord({ nsid, size, ...format, media: nextMedia, attached: false });
    const record: NamespaceRecord = Object.assign(blank, ...patches);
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
    const before = appearances(device);
    change.onCommit(() => {
      device.emit("namespacesRemoved", { nsids: attachedIds(doomed) });
      // The controller that deleted them gets no event.
      announceChanges(device, before, controller);
    });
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
export function failingEntry(index: number): ErrorDetails {
  return { commandSpecific: 2 + 2 * index };
}

function readControllerList({ data }: AdminCall, known: (id: number) => boolean): number[] {
  const { count, ids } = controllerList.decode(gather(data, IDENTIFY_SIZE));
  const listed = ids.slice(0, count);
  const unknown = listed.findIndex((id) => !known(id));
  if (count === 0 || count > ids.length || unknown >= 0) {
    const details = unknown >= 0 ? failingEntry(unknown) : {};
    throw new NvmeError("InvalidControllerList", "list IDs that Identify gives", details);
  }
  return listed;
}

/** How a drive attaches namespaces to its controllers. */
interface AttachmentRules {
  knows(device: Device, id: number): boolean;
  /** The patch that attaches the namespace to these controllers, or detaches it. Throws `NvmeError`. */
  edit(record: NamespaceRecord, ids: readonly number[], attach: boolean): Pick<NamespaceRecord, "attached">;
}

export function attachmentRefusal(nsid: number, attach: boolean, index: number): NvmeError {
  const status = attach ? "NamespaceAlreadyAttached" : "NamespaceNotAttached";
  return new NvmeError(status, `namespace ${nsid} is already ${attach ? "attached" : "detached"}`, failingEntry(index));
}

export function namespaceAttachment(rules: AttachmentRules): AdminCommand {
  return {
    opcode: AdminOpcode.NamespaceAttachment,
    effects: Effect.NamespaceInventory,
    offered: ({ device }) => device.profile.nvme.namespaceManagement,
    run(call): Promise<void> {
      const { device, command } = call;
      const { inventory } = device;
      const action = command.cdw10 & 0xf;
      checkField(action <= AttachmentAction.Detach, "the Select value is a reserved one");
      const ids = readControllerList(call, (id) => rules.knows(device, id));
      return inventory.update(async (change, quiesce) => {
        device.refuseIfBusy();
        const namespace = inventory.allocated(command.nsid);
        const patch = rules.edit(namespace.record, ids, action === AttachmentAction.Attach);
        await quiesce([namespace]);
        // No Flush can reach it once it is detached.
        if (action === AttachmentAction.Detach) await namespace.flush();
        inventory.put(change, { namespaces: inventory.edited([namespace], () => patch) });
        const before = appearances(device);
        change.onCommit(() => {
          if (!patch.attached) device.emit("namespacesRemoved", { nsids: [command.nsid] });
          announceChanges(device, before);
        });
      });
    },
  };
}

const attach = namespaceAttachment({
  // Any ID by which some door knows the drive's one port will do.
  knows: (device, id) => id === PORT_CONTROLLER_ID || device.controllers().some((other) => other.id === id),
  edit({ nsid, attached }, _ids, attach) {
    if (attached === attach) throw attachmentRefusal(nsid, attach, 0);
    return { attached: attach };
  },
});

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
