import { bits, layout, le } from "../../support/layout.js";

/** CDW10 bits 7:0 of Get Features and Set Features. */
export const FeatureId = {
  Arbitration: 0x01,
  PowerManagement: 0x02,
  TemperatureThreshold: 0x04,
  ErrorRecovery: 0x05,
  VolatileWriteCache: 0x06,
  NumberOfQueues: 0x07,
  InterruptCoalescing: 0x08,
  InterruptVector: 0x09,
  WriteAtomicity: 0x0a,
  AsyncEventConfiguration: 0x0b,
  AutonomousPowerTransition: 0x0c,
  HostMemoryBuffer: 0x0d,
  Timestamp: 0x0e,
  KeepAliveTimer: 0x0f,
  LbaStatusIntervals: 0x15,
  HostBehavior: 0x16,
  CommandSetProfile: 0x19,
  HostIdentifier: 0x81,
  ReservationNotificationMask: 0x82,
  ReservationPersistence: 0x83,
  WriteProtection: 0x84,
} as const;

/** Get Features, CDW10 bits 10:8. */
export const FeatureSelect = { Current: 0, Default: 1, Saved: 2, Capabilities: 3 } as const;

/** Set Features, CDW10 bit 31. */
export const SAVE_FEATURE = 0x80000000;

export const FeatureCapability = { Saveable: 0x1, NamespaceSpecific: 0x2, Changeable: 0x4 } as const;

/** Values of the Namespace Write Protection Config feature. */
export const WriteProtectionState = { None: 0, Protected: 1, UntilPowerCycle: 2, Permanent: 3 } as const;

/** Asynchronous Event Configuration. Bits 7:0 match the Critical Warning field. */
export const NAMESPACE_NOTICES = 0x100;
export const FIRMWARE_NOTICES = 0x200;
export const TELEMETRY_NOTICES = 0x400;
export const LBA_STATUS_NOTICES = 0x2000;

/** ACRE and LBAFEE. */
export const hostBehaviorData = layout(512, { retryDelays: le(0, 1), extendedFormats: le(2, 1) });

export const timestamp = layout(8, { milliseconds: le(0, 6), origin: bits(le(6, 1), 1, 3) });
