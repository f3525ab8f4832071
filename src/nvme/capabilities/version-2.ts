// What makes the controller one of NVMe 2.1. Its answers are derived from the other rows, so they cannot disagree.
import { STRUCTURES } from "../admin/identify.js";
import { LOG_PAGES } from "../admin/logs.js";
import type { Capability } from "../capability.js";
import { type AdminCall, checkField, type Feature, type IdentifyStructure, type LogPage } from "../command-row.js";
import type { CapabilityModule } from "../device.js";
import { NvmeError } from "../error.js";
import {
  COMMAND_SET_DESCRIPTOR,
  CommandSetCns,
  commandSetCombinations,
  effectsLogsField,
  FeatureScope,
  independentNamespace,
  MANAGEMENT_EFFECTS_LOG_SIZE,
  NVM_COMMAND_SET,
  NVM_COMMAND_SET_1_1,
  NVME_2_1,
  nvmController,
  repeatedNamespaceFields,
  supportLog,
} from "../spec/command-sets.js";
import { FeatureId } from "../spec/features.js";
import { Cns, IDENTIFY_SIZE, identifyController, identifyNamespace } from "../spec/identify.js";
import { Effect, LogId, OFFSET_IS_INDEX } from "../spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../spec/opcodes.js";
import { CapabilityHigh, Register } from "../spec/registers.js";
import { identified } from "./identified.js";
import { readiness } from "./readiness.js";

const DESCRIPTOR_HEADER_SIZE = 4;
/** Feature 19h, CDW11. */
const COMBINATION_INDEX = 0x1ff;

function ofNvmCommandSet(build: IdentifyStructure["build"]): IdentifyStructure {
  return {
    build(call) {
      checkField(call.command.cdw11 >>> 24 === NVM_COMMAND_SET, "the NVM Command Set is the only one");
      return build(call);
    },
  };
}

function withNamespaceManagement(structure: IdentifyStructure): IdentifyStructure {
  return { ...structure, offered: ({ device }) => device.profile.nvme.namespaceManagement };
}

function listDescriptors(call: AdminCall): Buffer {
  const bytes = (STRUCTURES[Cns.NamespaceDescriptors] as IdentifyStructure).build(call);
  let end = 0;
  while (bytes.readUInt8(end) !== 0) end += DESCRIPTOR_HEADER_SIZE + bytes.readUInt8(end + 1);
  bytes.set([COMMAND_SET_DESCRIPTOR, 1, 0, 0, NVM_COMMAND_SET], end);
  return bytes;
}

function describeIndependently(call: AdminCall, cns: number): Buffer {
  const { device, controller, command } = call;
  const bytes = identified(call, cns);
  const exists = identifyNamespace.decode(bytes).size > 0;
  const ready = exists && device.capability(readiness)?.show(controller, command.nsid) !== false;
  return independentNamespace.encode({ ...repeatedNamespaceFields.decode(bytes), ready });
}

/** CNS 05h holds only what all namespaces have in common. */
function describeAllocated(call: AdminCall): Buffer {
  const exists = identifyNamespace.decode(identified(call, Cns.AllocatedNamespace)).size > 0;
  return exists ? identified(call, Cns.CommandSetNamespace, ALL_NAMESPACES) : Buffer.alloc(IDENTIFY_SIZE);
}

const structures: Record<number, IdentifyStructure> = {
  [Cns.NamespaceDescriptors]: { build: listDescriptors },
  [Cns.CommandSetController]: ofNvmCommandSet(() => nvmController.encode({ version: NVM_COMMAND_SET_1_1 })),
  [CommandSetCns.ActiveNamespaces]: ofNvmCommandSet((call) => identified(call, Cns.ActiveNamespaces)),
  [CommandSetCns.IndependentNamespace]: { build: (call) => describeIndependently(call, Cns.Namespace) },
  [CommandSetCns.Combinations]: { build: () => commandSetCombinations.encode({ firstHasNvm: true }) },
  [CommandSetCns.AllocatedNamespaces]: withNamespaceManagement(
    ofNvmCommandSet((call) => identified(call, Cns.AllocatedNamespaces)),
  ),
  [CommandSetCns.AllocatedNamespace]: withNamespaceManagement(ofNvmCommandSet(describeAllocated)),
  [CommandSetCns.IndependentAllocatedNamespace]: withNamespaceManagement({
    build: (call) => describeIndependently(call, Cns.AllocatedNamespace),
  }),
};

function listSupported<Row>(rows: ReadonlyMap<number, Row>, more: (row: Row, id: number) => number = () => 0): Buffer {
  const entryOf = (id: number): number => (rows.has(id) ? Effect.Supported | more(rows.get(id) as Row, id) : 0);
  return supportLog.encode({ entries: Array.from({ length: 256 }, (_, id) => entryOf(id)) });
}

function featureEffects({ perNamespace }: Feature, id: number): number {
  const shown = id === FeatureId.WriteProtection ? Effect.NamespaceCapability : 0;
  return shown | (perNamespace ? FeatureScope.Namespace : FeatureScope.Controller);
}

/** nvme-cli asks for the zoned set's page too. As in QEMU, a set that is absent has no I/O commands. */
function listEffects(call: AdminCall): Buffer {
  const table = call.command.cdw14 >>> 24 === NVM_COMMAND_SET ? call.table : { ...call.table, io: new Map() };
  return (LOG_PAGES[LogId.Effects] as LogPage).build({ ...call, table });
}

const logs: Record<number, LogPage> = {
  [LogId.Supported]: { build: ({ table }) => listSupported(table.logs) },
  [LogId.Effects]: { build: listEffects },
  [LogId.FeatureEffects]: { build: ({ table }) => listSupported(table.features, featureEffects) },
  // There is no management interface, so it lists no command.
  [LogId.ManagementEffects]: { build: () => Buffer.alloc(MANAGEMENT_EFFECTS_LOG_SIZE) },
};

const commandSetProfile: Feature = {
  get: () => 0,
  set({ command }): void {
    if ((command.cdw11 & COMBINATION_INDEX) === 0) return;
    throw new NvmeError("CommandSetCombinationRejected", "combination 0 is the only one");
  },
};

const capability: Capability = {
  structures,
  logs,
  features: { [FeatureId.CommandSetProfile]: commandSetProfile },
  admitAdmin({ command: { opcode, cdw14 } }): void {
    if (opcode === AdminOpcode.GetLogPage)
      checkField(!(cdw14 & OFFSET_IS_INDEX), "no log takes an index as its offset");
  },
  describeController(bytes): void {
    identifyController.write(bytes, { version: NVME_2_1 });
    effectsLogsField.write(bytes, { effectsLogs: true });
  },
  readRegister(offset, value): number {
    if (offset === Register.Version) return NVME_2_1;
    return offset === Register.CapabilitiesHigh ? value | CapabilityHigh.IoCommandSets : value;
  },
};

export const version2: CapabilityModule<Capability> = {
  offered: ({ nvme }) => nvme.version === "2.1",
  create: () => capability,
};
