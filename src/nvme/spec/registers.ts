import { flag, layout, le } from "../../support/layout.js";

/** Byte offsets in BAR0, and of Fabrics properties. */
export const Register = {
  Capabilities: 0x00,
  CapabilitiesHigh: 0x04,
  Version: 0x08,
  InterruptMaskSet: 0x0c,
  InterruptMaskClear: 0x10,
  Configuration: 0x14,
  Status: 0x1c,
  SubsystemReset: 0x20,
  AdminQueueAttributes: 0x24,
  AdminSubmissionQueue: 0x28,
  AdminCompletionQueue: 0x30,
  ReadyTimeouts: 0x68,
  Doorbells: 0x1000,
} as const;

/** NVMe 1.4.0. */
export const NVME_VERSION = 0x00010400;
/** The only memory page size offered. */
export const PAGE_SIZE = 4096;
/** "NVMe": written to NSSR, it resets the subsystem. */
export const SUBSYSTEM_RESET_MAGIC = 0x4e564d65;

export const capabilities = layout(8, {
  maxQueueEntries0Based: le(0, 2),
  contiguousQueuesRequired: flag(2, 0),
  /** In units of 500 ms. */
  timeout: le(3, 1),
  subsystemReset: flag(4, 4),
  nvmCommandSet: flag(4, 5),
});

/** Bits of CAP's upper dword that NVMe 2.0 added. */
export const CapabilityHigh = {
  IoCommandSets: 1 << 11,
  ReadyWithMedia: 1 << 27,
  ReadyIndependentOfMedia: 1 << 28,
} as const;

/** The unit of CAP.TO, and of CRTO's timeouts with media (bits 15:0) and without (31:16). */
export const READY_TIMEOUT_UNIT_MS = 500;

/** CC.CSS 110b. */
export const ALL_COMMAND_SETS = 0x60;

/** Masks of the fields of CC. */
export const Configuration = {
  Enable: 0x1,
  CommandSet: 0x70,
  PageSize: 0x780,
  Arbitration: 0x3800,
  Shutdown: 0xc000,
  SubmissionEntrySize: 0xf0000,
  CompletionEntrySize: 0xf00000,
  ReadyIndependentOfMedia: 0x1000000,
} as const;

/** CC.IOSQES and CC.IOCQES for entries of 64 and 16 bytes. */
export const STANDARD_ENTRY_SIZES = 0x460000;

/** Bits of CSTS. */
export const ControllerStatus = {
  Ready: 0x1,
  Fatal: 0x2,
  ShutdownOccurring: 0x4,
  ShutdownComplete: 0x8,
  SubsystemResetOccurred: 0x10,
  ProcessingPaused: 0x20,
} as const;
