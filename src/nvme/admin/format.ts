// Format NVM. The TPer has its say in it (CNL 2.4).
import { type AdminCommand, checkField } from "../command-row.js";
import type { Device } from "../device.js";
import { NvmeError } from "../error.js";
import { attachedIds, geometryOf, type Namespace } from "../namespace.js";
import type { NamespaceRecord } from "../saved/records.js";
import { SECURE_ERASE_SHIFT, SecureErase } from "../spec/admin.js";
import { Effect } from "../spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../spec/opcodes.js";

export function blockSizeOf(
  { profile }: Device,
  formatIndex: number,
  protectionType: number,
): NamespaceRecord["blockSize"] {
  const blockSize = profile.nvme.blockSizes[formatIndex];
  if (blockSize === undefined) throw new NvmeError("InvalidFormat", `there is no LBA format ${formatIndex}`);
  if (protectionType !== 0) throw new NvmeError("InvalidFormat", "no format has protection information");
  return blockSize;
}

/** The namespaces that a Format of `nsid` reaches, where FNA gives it that scope. */
function reachedBy({ inventory }: Device, nsid: number, scope: "namespace" | "all"): Namespace[] {
  const named = nsid === ALL_NAMESPACES ? inventory.attached() : [inventory.allocated(nsid)];
  return scope === "all" ? inventory.all() : named;
}

export const formatNvm: AdminCommand = {
  opcode: AdminOpcode.FormatNvm,
  effects: Effect.BlockContent | Effect.NamespaceCapability | Effect.ExclusiveToNamespace,
  run({ device, command }): Promise<void> {
    const { inventory } = device;
    const erase = (command.cdw10 >> SECURE_ERASE_SHIFT) & 0x7;
    checkField(erase <= SecureErase.Crypto, "the secure erase setting is a reserved one");
    const { formatScope, eraseScope, broadcastFormat, formatCryptoErase } = device.profile.nvme;
    checkField(erase !== SecureErase.Crypto || formatCryptoErase, "this drive's Format has no cryptographic erase");
    checkField(command.nsid !== ALL_NAMESPACES || broadcastFormat, "this drive's Format takes one namespace, not all");
    const blockSize = blockSizeOf(device, command.cdw10 & 0xf, (command.cdw10 >> 5) & 0x7);
    return inventory.update(async (change, quiesce) => {
      device.refuseIfBusy();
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
      for (const namespace of chosen) namespace.refuseIfReadOnly();
      inventory.put(change, inventory.blanked(chosen, edit));
      change.onCommit(() => {
        const nsids = attachedIds(chosen);
        device.emit("formatted", { nsids });
        device.announce(nsids);
      });
    });
  },
};
