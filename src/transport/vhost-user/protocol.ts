// The vhost-user protocol (QEMU's docs/interop/vhost-user.rst): numbers and layouts only.
import { asNumber, bigLe, flag, layout, le } from "../../support/layout.js";
import type { Framing } from "../socket/channel.js";

export const Message = {
  GetFeatures: 1,
  SetFeatures: 2,
  SetOwner: 3,
  ResetOwner: 4,
  SetMemoryTable: 5,
  SetLogBase: 6,
  SetLogEvent: 7,
  SetRingSize: 8,
  SetRingAddresses: 9,
  SetRingBase: 10,
  GetRingBase: 11,
  SetRingKick: 12,
  SetRingCall: 13,
  SetRingError: 14,
  GetProtocolFeatures: 15,
  SetProtocolFeatures: 16,
  GetQueueCount: 17,
  SetRingEnable: 18,
  SetBackendChannel: 21,
  GetConfig: 24,
  SetConfig: 25,
  GetInflight: 31,
  SetInflight: 32,
  GetMaxMemorySlots: 36,
  AddMemoryRegion: 37,
  RemoveMemoryRegion: 38,
} as const;

/** From the back-end, on its own channel. */
export const CONFIG_CHANGED = 2;

export const HeaderFlag = { Version: 0x1, VersionMask: 0x3, Reply: 0x4, NeedsReply: 0x8 } as const;

/** Among the virtio features. With it, rings start disabled. */
export const HAS_PROTOCOL_FEATURES = 1n << 30n;

/** Likewise. While it is accepted, writes to the guest's buffers go in the dirty log. */
export const LOG_ALL = 1n << 26n;

export const ProtocolFeature = {
  MultipleQueues: 1n << 0n,
  SharedLog: 1n << 1n,
  ReplyAck: 1n << 3n,
  BackendChannel: 1n << 5n,
  Config: 1n << 9n,
  Inflight: 1n << 12n,
  MemorySlots: 1n << 15n,
} as const;

export const MAX_TABLE_REGIONS = 8;
export const MAX_CONFIG_SIZE = 256;
/** A memory table's count, or a single region's padding. */
export const REGIONS_OFFSET = 8;

export const header = layout(12, { request: le(0, 4), flags: le(4, 4), size: le(8, 4) });
export const word = layout(8, { value: bigLe(0) });
export const ringState = layout(8, { index: le(0, 4), value: le(4, 4) });
export const ringFile = layout(8, { index: le(0, 1), withoutDescriptor: flag(0, 8) });
export const memoryTable = layout(REGIONS_OFFSET, { count: le(0, 4) });
/** The bytes follow it. */
export const configAccess = layout(12, { offset: le(0, 4), size: le(4, 4), flags: le(8, 4) });

export const logArea = layout(16, { size: asNumber(bigLe(0)), offset: asNumber(bigLe(8)) });
/** Padding may follow it. */
export const inflightArea = layout(20, {
  size: asNumber(bigLe(0)),
  offset: asNumber(bigLe(8)),
  queues: le(16, 2),
  ringSize: le(18, 2),
});

/** Addresses in the front-end's own address space, but for the one under which the used ring is logged. */
export const ringAddresses = layout(40, {
  index: le(0, 4),
  logged: flag(4, 0),
  descriptors: asNumber(bigLe(8)),
  used: asNumber(bigLe(16)),
  available: asNumber(bigLe(24)),
  logAddress: asNumber(bigLe(32)),
});

export const memoryRegion = layout(32, {
  address: asNumber(bigLe(0)),
  size: asNumber(bigLe(8)),
  userAddress: asNumber(bigLe(16)),
  offset: asNumber(bigLe(24)),
});

export const framing: Framing = {
  headerSize: header.size,
  maxMessageSize: 4096,
  messageSize: (bytes, base) => header.size + header.decode(bytes, base).size,
};

export function encodeMessage(request: number, flags: number, payload: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([header.encode({ request, flags: HeaderFlag.Version | flags, size: payload.length }), payload]);
}
