// NVMe/TCP on the wire, for a host or a mock target. It shares no code with src/transport/tcp, not even the CRC.
import { dwords } from "../../support/vfio-user-client.js";

export const [IC_REQ, IC_RESP, H2C_TERM, C2H_TERM, COMMAND, RESPONSE, H2C_DATA, C2H_DATA, R2T] = [
  0, 1, 2, 3, 4, 5, 6, 7, 9,
];
export const [LAST, SUCCESS] = [4, 8];
export const DISCOVERY = "nqn.2014-08.org.nvmexpress.discovery";
const NONE = Buffer.alloc(0);

const CRC_TABLE = Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  return crc;
});

export function digestOf(bytes) {
  return dwords(~bytes.reduce((crc, byte) => (crc >>> 8) ^ CRC_TABLE[(crc ^ byte) & 0xff], -1));
}

/** `fields` follow the common header. */
export function pdu(type, fields, { data = NONE, flags = 0, digests = false } = {}) {
  const hasData = data.length > 0;
  const headerLength = 8 + fields.length;
  const front = headerLength + (digests ? 4 : 0);
  const tail = digests && hasData ? digestOf(data) : NONE;
  const common = Buffer.of(
    type,
    flags | (digests ? 1 + 2 * hasData : 0),
    headerLength,
    hasData && type > 3 ? front : 0,
  );
  const header = Buffer.concat([common, dwords(front + data.length + tail.length), fields]);
  return Buffer.concat([header, digests ? digestOf(header) : NONE, data, tail]);
}

/** ICReq or ICResp. */
export function greeting(type, { version = 0, alignment = 0, digests = false, limit = 0 } = {}) {
  return pdu(type, Buffer.concat([dwords(version | (alignment << 16) | (digests ? 3 << 24 : 0), limit)], 120));
}

/** H2CData, C2HData or R2T. */
export function transfer(type, { id, tag = 0, offset = 0, data, length = data.length, ...rest }) {
  return pdu(type, dwords(id | (tag << 16), offset, length, 0), { data, ...rest });
}

/** The data of a PDU, whose digests must be right. */
export function dataOf(bytes) {
  const [, flags, headerLength, offset] = bytes;
  const data = offset ? bytes.subarray(offset, bytes.length - (flags & 2 ? 4 : 0)) : NONE;
  const isWrong = (covered, at) => !digestOf(covered).equals(bytes.subarray(at, at + 4));
  if (flags & 1 && isWrong(bytes.subarray(0, headerLength), headerLength)) throw new Error("a header digest is wrong");
  if (flags & 2 && isWrong(data, bytes.length - 4)) throw new Error("a data digest is wrong");
  return data;
}

/** A socket, read a PDU at a time. */
export class Wire {
  #input = NONE;
  #ended = false;
  #changed = () => {};

  constructor(socket) {
    this.socket = socket.setNoDelay();
    socket.on("error", () => {});
    socket.on("data", (chunk) => {
      this.#input = Buffer.concat([this.#input, chunk]);
      this.#changed();
    });
    this.closed = new Promise((resolve) => socket.on("close", resolve)).then(() => {
      this.#ended = true;
      this.#changed();
    });
  }

  send(...pdus) {
    this.socket.write(Buffer.concat(pdus));
  }

  /** Undefined once the connection has ended. */
  async next() {
    while (this.#input.length < 8 || this.#input.length < this.#input.readUInt32LE(4)) {
      if (this.#ended) return undefined;
      await new Promise((resolve) => (this.#changed = resolve));
    }
    const bytes = this.#input.subarray(0, this.#input.readUInt32LE(4));
    this.#input = this.#input.subarray(bytes.length);
    return bytes;
  }

  /** All that comes until the connection ends. */
  async rest() {
    const pdus = [];
    for (let next = await this.next(); next; next = await this.next()) pdus.push(next);
    return pdus;
  }
}

/** The bytes of `pdus`, with each edit `[which PDU, offset, value]` made. */
export function spoil(pdus, edits) {
  const copies = pdus.map((bytes) => Buffer.from(bytes));
  for (const [which, offset, value] of edits) {
    const bytes = copies[which % copies.length];
    bytes[offset % bytes.length] = value;
  }
  return Buffer.concat(copies);
}
