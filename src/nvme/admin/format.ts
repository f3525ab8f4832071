// Format NVM. The TPer has its say in it (CNL 2.4).
import { type AdminCall, type AdminCommand, checkField } from "../command-row.js";
import { NvmeError } from "../error.js";
import { formatAskedBy } from "../lba-formats.js";
import { attachedIds, geometryOf, type Namespace } from "../namespace.js";
import type { NamespaceRecord } from "../saved/records.js";
import { SECURE_ERASE_SHIFT, SecureErase } from "../spec/admin.js";
import { Effect } from "../spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../spec/opcodes.js";

type FormatCall = Pick<AdminCall, "device" | "controller" | "command">;

function eraseOf({ command }: FormatCall): number {
  return (command.cdw10 >> SECURE_ERASE_SHIFT) & 0x7;
}

/** The namespaces that take the new format, as FNA has it. */
function namespacesReformatted({
  device: { inventory, profile },
  controller,
  command: { nsid },
}: FormatCall): Namespace[] {
  const named = nsid === ALL_NAMESPACES ? inventory.attached(controller) : [inventory.allocated(nsid)];
  return profile.nvme.formatScope === "all" ? inventory.all() : named;
}

/** The namespaces that a Format blanks. An erase that reaches further leaves the others their formats. */
export function namespacesFormatted(call: FormatCall): Namespace[] {
  const { inventory, profile } = call.device;
  const reformatted = namespacesReformatted(call);
  return eraseOf(call) !== SecureErase.None && profile.nvme.eraseScope === "all" ? inventory.all() : reformatted;
}

export const formatNvm: AdminCommand = {
  opcode: AdminOpcode.FormatNvm,
  effects: Effect.BlockContent | Effect.NamespaceCapability | Effect.ExclusiveToNamespace,
  run(call): Promise<void> {
    const { device, command } = call;
    const { inventory } = device;
    const erase = eraseOf(call);
    checkField(erase <= SecureErase.Crypto, "the secure erase setting is a reserved one");
    const { broadcastFormat, formatCryptoErase } = device.profile.nvme;
    checkField(erase !== SecureErase.Crypto || formatCryptoErase, "this drive's Format has no cryptographic erase");
    checkField(command.nsid !== ALL_NAMESPACES || broadcastFormat, "this drive's Format takes one namespace, not all");
    const format = formatAskedBy(call, command.cdw10);
    return inventory.update(async (change, quiesce) => {
      device.refuseIfBusy();
      const formatted = namespacesReformatted(call);
      const chosen = namespacesFormatted(call);
      const edit = (namespace: Namespace): Partial<NamespaceRecord> => (formatted.includes(namespace) ? format : {});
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
