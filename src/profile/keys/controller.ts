// The controller's version, firmware, power, logs and limits.
import { z } from "zod";
import { KiB, MiB } from "../../support/size.js";
import { count, integer, size, toggle } from "./values.js";

export const controllerKeys = {
  version: z.enum(["1.4", "2.1"]).default("1.4").describe("The version of NVMe"),
  retryDelaysMs: z.array(integer(100, 6_553_500)).max(3).default([]).describe("CRDT1 to CRDT3"),
  mediaReadyMs: count(0, 120_000, 0, "How long after power-on the namespaces are not ready"),
  firmwareSlots: count(0, 7, 0, "Slots that an update can fill; 0 for no firmware update"),
  firmwareActivationMs: count(0, 60_000, 0, "How long an activation without a reset pauses; 0 if it needs a reset"),
  powerStates: count(1, 32, 1, "Power states; from three on, the last two are non-operational"),
  apst: toggle(false, "Autonomous Power State Transitions"),
  aspm: toggle(false, "Whether the PCIe link reports ASPM"),
  hostMemoryBuffer: size(0, 128 * MiB, 4 * KiB)
    .default(0)
    .describe("Bytes of host memory that the controller asks for"),
  telemetry: toggle(false, "The telemetry logs"),
  persistentEventLog: toggle(false, "The persistent event log"),
  lbaStatus: toggle(false, "Get LBA Status"),
  smartByNamespace: toggle(false, "Whether SMART can be asked of one namespace"),
  reportUsage: toggle(false, "Whether NUSE counts the blocks that are allocated"),
  atomicWriteSize: size(0, 128 * KiB, 512)
    .default(0)
    .describe("Bytes that are written whole or not at all; 0 for a block"),
  preferredWriteSize: size(0, MiB, 512).default(0).describe("The preferred granularity and alignment; 0 for none"),
};
