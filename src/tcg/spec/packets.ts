// A ComPacket that holds one Packet that holds one data Subpacket (Core 3.2.3, Opal 3.3.4.1.2).
import { be, layout } from "../../support/layout.js";

export const comPacketHeader = layout(20, {
  comId: be(4, 2),
  extension: be(6, 2),
  outstandingData: be(8, 4),
  minTransfer: be(12, 4),
  length: be(16, 4),
});

export const packetHeader = layout(24, {
  tsn: be(0, 4),
  hsn: be(4, 4),
  sequenceNumber: be(8, 4),
  ackType: be(14, 2),
  acknowledgement: be(16, 4),
  length: be(20, 4),
});

/** `length` leaves out the padding to four bytes. */
const subpacketHeader = layout(12, { kind: be(6, 2), length: be(8, 4) });

const SubpacketKind = { Data: 0, CreditControl: 0x8001 } as const;

/** The bytes in front of the tokens. */
export const FRAMING_SIZE = comPacketHeader.size + packetHeader.size + subpacketHeader.size;

/** Lower session numbers are reserved (Core 3.3.7.1.1). */
export const FIRST_TSN = 4096;

/** The TPer's and the host's numbers for a session. Both are 0 for the Session Manager. */
export interface SessionId {
  readonly tsn: number;
  readonly hsn: number;
}

/** The extension is 0 unless GET_COMID issued the ComID (Core 3.3.3.1). */
export interface ExtendedComId {
  readonly comId: number;
  readonly extension: number;
}

export interface Frame extends SessionId {
  readonly comId: number;
  readonly extension?: number;
  readonly tokens: Buffer;
}

export class PacketError extends Error {
  override readonly name = "PacketError";

  /** `session` is known if the fault lies beyond the Packet's header. */
  constructor(
    message: string,
    readonly session?: SessionId,
  ) {
    super(message);
  }
}

export function encodeFrame({ comId, extension = 0, tsn, hsn, tokens }: Frame): Buffer {
  const padding = Buffer.alloc(-tokens.length & 3);
  const length = subpacketHeader.size + tokens.length + padding.length;
  return Buffer.concat([
    comPacketHeader.encode({ comId, extension, length: packetHeader.size + length }),
    packetHeader.encode({ tsn, hsn, length }),
    subpacketHeader.encode({ kind: SubpacketKind.Data, length: tokens.length }),
    tokens,
    padding,
  ]);
}

/** Reads the first Packet. Credit control is skipped. The tokens share the input's memory. Throws only `PacketError`. */
export function decodeFrame(bytes: Buffer, expected: { extension?: number; maxPacketSize?: number } = {}): Frame {
  const { extension: wanted = 0, maxPacketSize = Number.POSITIVE_INFINITY } = expected;
  if (bytes.length < comPacketHeader.size) throw new PacketError("the ComPacket's header is cut short");
  const { comId, extension, length } = comPacketHeader.decode(bytes);
  if (extension !== wanted) throw new PacketError(`the ComID's extension is not ${wanted}`);
  if (length > bytes.length - comPacketHeader.size) throw new PacketError("the ComPacket is longer than the transfer");
  if (length < packetHeader.size) throw new PacketError("the ComPacket holds no Packet");
  const { tsn, hsn, length: packetLength } = packetHeader.decode(bytes, comPacketHeader.size);
  if (packetLength > length - packetHeader.size) throw new PacketError("the Packet is longer than its ComPacket");
  if (packetHeader.size + packetLength > maxPacketSize) {
    throw new PacketError(`the Packet is longer than MaxPacketSize, ${maxPacketSize}`, { tsn, hsn });
  }
  const start = comPacketHeader.size + packetHeader.size;
  return { comId, tsn, hsn, tokens: dataIn(bytes.subarray(start, start + packetLength), { tsn, hsn }) };
}

function dataIn(subpackets: Buffer, session: SessionId): Buffer {
  let data: Buffer | undefined;
  for (let offset = 0; offset + subpacketHeader.size <= subpackets.length; ) {
    const { kind, length } = subpacketHeader.decode(subpackets, offset);
    const start = offset + subpacketHeader.size;
    if (start + length > subpackets.length) throw new PacketError("a Subpacket is longer than its Packet", session);
    offset = start + length + (-length & 3);
    if (kind === SubpacketKind.CreditControl || length === 0) continue;
    if (kind !== SubpacketKind.Data) throw new PacketError("a Subpacket is of an unknown kind", session);
    if (data) throw new PacketError("the Packet holds more than one data Subpacket", session);
    data = subpackets.subarray(start, start + length);
  }
  return data ?? Buffer.alloc(0);
}
