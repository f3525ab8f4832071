// The protocol data units of NVMe/TCP. Every offset counts from the start of the PDU.

import { COMMAND_SIZE } from "../../../nvme/spec/command.js";
import { COMPLETION_SIZE } from "../../../nvme/spec/completion.js";
import { flag, layout, le } from "../../../support/layout.js";
import { get8, get16, get32 } from "../../../support/little-endian.js";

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

export const COMMON_HEADER_SIZE = 8;
export const DIGEST_SIZE = 4;
const TRANSFER_HEADER_SIZE = 24;

/** For the I/O path, which uses no layouts, and for a termination request to point at. */
export const FieldOffset = {
  Type: 0,
  Flags: 1,
  HeaderLength: 2,
  DataOffset: 3,
  Length: 4,
  /** What follows the common header. In a capsule, that is the queue entry. */
  Specific: COMMON_HEADER_SIZE,
  Version: 8,
  Alignment: 10,
  Limit: 12,
  CommandId: 8,
  TransferTag: 10,
  TransferOffset: 12,
  TransferLength: 16,
} as const;

/** With Success, on the last C2HData, the command has succeeded and no response follows. */
export const PduFlag = { HeaderDigest: 1, DataDigest: 2, Last: 4, Success: 8 } as const;

/** ICReq and ICResp. */
export const initialize = layout(128, {
  version: le(FieldOffset.Version, 2),
  /** What the sender wants data aligned to, in dwords. */
  alignment0Based: le(FieldOffset.Alignment, 1),
  headerDigest: flag(11, 0),
  dataDigest: flag(11, 1),
  /** From a host, MAXR2T; from a controller, MAXH2CDATA. */
  limit: le(FieldOffset.Limit, 4),
});

const MAX_ALIGNMENT_0_BASED = 31;

/** What the two ends of a connection have agreed on. */
export class LinkFormat {
  headerDigest = false;
  dataDigest = false;
  /** What the peer wants the data of a PDU aligned to, in bytes. */
  peerAlignment = 4;

  constructor(readonly crc32c: (bytes: Uint8Array) => number) {}

  /** Takes on what the peer's ICReq or ICResp says, and returns its limit. Throws `PduError`. */
  adopt(header: Buffer): number {
    const { version, alignment0Based, headerDigest, dataDigest, limit } = initialize.decode(header);
    if (version !== 0)
      throw new PduError("UnsupportedParameter", `PDU format ${version} is unknown`, FieldOffset.Version);
    if (alignment0Based > MAX_ALIGNMENT_0_BASED) throw invalidField(get8(header, FieldOffset.Type), "Alignment");
    this.headerDigest = headerDigest;
    this.dataDigest = dataDigest;
    this.peerAlignment = 4 * (alignment0Based + 1);
    return limit;
  }
}

export const FatalError = {
  InvalidHeaderField: 1,
  SequenceError: 2,
  HeaderDigestError: 3,
  DataOutOfRange: 4,
  DataLimitExceeded: 5,
  UnsupportedParameter: 6,
} as const;

/** A fatal transport error. `information` is the offset of the field at fault, or the digest that was wrong. */
export class PduError extends Error {
  constructor(
    readonly status: keyof typeof FatalError,
    reason: string,
    readonly information = 0,
  ) {
    super(reason);
  }
}

export function invalidField(type: number, field: keyof typeof FieldOffset): PduError {
  return new PduError("InvalidHeaderField", `a PDU of type ${type} has a bad ${field} field`, FieldOffset[field]);
}

/** H2CTermReq and C2HTermReq. Their data is the header at fault. */
export const termination = layout(24, { status: le(8, 2), information: le(10, 4) });
export const MAX_TERMINATION_DATA = 128;

/** The name of a termination request's status. */
export function terminationReason(header: Buffer): string {
  const { status } = termination.decode(header);
  return Object.entries(FatalError).find(([, code]) => code === status)?.[0] ?? `fatal error ${status}`;
}

/** What H2CData, C2HData and R2T say. */
export interface Transfer {
  readonly commandId: number;
  readonly tag: number;
  readonly offset: number;
  readonly length: number;
  readonly last: boolean;
}

export function decodeTransfer(header: Buffer): Transfer {
  return {
    commandId: get16(header, FieldOffset.CommandId),
    tag: get16(header, FieldOffset.TransferTag),
    offset: get32(header, FieldOffset.TransferOffset),
    length: get32(header, FieldOffset.TransferLength),
    last: (get8(header, FieldOffset.Flags) & PduFlag.Last) !== 0,
  };
}

export function headerLengthOf(type: number): number {
  if (type <= PduType.InitializeResponse) return initialize.size;
  if (type <= PduType.ControllerTermination) return termination.size;
  if (type === PduType.Command) return COMMON_HEADER_SIZE + COMMAND_SIZE;
  return type === PduType.Response ? COMMON_HEADER_SIZE + COMPLETION_SIZE : TRANSFER_HEADER_SIZE;
}

/** The PDUs that open and end a connection have neither digests nor a data offset. */
export function isPlain(type: number): boolean {
  return type < PduType.Command;
}

/** What every controller takes in a capsule on its admin queue. */
export const ADMIN_IN_CAPSULE_SIZE = 8192;

/** PSDT 01b, in a command's flags: Fabrics knows only SGLs. */
export const USES_SGL = 0x40;

/** Where the fields of a command capsule's one SGL descriptor lie. */
export const DescriptorOffset = { Address: 32, AddressHigh: 36, Length: 40, Type: 47 } as const;
export const DescriptorType = { InCapsule: 0x01, Transport: 0x5a } as const;

/** Where the fields of a response capsule's completion lie. The status starts at bit 1. */
export const ResponseOffset = { Result: 8, ResultHigh: 12, Head: 16, QueueId: 18, CommandId: 20, Status: 22 } as const;
