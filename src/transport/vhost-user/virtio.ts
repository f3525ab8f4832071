// Virtio 1.2's split rings (2.7) and block device (5.2): numbers and layouts only.
import { asNumber, bigLe, layout, le } from "../../support/layout.js";

export const Feature = {
  SegmentSizeMax: 1n << 1n,
  SegmentMax: 1n << 2n,
  ReadOnly: 1n << 5n,
  BlockSize: 1n << 6n,
  Flush: 1n << 9n,
  Topology: 1n << 10n,
  WriteCacheSwitch: 1n << 11n,
  MultipleQueues: 1n << 12n,
  Discard: 1n << 13n,
  WriteZeroes: 1n << 14n,
  IndirectDescriptors: 1n << 28n,
  EventIndex: 1n << 29n,
  Version1: 1n << 32n,
  InOrder: 1n << 35n,
} as const;

export const DESCRIPTOR_SIZE = 16;
export const DescriptorFlag = { Next: 1, Write: 2, Indirect: 4 } as const;
/** In the flags of either ring: its writer needs no notification. */
export const SUPPRESS_NOTIFICATIONS = 1;

/** The unit of every address and size of the block device, whatever its block size. */
export const SECTOR_SIZE = 512;
export const REQUEST_HEADER_SIZE = 16;
export const ID_SIZE = 20;
export const RequestType = { Read: 0, Write: 1, Flush: 4, GetId: 8, Discard: 11, WriteZeroes: 13 } as const;
export const BlockStatus = { Ok: 0, IoError: 1, Unsupported: 2 } as const;

/** What a discard or a write zeroes request lists. */
export const sectorRange = layout(16, { sector: asNumber(bigLe(0)), sectors: le(8, 4), flags: le(12, 4) });
export const RANGE_UNMAP = 1;

export const WRITEBACK_OFFSET = 32;

export const blockConfig = layout(60, {
  sectors: asNumber(bigLe(0)),
  maxSegmentSize: le(8, 4),
  maxSegments: le(12, 4),
  blockSize: le(20, 4),
  /** These three count the driver's blocks. */
  physicalBlockExponent: le(24, 1),
  minIoBlocks: le(26, 2),
  optimalIoBlocks: le(28, 4),
  writeback: le(WRITEBACK_OFFSET, 1),
  queues: le(34, 2),
  maxDiscardSectors: le(36, 4),
  maxDiscardRanges: le(40, 4),
  discardAlignment: le(44, 4),
  maxWriteZeroesSectors: le(48, 4),
  maxWriteZeroesRanges: le(52, 4),
  writeZeroesMayUnmap: le(56, 1),
});

/** A little-endian 64-bit field, with no BigInt. Past 2^53 it rounds but stays out of range. */
export function readQuad(bytes: DataView, offset: number): number {
  return bytes.getUint32(offset, true) + bytes.getUint32(offset + 4, true) * 2 ** 32;
}
