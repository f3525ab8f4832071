// The admin commands that a reservation can refuse, and the namespaces that each one reaches.
import { namespacesFormatted } from "../../admin/format.js";
import type { AdminCall } from "../../command-row.js";
import type { Namespace } from "../../namespace.js";
import { NamespaceAction } from "../../spec/admin.js";
import { AdminOpcode, ALL_NAMESPACES } from "../../spec/opcodes.js";

interface AdminAccess {
  readonly access: "read" | "write";
  reaches(call: AdminCall): readonly Namespace[];
}

/** NSID 0 names none, so a session with the TPer goes on whoever holds a reservation. */
function named({ device, command }: AdminCall): Namespace[] {
  return device.inventory.all().filter(({ nsid }) => command.nsid === nsid || command.nsid === ALL_NAMESPACES);
}

function deleted(call: AdminCall): Namespace[] {
  return (call.command.cdw10 & 0xf) === NamespaceAction.Delete ? named(call) : [];
}

/** By opcode. */
export const ADMIN_ACCESS: ReadonlyMap<number, AdminAccess> = new Map<number, AdminAccess>([
  [AdminOpcode.FormatNvm, { access: "write", reaches: namespacesFormatted }],
  [AdminOpcode.Sanitize, { access: "write", reaches: ({ device }) => device.inventory.all() }],
  [AdminOpcode.NamespaceManagement, { access: "write", reaches: deleted }],
  [AdminOpcode.NamespaceAttachment, { access: "write", reaches: named }],
  [AdminOpcode.SecuritySend, { access: "write", reaches: named }],
  [AdminOpcode.SecurityReceive, { access: "read", reaches: named }],
]);
