export const COMPLETION_SIZE = 16;

/** Asynchronous events, as dword 0 of the completion: type in bits 2:0, information in 15:8, log page in 23:16. */
export const AsyncEvent = {
  InvalidDoorbellRegister: 0x010000,
  InvalidDoorbellValue: 0x010100,
  Reliability: 0x020001,
  Temperature: 0x020101,
  SpareBelowThreshold: 0x020201,
  NamespaceChanged: 0x040002,
  FirmwareActivationStarting: 0x030102,
  TelemetryChanged: 0x080202,
  AnaChanged: 0x0c0302,
  LbaStatusAlert: 0x0e0502,
  ReservationLogAvailable: 0x800006,
  SanitizeCompleted: 0x810106,
} as const;
