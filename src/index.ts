// The library. All that is exported here keeps working in every later release.
export type { ConformanceCase, ConformanceDrive } from "./conformance/outside-case.js";
export type { DriveStatus, Label } from "./drive/status.js";
export { ProtocolError } from "./host/errors.js";
export { type Namespace, NvmeClient, type SecurityAddress, type WriteProtection } from "./host/nvme/client.js";
export { openDevice } from "./host/nvme/device.js";
export { NvmeStatusError } from "./host/nvme/error.js";
export { connectTcp } from "./host/nvme/tcp.js";
export { OpalClient } from "./host/tcg/client.js";
export type { Discovery, Geometry } from "./host/tcg/discovery.js";
export { TcgStatusError } from "./host/tcg/error.js";
export type { OpalSession } from "./host/tcg/opal-session.js";
export type * from "./host/tcg/types.js";
export { type CreateDriveOptions, createDrive, type InProcessDrive, openDrive } from "./library/in-process-drive.js";
export type { Initiator, NvmeCommand, NvmeCompletion } from "./nvme/spec/initiator.js";
export type { ProfileInput } from "./profile/schema.js";
export { UserError } from "./support/errors.js";
