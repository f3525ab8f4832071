// Our vfio-user client, with messages spelled out apart from the door's layouts. Benchmarks use it too.
import { VfioUserClient as Client } from "../../src/host/nvme/pcie/vfio-user-client.js";

export const Message = {
  Version: 1,
  DmaMap: 2,
  DmaUnmap: 3,
  GetInfo: 4,
  GetRegionInfo: 5,
  GetIrqInfo: 7,
  SetIrqs: 8,
  Read: 9,
  Write: 10,
  Reset: 13,
};
export const BAR0 = 0;
export const CONFIG = 7;
export const [INTX, MSIX] = [0, 2];
export const IrqFlag = { None: 1, Booleans: 2, Eventfds: 4, Mask: 8, Unmask: 16, Trigger: 32 };

const TIMEOUT_MS = 600_000;

/** Little-endian dwords. */
export function dwords(...values) {
  const bytes = Buffer.allocUnsafe(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32LE(value >>> 0, 4 * index);
  return bytes;
}

/** The two dwords of a 64-bit number. */
export function halves(value) {
  return typeof value === "bigint"
    ? [Number(value & 0xffffffffn), Number(value >> 32n)]
    : [value % 2 ** 32, Math.floor(value / 2 ** 32)];
}

export class VfioUserClient extends Client {
  constructor(socket) {
    super(socket, undefined, TIMEOUT_MS);
  }

  /** Never settles once the connection has ended, which tests watch for with `closed`. */
  exchange(...message) {
    return super.exchange(...message).catch(() => new Promise(() => {}));
  }

  map({ address, size, fd, offset = 0, writable = true }) {
    const payload = dwords(32, writable ? 3 : 1, ...halves(offset), ...halves(address), ...halves(size));
    return this.call(Message.DmaMap, payload, fd === undefined ? [] : [fd]);
  }

  unmap({ address, size }) {
    return this.call(Message.DmaUnmap, dwords(24, 0, ...halves(address), ...halves(size)));
  }

  setIrqs(flags, index, start, count, descriptors = []) {
    return this.call(Message.SetIrqs, dwords(20, flags, index, start, count), descriptors);
  }

  /** A register write that wants no reply, as QEMU sends it. */
  post(offset, value) {
    this.notify(Message.Write, dwords(offset, 0, BAR0, 4, value));
  }
}
