// Namespace Management, Namespace Attachment and Format NVM. The TPer has its say in each (CNL 2.3 and 2.4).
import { gather } from "../../media/data-buffer.js";
import { formatSize } from "../../support/size.js";
import { type AdminCall, type AdminCommand, checkField, type Result, type Site } from "../command-row.js";
import { type ControllerState, PORT_CONTROLLER_ID } from "../controller/controller-state.js";
import type { Device } from "../device.js";
import { type ErrorDetails, NvmeError } from "../error.js";
import { geometryOf, type Namespace } from "../namespace.js";
import { AttachmentAction, NamespaceAction, SECURE_ERASE_SHIFT, SecureErase } from "../spec/admin.js";
import { controllerList, IDENTIFY_SIZE, identifyNamespace } from "../spec/identify.js";
import { Effect, SelfTestOutcome } from "../spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../spec/opcodes.js";
import { allocatedBytes, type NamespaceRecord, newNamespaceRecord } from "../state.js";

const offered = ({ device }: Site): boolean => device.profile.nvme.namespaceManagement;

function blockSizeOf({ profile }: Device, formatIndex: number, protectionType: number): NamespaceRecord["blockSize"] {
  const blockSize = profile.nvme.blockSizes[formatIndex];
  if (blockSize === undefined) throw new NvmeError("InvalidFormat", `there is no LBA format ${formatIndex}`);
  if (protectionType !== 0) throw new NvmeError("InvalidFormat", "no format has protection information");
  return blockSize;
}

/** Hosts hear only of the namespaces that are attached. */
function visible(namespaces: readonly Namespace[]): number[] {
  return namespaces.filter(({ record }) => record.attached).map(({ nsid }) => nsid);
}

/** Tells hosts of the change, and ends a self-test that has lost its subject. */
function announce(device: Device, nsids: readonly number[], outcome: number, informed?: ControllerState): void {
  device.selfTest.abortIfTesting(nsids, outcome);
  device.announce(nsids, informed);
}

function create({ device, command, data }: AdminCall): Promise<number> {
  const { inventory, ledger, profile } = device;
  checkField(command.cdw11 >>> 24 === 0, "the NVM Command Set is the only one");
  const wanted = identifyNamespace.decode(gather(data, IDENTIFY_SIZE));
  const blockSize = blockSizeOf(device, wanted.formatIndex + 16 * wanted.formatIndexHigh, wanted.protectionType);
  checkField(wanted.size > 0 && wanted.capacity <= wanted.size, "NSZE must be above 0, and NCAP no more than it");
  if (wanted.capacity < wanted.size) throw new NvmeError("ThinProvisioningUnsupported", "NCAP must equal NSZE");
  checkField(!wanted.shared, "the drive has one port, so no namespace is shared");
  const size = wanted.size * blockSize;
  return inventory.update((change) => {
    device.sanitizer.restrict();
    const { namespaces, nextMedia } = ledger.state;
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
    const record = newNamespaceRecord({ nsid, size, blockSize, media: nextMedia, attached: false });
    device.parts.security().createNamespace(change, geometryOf(record));
    inventory.put(change, { namespaces: namespaces.toSpliced(nsid - 1, 0, record), nextMedia: nextMedia + 1 });
    return nsid;
  });
}

function remove({ device, controller, command }: AdminCall): Promise<void> {
  const { inventory } = device;
  return inventory.update(async (change, quiesce) => {
    device.sanitizer.restrict();
    const doomed = command.nsid === ALL_NAMESPACES ? inventory.all() : [inventory.allocated(command.nsid)];
    for (const namespace of doomed) namespace.refuseIfProtected();
    const nsids = doomed.map(({ nsid }) => nsid);
    await quiesce(doomed);
    device.parts.security().deleteNamespaces(change, nsids);
    inventory.put(change, { namespaces: device.ledger.state.namespaces.filter(({ nsid }) => !nsids.includes(nsid)) });
    // The controller that deleted them gets no event.
    change.onCommit(() => announce(device, visible(doomed), SelfTestOutcome.AbortedByNamespaceRemoval, controller));
  });
}

