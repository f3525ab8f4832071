import { hex } from "../../support/text.js";

/** The part of a Status Field that holds the type (10:8) and the code (7:0). */
export const STATUS_MASK = 0x7ff;
/** CRD: 1 to 3 choose one of Identify's Command Retry Delay Times. */
export const RETRY_DELAY_SHIFT = 11;
/** The Error Information log says more. */
export const MORE = 0x2000;
export const DO_NOT_RETRY = 0x4000;

const STATUSES = {
  Success: [0x000, "Successful Completion"],
  InvalidOpcode: [0x001, "Invalid Command Opcode"],
  InvalidField: [0x002, "Invalid Field in Command"],
  CommandIdConflict: [0x003, "Command ID Conflict"],
  DataTransferError: [0x004, "Data Transfer Error"],
  AbortedPowerLoss: [0x005, "Command Aborted due to Power Loss Notification"],
  InternalError: [0x006, "Internal Error"],
  AbortRequested: [0x007, "Command Abort Requested"],
  AbortedQueueDeletion: [0x008, "Command Aborted due to SQ Deletion"],
  InvalidNamespace: [0x00b, "Invalid Namespace or Format"],
  CommandSequenceError: [0x00c, "Command Sequence Error"],
  InvalidSglSegment: [0x00d, "Invalid SGL Segment Descriptor"],
  InvalidSglCount: [0x00e, "Invalid Number of SGL Descriptors"],
  InvalidSglDataLength: [0x00f, "Data SGL Length Invalid"],
  InvalidSglMetadataLength: [0x010, "Metadata SGL Length Invalid"],
  InvalidSglType: [0x011, "SGL Descriptor Type Invalid"],
  InvalidPrpOffset: [0x013, "PRP Offset Invalid"],
  OperationDenied: [0x015, "Operation Denied"],
  InvalidSglOffset: [0x016, "SGL Offset Invalid"],
  HostIdInconsistent: [0x018, "Host Identifier Inconsistent Format"],
  KeepAliveExpired: [0x019, "Keep Alive Timer Expired"],
  KeepAliveInvalid: [0x01a, "Keep Alive Timeout Invalid"],
  SanitizeFailed: [0x01c, "Sanitize Failed"],
  SanitizeInProgress: [0x01d, "Sanitize In Progress"],
  NamespaceWriteProtected: [0x020, "Namespace is Write Protected"],
  CommandInterrupted: [0x021, "Command Interrupted"],
  TransientTransportError: [0x022, "Transient Transport Error"],
  LbaOutOfRange: [0x080, "LBA Out of Range"],
  CapacityExceeded: [0x081, "Capacity Exceeded"],
  NamespaceNotReady: [0x082, "Namespace Not Ready"],
  ReservationConflict: [0x083, "Reservation Conflict"],
  FormatInProgress: [0x084, "Format In Progress"],

  InvalidCompletionQueue: [0x100, "Completion Queue Invalid"],
  InvalidQueueId: [0x101, "Invalid Queue Identifier"],
  InvalidQueueSize: [0x102, "Invalid Queue Size"],
  AbortLimitExceeded: [0x103, "Abort Command Limit Exceeded"],
  AsyncEventLimitExceeded: [0x105, "Asynchronous Event Request Limit Exceeded"],
  InvalidFirmwareSlot: [0x106, "Invalid Firmware Slot"],
  InvalidFirmwareImage: [0x107, "Invalid Firmware Image"],
  InvalidInterruptVector: [0x108, "Invalid Interrupt Vector"],
  InvalidLogPage: [0x109, "Invalid Log Page"],
  InvalidFormat: [0x10a, "Invalid Format"],
  InvalidQueueDeletion: [0x10c, "Invalid Queue Deletion"],
  FeatureNotSaveable: [0x10d, "Feature Identifier Not Saveable"],
  FeatureNotChangeable: [0x10e, "Feature Not Changeable"],
  FeatureNotNamespaceSpecific: [0x10f, "Feature Not Namespace Specific"],
  ActivationNeedsReset: [0x111, "Firmware Activation Requires Controller Level Reset"],
  OverlappingRange: [0x114, "Overlapping Range"],
  InsufficientCapacity: [0x115, "Namespace Insufficient Capacity"],
  NamespaceIdUnavailable: [0x116, "Namespace Identifier Unavailable"],
  NamespaceAlreadyAttached: [0x118, "Namespace Already Attached"],
  NamespaceIsPrivate: [0x119, "Namespace Is Private"],
  NamespaceNotAttached: [0x11a, "Namespace Not Attached"],
  ThinProvisioningUnsupported: [0x11b, "Thin Provisioning Not Supported"],
  InvalidControllerList: [0x11c, "Controller List Invalid"],
  SelfTestInProgress: [0x11d, "Device Self-test In Progress"],
  InvalidAnaGroup: [0x124, "ANA Group Identifier Invalid"],
  CommandSetCombinationRejected: [0x12b, "I/O Command Set Combination Rejected"],
  ConflictingAttributes: [0x180, "Conflicting Attributes"],
  InvalidProtectionInfo: [0x181, "Invalid Protection Information"],
  ReadOnlyRange: [0x182, "Attempted Write to Read Only Range"],
  SizeLimitExceeded: [0x183, "Command Size Limit Exceeded"],

  // Fabrics commands give the same codes other meanings.
  ConnectIncompatibleFormat: [0x180, "Incompatible Format"],
  ConnectControllerBusy: [0x181, "Controller Busy"],
  ConnectInvalidParameters: [0x182, "Connect Invalid Parameters"],
  ConnectInvalidHost: [0x184, "Connect Invalid Host"],

  WriteFault: [0x280, "Write Fault"],
  UnrecoveredReadError: [0x281, "Unrecovered Read Error"],
  GuardCheckError: [0x282, "End-to-end Guard Check Error"],
  ApplicationTagCheckError: [0x283, "End-to-end Application Tag Check Error"],
  ReferenceTagCheckError: [0x284, "End-to-end Reference Tag Check Error"],
  CompareFailure: [0x285, "Compare Failure"],
  AccessDenied: [0x286, "Access Denied"],

  InternalPathError: [0x300, "Internal Path Error"],
  AnaPersistentLoss: [0x301, "Asymmetric Access Persistent Loss"],
  AnaInaccessible: [0x302, "Asymmetric Access Inaccessible"],
  AnaTransition: [0x303, "Asymmetric Access Transition"],
} as const;

export type StatusName = keyof typeof STATUSES;

/** Status code type in bits 10:8, status code in bits 7:0. */
export const Status = Object.fromEntries(Object.entries(STATUSES).map(([name, [code]]) => [name, code])) as {
  readonly [Name in StatusName]: (typeof STATUSES)[Name][0];
};

/** A Status Field in words, such as "Access Denied". */
export function statusName(statusField: number): string {
  const status = statusField & STATUS_MASK;
  return Object.values(STATUSES).find(([code]) => code === status)?.[1] ?? `Status ${hex(status, 3)}h`;
}
