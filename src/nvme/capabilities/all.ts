import type { Capability } from "../capability.js";
import type { CapabilityModule, Device } from "../device.js";
import type { Namespace } from "../namespace.js";
import { namespaceManagement } from "./namespace-management.js";
import { rpmb } from "./rpmb/rpmb.js";
import { sanitize } from "./sanitize/sanitize.js";
import { selfTest } from "./self-test.js";
import { tcg } from "./tcg.js";
import { type ProtectionState, writeProtection } from "./write-protection.js";

/** Hooks run in this order, so of two refusals the host gets the earlier. */
export const CAPABILITIES: readonly CapabilityModule<Capability>[] = [
  tcg,
  namespaceManagement,
  selfTest,
  sanitize,
  rpmb,
  writeProtection,
];

/** What `status` shows of a namespace besides its geometry. */
export interface CapabilityReport {
  readonly writeProtection: ProtectionState;
}

export function reportOn(device: Device, namespace: Namespace): CapabilityReport {
  return { writeProtection: device.capability(writeProtection)?.stateOf(namespace) ?? "none" };
}
