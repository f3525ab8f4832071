// Log 0Dh. Layouts as in libnvme's types.h.
import { asNumber, bigLe, bits, flag, layout, le, raw, text } from "../../support/layout.js";
import { IDENTIFY_SIZE } from "./identify.js";

/** The low two bits of the Log Specific Parameter. The last came with NVMe 2.0. */
export const EventLogAction = { Read: 0, Establish: 1, Release: 2, ReadHeader: 3 } as const;

export const EVENT_LOG_SIZE_UNIT = 65_536;

/** Of Identify Controller: LPA bit 4, and PELS. */
export const eventLogFields = layout(IDENTIFY_SIZE, { persistentEvents: flag(261, 4), maxSize: le(352, 4) });

export const eventLogHeader = layout(512, {
  logId: le(0, 1),
  events: le(4, 4),
  length: asNumber(bigLe(8)),
  revision: le(16, 1),
  /** The bytes after this field. */
  headerLength: le(18, 2),
  timestamp: raw(20, 8),
  powerOnHours: asNumber(bigLe(28)),
  powerCycles: asNumber(bigLe(44)),
  vendorId: le(52, 2),
  subsystemVendorId: le(54, 2),
  serial: text(56, 20, " "),
  model: text(76, 40, " "),
  nqn: text(116, 256, "\0"),
  generation: le(372, 2),
  // RCI
  contextPortType: bits(le(374, 4), 16, 2),
  contextExisted: flag(374, 18),
  /** A bit for each type. */
  supportedEvents: le(480, 4),
});

export const EventType = {
  Smart: 0x01,
  FirmwareCommit: 0x02,
  TimestampChange: 0x03,
  PowerOnOrReset: 0x04,
  HardwareError: 0x05,
  NamespaceChange: 0x06,
  FormatStart: 0x07,
  FormatCompletion: 0x08,
  SanitizeStart: 0x09,
  SanitizeCompletion: 0x0a,
} as const;

export const eventHeader = layout(24, {
  type: le(0, 1),
  revision: le(1, 1),
  /** The bytes after this field. */
  headerLength: le(2, 1),
  controllerId: le(4, 2),
  timestamp: raw(6, 8),
  /** The bytes after the header. */
  length: le(22, 2),
});

export const firmwareCommitEvent = layout(22, {
  oldRevision: text(0, 8, " "),
  newRevision: text(8, 8, " "),
  action: le(16, 1),
  slot: le(17, 1),
  statusType: le(18, 1),
  statusCode: le(19, 1),
});

export const timestampChangeEvent = layout(16, { previous: raw(0, 8), msSinceReset: asNumber(bigLe(8)) });

/** With one entry in its list of controllers. */
export const resetEvent = layout(44, {
  revision: text(0, 8, " "),
  controllerId: le(8, 2),
  activatedFirmware: flag(10, 0),
  powerCycles: le(24, 4),
  powerOnMs: asNumber(bigLe(28)),
  timestamp: raw(36, 8),
});

export const HardwareError = { CriticalWarning: 0x06, UnsafeShutdown: 0x08, FatalStatus: 0x09 } as const;

/** What the code calls for follows it. */
export const hardwareErrorEvent = layout(4, { code: le(0, 2) });

/** The fields of Identify Namespace that the event below repeats. */
export const changedNamespaceFields = layout(IDENTIFY_SIZE, {
  size: raw(0, 8),
  capacity: raw(8, 8),
  format: le(26, 1),
  protection: le(29, 1),
  sharing: le(30, 1),
  anaGroup: le(92, 4),
});

export const namespaceChangeEvent = layout(48, {
  cdw10: le(0, 4),
  size: raw(8, 8),
  capacity: raw(24, 8),
  format: le(32, 1),
  protection: le(33, 1),
  sharing: le(34, 1),
  anaGroup: le(36, 4),
  nsid: le(44, 4),
});

/** Of Identify Controller: FNA and SANICAP, which the events of their commands repeat. */
export const eraseCapabilities = layout(IDENTIFY_SIZE, { sanitize: le(328, 4), format: le(524, 1) });

export const formatStartEvent = layout(12, { nsid: le(0, 4), capabilities: le(4, 1), cdw10: le(8, 4) });

/** Zeros in the other fields say that it is complete and has succeeded. */
export const formatCompletionEvent = layout(12, { nsid: le(0, 4) });

export const sanitizeStartEvent = layout(12, { capabilities: le(0, 4), cdw10: le(4, 4), cdw11: le(8, 4) });

export const sanitizeCompletionEvent = layout(8, { progress: le(0, 2), status: le(2, 2) });
