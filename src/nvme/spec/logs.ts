import { asNumber, bigLe, bits, flag, layout, le, nested, repeated, text } from "../../support/layout.js";

/** Get Log Page, CDW10 bits 7:0. The zero-based count of dwords is in CDW10 31:16 and CDW11 15:0, the offset in CDW12-13. */
export const LogId = {
  Supported: 0x00,
  Errors: 0x01,
  Smart: 0x02,
  FirmwareSlots: 0x03,
  ChangedNamespaces: 0x04,
  Effects: 0x05,
  SelfTest: 0x06,
  HostTelemetry: 0x07,
  ControllerTelemetry: 0x08,
  Ana: 0x0c,
  PersistentEvents: 0x0d,
  LbaStatus: 0x0e,
  FeatureEffects: 0x12,
  ManagementEffects: 0x13,
  Discovery: 0x70,
  ReservationNotification: 0x80,
  Sanitize: 0x81,
} as const;

/** Get Log Page, CDW10 bit 15. */
export const RETAIN_ASYNC_EVENT = 0x8000;

/** Get Log Page, CDW14 bit 23, from NVMe 2.0 on. */
export const OFFSET_IS_INDEX = 0x800000;

/** Of Identify Controller: LPA bit 0. */
export const smartByNamespaceField = layout(4096, { smartByNamespace: flag(261, 0) });

export const errorLogEntry = layout(64, {
  count: asNumber(bigLe(0)),
  queueId: le(8, 2),
  commandId: le(10, 2),
  status: bits(le(12, 2), 1, 15),
  parameterLocation: le(14, 2),
  lba: asNumber(bigLe(16)),
  nsid: le(24, 4),
  commandSpecific: asNumber(bigLe(32)),
});

export const CriticalWarning = { Spare: 0x1, Temperature: 0x2, Reliability: 0x4, ReadOnly: 0x8, Backup: 0x10 } as const;

/** The counters have 128 bits, of which the low 64 are declared. */
export const smartLog = layout(512, {
  criticalWarning: le(0, 1),
  /** In kelvins. */
  temperature: le(1, 2),
  availableSpare: le(3, 1),
  spareThreshold: le(4, 1),
  /** In thousands of 512 bytes, rounded up. */
  dataUnitsRead: asNumber(bigLe(32)),
  dataUnitsWritten: asNumber(bigLe(48)),
  readCommands: asNumber(bigLe(64)),
  writeCommands: asNumber(bigLe(80)),
  powerCycles: asNumber(bigLe(112)),
  powerOnHours: asNumber(bigLe(128)),
  unsafeShutdowns: asNumber(bigLe(144)),
  mediaErrors: asNumber(bigLe(160)),
  errorLogEntries: asNumber(bigLe(176)),
});

export const firmwareSlotLog = layout(512, {
  activeSlot: bits(le(0, 1), 0, 3),
  /** What the next reset activates; 0 for none. */
  nextSlot: bits(le(0, 1), 4, 3),
  /** From slot 1 on. An empty slot is zeros. */
  revisions: repeated(text(8, 8, " "), 7, 8),
});

export const Effect = {
  Supported: 0x1,
  BlockContent: 0x2,
  NamespaceCapability: 0x4,
  NamespaceInventory: 0x8,
  /** Submit it only while nothing else is outstanding for the namespace. */
  ExclusiveToNamespace: 0x10000,
  ExclusiveToAll: 0x20000,
} as const;

export const effectsLog = layout(4096, { admin: repeated(le(0, 4), 256, 4), io: repeated(le(1024, 4), 256, 4) });

export const SelfTestOutcome = {
  Passed: 0x0,
  AbortedByCommand: 0x1,
  AbortedByReset: 0x2,
  AbortedByNamespaceRemoval: 0x3,
  AbortedByFormat: 0x4,
  SegmentFailed: 0x7,
  AbortedBySanitize: 0x9,
  Unused: 0xf,
} as const;

export const SELF_TEST_RESULTS = 20;

export const selfTestResult = layout(28, {
  outcome: bits(le(0, 1), 0, 4),
  code: bits(le(0, 1), 4, 4),
  segment: le(1, 1),
  nsidValid: flag(2, 0),
  lbaValid: flag(2, 1),
  powerOnHours: asNumber(bigLe(4)),
  nsid: le(12, 4),
  lba: asNumber(bigLe(16)),
});

export const selfTestLog = layout(564, {
  runningCode: le(0, 1),
  percentDone: le(1, 1),
  /** Newest first. */
  results: repeated(nested(4, selfTestResult), SELF_TEST_RESULTS, selfTestResult.size),
});

export const SanitizeStatus = { Never: 0, Completed: 1, InProgress: 2, Failed: 3 } as const;

export const sanitizeLog = layout(512, {
  /** In 65,536ths; FFFFh when none is in progress. */
  progress: le(0, 2),
  status: bits(le(2, 2), 0, 3),
  passesDone: bits(le(2, 2), 3, 5),
  globalDataErased: flag(2, 8),
  cdw10: le(4, 4),
  /** Seconds for overwrite, block erase and crypto erase, then for each without deallocation. FFFFFFFFh is unknown. */
  estimates: repeated(le(8, 4), 6, 4),
});
