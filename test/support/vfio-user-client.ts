// A vfio-user client that shares no layout with the door. It needs no test runner, so benchmarks can use it.
import { addon } from "../../src/addon/addon.js";
import { Channel } from "../../src/transport/socket/channel.js";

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

const NO_REPLY = 0x10;
const FRAMING = { headerSize: 16, maxMessageSize: 1 << 20, messageSize: (bytes, base) => bytes.readUInt32LE(base + 4) };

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

export class VfioUserClient {
  channel;
  /** Settles when the connection has ended. */
  closed;
  #calls = new Map();
  #lastId = 0;

  constructor(socket) {
    this.closed = new Promise((closed) => {
      const message = (bytes) => {
        const id = bytes.readUInt16LE(0);
        this.#calls.get(id)?.(bytes);
        this.#calls.delete(id);
      };
      this.channel = new Channel(addon().connect(socket), FRAMING, { message, closed });
    });
  }

  /** Resolves with the whole reply. */
  exchange(command, payload = Buffer.alloc(0), descriptors = []) {
    return new Promise((resolve) => {
      this.#calls.set(++this.#lastId & 0xffff, resolve);
      this.#send(command, 0, payload, descriptors);
    });
  }

  /** Resolves with the reply's payload, or rejects with its error number. */
  async call(command, payload, descriptors) {
    const reply = await this.exchange(command, payload, descriptors);
    if (reply.readUInt32LE(8) !== 1) throw new Error(`errno ${reply.readUInt32LE(12)}`);
    return reply.subarray(16);
  }

  negotiate() {
    return this.call(Message.Version, Buffer.from('\0\0\0\0{"capabilities":{"max_msg_fds":16}}\0'));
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

  async readBytes(region, offset, count) {
    return (await this.call(Message.Read, dwords(offset, 0, region, count))).subarray(16);
  }

  async read(region, offset, size = 4) {
    return (await this.readBytes(region, offset, size)).readUIntLE(0, size);
  }

  write(region, offset, value, size = 4) {
    return this.call(Message.Write, dwords(offset, 0, region, size, value).subarray(0, 16 + size));
  }

  /** A register write that wants no reply, as QEMU sends it. */
  post(offset, value) {
    this.#send(Message.Write, NO_REPLY, dwords(offset, 0, BAR0, 4, value), []);
  }

  #send(command, flags, payload, descriptors) {
    const header = dwords((this.#lastId & 0xffff) | (command << 16), 16 + payload.length, flags, 0);
    this.channel.send(Buffer.concat([header, payload]), descriptors);
  }
}
