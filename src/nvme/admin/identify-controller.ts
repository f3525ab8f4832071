import type { Decoded } from "../../support/layout.js";
import type { AdminCall } from "../command-row.js";
import { Temperature } from "../health.js";
import { ERROR_LOG_ENTRIES, KEEP_ALIVE_STEP_MS, MAX_ASYNC_EVENT_REQUESTS } from "../limits.js";
import { allocatedBytes } from "../saved/records.js";
import { COMMAND_SIZE } from "../spec/command.js";
import { COMPLETION_SIZE } from "../spec/completion.js";
import {
  CAPSULE_UNIT,
  ControllerType,
  IN_CAPSULE_DATA_SIZE,
  identifyController,
  SglSupport,
} from "../spec/identify.js";
import { AdminOpcode, IoOpcode } from "../spec/opcodes.js";
import { NVME_VERSION, PAGE_SIZE } from "../spec/registers.js";

type Fields = Partial<Decoded<typeof identifyController>>;

function commandFields({ device, table: { admin, io } }: AdminCall): Fields {
  const { nvme } = device.profile;
  return {
    security: admin.has(AdminOpcode.SecuritySend),
    formatNvm: admin.has(AdminOpcode.FormatNvm),
    formatAffectsAll: nvme.formatScope === "all",
    eraseAffectsAll: nvme.eraseScope === "all",
    formatCryptoErase: nvme.formatCryptoErase,
    noBroadcastFormat: !nvme.broadcastFormat,
    doorbellBufferConfig: admin.has(AdminOpcode.DoorbellBufferConfig),
    standardVendorCommands: admin.has(AdminOpcode.PowerCycle),
    compare: io.has(IoOpcode.Compare),
    writeUncorrectable: io.has(IoOpcode.WriteUncorrectable),
    datasetManagement: io.has(IoOpcode.DatasetManagement),
    writeZeroes: io.has(IoOpcode.WriteZeroes),
    verify: io.has(IoOpcode.Verify),
    copy: io.has(IoOpcode.Copy),
    copyFormats: 0x1,
    volatileWriteCache: true,
    flushAll: 3,
    saveAndSelect: true,
    timestamp: true,
  };
}

function doorFields({ device, controller }: AdminCall): Fields {
  const sgls = SglSupport.ByteAligned | SglSupport.LongerThanData;
  if (!controller.isFabrics) return controller.port.queues ? { sgls } : {};
  return {
    sgls: sgls | SglSupport.Offsets | SglSupport.Transport,
    longHostId: true,
    trafficKeepsAlive: true,
    keepAliveGranularity: KEEP_ALIVE_STEP_MS / 100,
    maxCommands: device.profile.nvme.queueEntries,
    commandCapsuleSize: (COMMAND_SIZE + IN_CAPSULE_DATA_SIZE) / CAPSULE_UNIT,
    responseCapsuleSize: COMPLETION_SIZE / CAPSULE_UNIT,
    maxDataBlockDescriptors: 1,
  };
}

export function describeController(call: AdminCall): Buffer {
  const { identity, nvme } = call.device.profile;
  const bytes = identifyController.encode({
    vendorId: identity.pciVendorId,
    subsystemVendorId: identity.pciSubsystemVendorId,
    oui: identity.oui,
    serial: identity.serial,
    model: identity.model,
    firmware: identity.firmware,
    nqn: identity.nqn,
    controllerId: call.controller.id,
    controllerType: ControllerType.Io,
    version: NVME_VERSION,
    arbitrationBurst: 6,
    maxTransfer: Math.log2(nvme.maxTransferSize / PAGE_SIZE),
    namespaceNotices: true,
    // An Abort ends at once, so no number of them is too many.
    abortLimit0Based: 3,
    asyncEventLimit0Based: MAX_ASYNC_EVENT_REQUESTS - 1,
    firmwareSlots: 1,
    firstFirmwareSlotReadOnly: true,
    effectsLog: true,
    logOffsets: true,
    errorLogEntries0Based: ERROR_LOG_ENTRIES - 1,
    warningTemperature: Temperature.Warning,
    criticalTemperature: Temperature.Critical,
    totalCapacity: nvme.capacity,
    unallocatedCapacity: nvme.capacity - allocatedBytes(call.device.saved.state.namespaces),
    // The least and the most, each as a power of two.
    submissionEntrySizes: 0x66,
    completionEntrySizes: 0x44,
    maxNamespaceId: nvme.maxNamespaceId,
    maxNamespaces: nvme.maxNamespaces < nvme.maxNamespaceId ? nvme.maxNamespaces : 0,
    ...commandFields(call),
    ...doorFields(call),
  });
  for (const hooks of call.table.hooks) hooks.describeController?.(bytes, call);
  return bytes;
}
