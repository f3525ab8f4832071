// The protocol data units of NVMe/TCP. Every offset counts from the start of the PDU.
import { flag, layout, le, raw } from "../../../support/layout.js";

export const PduType = {
  InitializeRequest: 0,
  InitializeResponse: 1,
  HostTermination: 2,
  ControllerTermination: 3,
  Command: 4,
  Response: 5,
  HostData: 6,
  ControllerData: 7,
  ReadyToTransfer: 9,
} as const;

export const DIGEST_SIZE = 4;

export const commonHeader = layout(8, {
  type: le(0, 1),
  headerDigest: flag(1, 0),
  dataDigest: flag(1, 1),
  headerLength: le(2, 1),
  dataOffset: le(3, 1),
  length: le(4, 4),
});

/** Where fields lie, for a termination request to point at. */
export const FieldOffset = {
  Type: 0,
  Flags: 1,
  HeaderLength: 2,
  DataOffset: 3,
  Length: 4,
  Version: 8,
  Alignment: 10,
  CommandId: 8,
  TransferTag: 10,
  TransferOffset: 12,
  TransferLength: 16,
} as const;

/** ICReq and ICResp. */
export const initialize = layout(128, {
  version: le(8, 2),
  /** What the sender wants data aligned to, in dwords. */
  alignment0Based: le(10, 1),
  headerDigest: flag(11, 0),
  dataDigest: flag(11, 1),
  /** From a host, MAXR2T; from a controller, MAXH2CDATA. */
  limit: le(12, 4),
});

export const MAX_ALIGNMENT_0_BASED = 31;

export const FatalError = {
  InvalidHeaderField: 1,
  SequenceError: 2,
  HeaderDigestError: 3,
  DataOutOfRange: 4,
  DataLimitExceeded: 5,
  UnsupportedParameter: 6,
} as const;

/** H2CTermReq and C2HTermReq. Their data is the header at fault. */
export const termination = layout(24, { status: le(8, 2), information: le(10, 4) });
export const MAX_TERMINATION_DATA = 128;

export const commandCapsule = layout(72, { entry: raw(8, 64) });
export const responseCapsule = layout(24, { entry: raw(8, 16) });

/** H2CData, C2HData and R2T. */
export const transfer = layout(24, {
  last: flag(1, 2),
  /** On the last C2HData: the command succeeded and no response follows. */
  success: flag(1, 3),
  commandId: le(8, 2),
  tag: le(10, 2),
  offset: le(12, 4),
  length: le(16, 4),
});

/** What every controller takes in a capsule on its admin queue. */
export const IN_CAPSULE_SIZE = 8192;

/** PSDT 01b, in a command's flags: Fabrics knows only SGLs. */
export const USES_SGL = 0x40;

/** The one SGL descriptor of a submission queue entry. */
export const dataDescriptor = layout(40, {
  offset: le(24, 4),
  offsetHigh: le(28, 4),
  length: le(32, 4),
  type: le(39, 1),
});

export const DescriptorType = { InCapsule: 0x01, Transport: 0x5a } as const;