const namespaceManagement: AdminCommand = {
  opcode: AdminOpcode.NamespaceManagement,
  effects: Effect.BlockContent | Effect.NamespaceInventory,
  offered,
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
  const known = (id: number): boolean => id === PORT_CONTROLLER_ID || device.hasController(id);
  const unknown = ids.slice(0, count).findIndex((id) => !known(id));
  if (count === 0 || count > ids.length || unknown >= 0) {
    const details = unknown >= 0 ? failingEntry(unknown) : {};
    throw new NvmeError("InvalidControllerList", "list the ID that Identify Controller gives", details);
  }
}

const namespaceAttachment: AdminCommand = {
  opcode: AdminOpcode.NamespaceAttachment,
  effects: Effect.NamespaceInventory,
  offered,
  whileProtected: true,
  run(call): Promise<void> {
    const { device, command } = call;
    const { inventory } = device;
    const action = command.cdw10 & 0xf;
    checkField(action <= AttachmentAction.Detach, "the Select value is a reserved one");
    checkControllerList(call);
    const attached = action === AttachmentAction.Attach;
    return inventory.update(async (change, quiesce) => {
      device.sanitizer.restrict();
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
        else announce(device, [command.nsid], SelfTestOutcome.AbortedByNamespaceRemoval);
      });
    });
  },
};

/** The namespaces that a Format of `nsid` reaches, where FNA gives it that scope. */
function reachedBy({ inventory }: Device, nsid: number, scope: "namespace" | "all"): Namespace[] {
  const named = nsid === ALL_NAMESPACES ? inventory.attached() : [inventory.allocated(nsid)];
  return scope === "all" ? inventory.all() : named;
}

const formatNvm: AdminCommand = {
  opcode: AdminOpcode.FormatNvm,
  effects: Effect.BlockContent | Effect.NamespaceCapability | Effect.ExclusiveToNamespace,
  whileProtected: true,
  run({ device, command }): Promise<void> {
    const { inventory } = device;
    const erase = (command.cdw10 >> SECURE_ERASE_SHIFT) & 0x7;
    checkField(erase <= SecureErase.Crypto, "the secure erase setting is a reserved one");
    const { formatScope, eraseScope, broadcastFormat, formatCryptoErase } = device.profile.nvme;
    checkField(erase !== SecureErase.Crypto || formatCryptoErase, "this drive's Format has no cryptographic erase");
    checkField(command.nsid !== ALL_NAMESPACES || broadcastFormat, "this drive's Format takes one namespace, not all");
    const blockSize = blockSizeOf(device, command.cdw10 & 0xf, (command.cdw10 >> 5) & 0x7);
    return inventory.update(async (change, quiesce) => {
      device.sanitizer.restrict();
      const formatted = reachedBy(device, command.nsid, formatScope);
      // An erase that reaches further leaves the other namespaces their formats.
      const chosen = erase !== SecureErase.None && eraseScope === "all" ? inventory.all() : formatted;
      const edit = (namespace: Namespace): Partial<NamespaceRecord> =>
        formatted.includes(namespace) ? { blockSize } : {};
      if (chosen.length === 0) return;
      const geometries = chosen.map((namespace) => geometryOf({ ...namespace.record, ...edit(namespace) }));
      if (geometries.some(({ blocks }) => blocks === 0)) {
        throw new NvmeError("InvalidFormat", "the namespace is smaller than one block of this format");
      }
      await quiesce(chosen);
      device.parts.security().formatNamespaces(change, geometries, erase === SecureErase.Crypto);
      for (const namespace of chosen) namespace.refuseIfProtected();
      inventory.put(change, inventory.blanked(chosen, edit));
      change.onCommit(() => announce(device, visible(chosen), SelfTestOutcome.AbortedByFormat));
    });
  },
};

export const NAMESPACE_COMMANDS: readonly AdminCommand[] = [namespaceManagement, namespaceAttachment, formatNvm];
