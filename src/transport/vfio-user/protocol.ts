// The vfio-user protocol, version 0. Integers are in the host's byte order, which is taken to be little-endian.
import { constants } from "node:os";
import { asNumber, bigLe, bits, flag, type Layout, layout, le } from "../../support/layout.js";
import { KiB } from "../../support/size.js";
import type { Framing } from "../socket/channel.js";

export const MessageType = { Command: 0, Reply: 1 } as const;

export const header = layout(16, {
  id: le(0, 2),
  command: le(2, 2),
  /** Of the whole message. */
  size: le(4, 4),
  type: bits(le(8, 1), 0, 4),
  noReply: flag(8, 4),
  failed: flag(8, 5),
  errno: le(12, 4),
});

export const VfioCommand = {
  Version: 1,
  DmaMap: 2,
  DmaUnmap: 3,
  GetInfo: 4,
  GetRegionInfo: 5,
  GetIrqInfo: 7,
  SetIrqs: 8,
  RegionRead: 9,
  RegionWrite: 10,
  Reset: 13,
} as const;

/** A JSON string of capabilities follows, with its NUL. */
export const version = layout(4, { major: le(0, 2), minor: le(2, 2) });

export const dmaMap = layout(32, {
  argsz: le(0, 4),
  readable: flag(4, 0),
  writable: flag(4, 1),
  offset: asNumber(bigLe(8)),
  address: asNumber(bigLe(16)),
  size: asNumber(bigLe(24)),
});

export const dmaUnmap = layout(24, {
  argsz: le(0, 4),
  dirtyBitmap: flag(4, 0),
  all: flag(4, 1),
  address: asNumber(bigLe(8)),
  size: asNumber(bigLe(16)),
});

export const deviceInfo = layout(16, {
  argsz: le(0, 4),
  resettable: flag(4, 0),
  pci: flag(4, 1),
  regions: le(8, 4),
  irqs: le(12, 4),
});

export const Region = { Bar0: 0, Config: 7 } as const;
/** Six BARs, the ROM, configuration space and VGA. */
export const REGION_COUNT = 9;

export const regionInfo = layout(32, {
  argsz: le(0, 4),
  readable: flag(4, 0),
  writable: flag(4, 1),
  mappable: flag(4, 2),
  hasCapabilities: flag(4, 3),
  index: le(8, 4),
  capabilityOffset: le(12, 4),
  size: asNumber(bigLe(16)),
});

export const SPARSE_MMAP = 1;
/** That capability, with one area: the part of a region that may be mapped. */
export const sparseArea = layout(32, {
  id: le(0, 2),
  version: le(2, 2),
  areas: le(8, 4),
  offset: asNumber(bigLe(16)),
  size: asNumber(bigLe(24)),
});

/** The data follows, in a write and in the reply to a read. */
export const regionAccess = layout(16, { offset: asNumber(bigLe(0)), region: le(8, 4), count: le(12, 4) });

export const Irq = { Intx: 0, Msix: 2, Error: 3 } as const;
/** INTx, MSI, MSI-X, error and request. */
export const IRQ_COUNT = 5;

export const irqInfo = layout(16, {
  argsz: le(0, 4),
  eventfd: flag(4, 0),
  maskable: flag(4, 1),
  automasked: flag(4, 2),
  index: le(8, 4),
  count: le(12, 4),
});

export const IrqData = { None: 1, Booleans: 2, Eventfds: 4 } as const;
export const IrqAction = { Mask: 1, Unmask: 2, Trigger: 4 } as const;

/** With `IrqData.Booleans`, one byte per interrupt follows. */
export const irqSet = layout(20, {
  argsz: le(0, 4),
  data: bits(le(4, 1), 0, 3),
  action: bits(le(4, 1), 3, 3),
  index: le(8, 4),
  start: le(12, 4),
  count: le(16, 4),
});

/** A message that is answered with an error number. */
export class Refusal extends Error {
  readonly errno: number;

  constructor(code: keyof typeof constants.errno, reason: string) {
    super(reason);
    this.errno = constants.errno[code];
  }
}

export function parse<T>(fields: Layout<T>, payload: Buffer): T {
  if (payload.length < fields.size) throw new Refusal("EINVAL", "it is cut short");
  return fields.decode(payload);
}

/** The most data in one message. */
export const MAX_DATA_SIZE = 64 * KiB;

export const framing: Framing = {
  headerSize: header.size,
  maxMessageSize: header.size + regionAccess.size + MAX_DATA_SIZE,
  messageSize: (bytes, base) => bytes.readUInt32LE(base + 4),
};
