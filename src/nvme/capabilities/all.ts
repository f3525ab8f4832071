import type { Capability } from "../capability.js";
import type { CapabilityModule, Device } from "../device.js";
import type { Namespace } from "../namespace.js";
import { ana } from "./ana/ana.js";
import { multipleControllers } from "./controllers/controllers.js";
import { firmware } from "./firmware/firmware.js";
import { hostBehavior } from "./host-behavior.js";
import { hostMemory } from "./host-memory.js";
import { lbaStatus } from "./lba-status.js";
import { metadata } from "./metadata/metadata.js";
import { namespaceManagement } from "./namespace-management.js";
import { persistentEvents } from "./persistent-events/persistent-events.js";
import { powerStates } from "./power-states.js";
import { readiness } from "./readiness.js";
import { reservations } from "./reservations/reservations.js";
import { rpmb } from "./rpmb/rpmb.js";
import { sanitize } from "./sanitize/sanitize.js";
import { selfTest } from "./self-test.js";
import { smartByNamespace } from "./smart-by-namespace.js";
import { tcg } from "./tcg.js";
import { telemetry } from "./telemetry.js";
import { usage } from "./usage.js";
import { version2 } from "./version-2.js";
import { type ProtectionState, writeProtection } from "./write-protection.js";
import { atomicWrites, preferredSizes } from "./write-sizes.js";

/** Hooks run in this order, so of two refusals the host gets the earlier. */
export const CAPABILITIES: readonly CapabilityModule<Capability>[] = [
  tcg,
  namespaceManagement,
  multipleControllers,
  ana,
  reservations,
  selfTest,
  sanitize,
  rpmb,
  writeProtection,
  version2,
  readiness,
  hostBehavior,
  firmware,
  powerStates,
  hostMemory,
  telemetry,
  persistentEvents,
  lbaStatus,
  smartByNamespace,
  usage,
  metadata,
  atomicWrites,
  preferredSizes,
];

export { reportOnControllers } from "./report.js";

/** What `status` shows of a namespace besides its geometry. */
export interface CapabilityReport {
  readonly writeProtection: ProtectionState;
}

export function reportOn(device: Device, namespace: Namespace): CapabilityReport {
  return { writeProtection: device.capability(writeProtection)?.stateOf(namespace) ?? "none" };
}
