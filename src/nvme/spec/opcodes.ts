import { hex } from "../../support/text.js";

/** In a command's NSID field: every namespace. */
export const ALL_NAMESPACES = 0xffffffff;

export const AdminOpcode = {
  DeleteSubmissionQueue: 0x00,
  CreateSubmissionQueue: 0x01,
  GetLogPage: 0x02,
  DeleteCompletionQueue: 0x04,
  CreateCompletionQueue: 0x05,
  Identify: 0x06,
  Abort: 0x08,
  SetFeatures: 0x09,
  GetFeatures: 0x0a,
  AsyncEventRequest: 0x0c,
  NamespaceManagement: 0x0d,
  FirmwareCommit: 0x10,
  FirmwareImageDownload: 0x11,
  DeviceSelfTest: 0x14,
  NamespaceAttachment: 0x15,
  KeepAlive: 0x18,
  DoorbellBufferConfig: 0x7c,
  Fabrics: 0x7f,
  FormatNvm: 0x80,
  SecuritySend: 0x81,
  SecurityReceive: 0x82,
  Sanitize: 0x84,
  GetLbaStatus: 0x86,
  /** Vendor specific: ours. */
  PowerCycle: 0xc0,
} as const;

export const IoOpcode = {
  Flush: 0x00,
  Write: 0x01,
  Read: 0x02,
  WriteUncorrectable: 0x04,
  Compare: 0x05,
  WriteZeroes: 0x08,
  DatasetManagement: 0x09,
  Verify: 0x0c,
  ReservationRegister: 0x0d,
  ReservationReport: 0x0e,
  ReservationAcquire: 0x11,
  ReservationRelease: 0x15,
  Copy: 0x19,
} as const;

export type CommandSet = "admin" | "io";

/** An opcode in words, such as "Get Log Page". */
export function opcodeName(set: CommandSet, opcode: number): string {
  const name = Object.entries(set === "admin" ? AdminOpcode : IoOpcode).find(([, code]) => code === opcode)?.[0];
  if (name === undefined) return `${set === "admin" ? "Admin" : "I/O"} opcode ${hex(opcode, 2)}h`;
  return name
    .replace(/(?<=[a-z])(?=[A-Z])/g, " ")
    .replace("Nvm", "NVM")
    .replace("Lba", "LBA");
}
