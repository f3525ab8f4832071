// How PDUs lie in a TCP stream, the same in both directions: header, its digest, padding, data, its digest.
import {
  commandCapsule,
  commonHeader,
  DIGEST_SIZE,
  FatalError,
  FieldOffset,
  initialize,
  MAX_TERMINATION_DATA,
  PduType,
  responseCapsule,
  termination,
  transfer,
} from "./pdu.js";

const NO_DATA: Buffer = Buffer.alloc(0);

export interface Pdu {
  readonly type: number;
  readonly header: Buffer;
  readonly data: Buffer;
  /** False when the data's digest is wrong, which fails the command but not the connection. */
  readonly intact: boolean;
}

/** A fatal transport error. `information` is the offset of the field at fault, or the digest that was wrong. */
export class PduError extends Error {
  constructor(
    readonly status: keyof typeof FatalError,
    reason: string,
    readonly header: Buffer,
    readonly information = 0,
  ) {
    super(reason);
  }
}

function headerLengthOf(type: number): number {
  if (type <= PduType.InitializeResponse) return initialize.size;
  if (type <= PduType.ControllerTermination) return termination.size;
  if (type === PduType.Command) return commandCapsule.size;
  return type === PduType.Response ? responseCapsule.size : transfer.size;
}

/** The PDUs that open and end a connection have neither digests nor a data offset. */
function isPlain(type: number): boolean {
  return type < PduType.Command;
}

/** Turns one connection's bytes into PDUs, and PDUs into bytes. */
export class Framing {
  headerDigest = false;
  dataDigest = false;
  /** What the peer wants the data of a PDU aligned to, in bytes. */
  peerAlignment = 4;

  readonly #maxData: ReadonlyMap<number, number>;
  readonly #crc32c: (bytes: Uint8Array) => number;
  #partial: Buffer | undefined;
  #filled = 0;

  /** `maxData` names the types of PDU that the peer may send, with the most data in each. */
  constructor(maxData: ReadonlyMap<number, number>, crc32c: (bytes: Uint8Array) => number) {
    this.#maxData = maxData;
    this.#crc32c = crc32c;
  }

  /** The PDUs that `chunk` completes. Throws `PduError` as soon as a header shows a fault. */
  *decode(chunk: Buffer): Generator<Pdu> {
    let rest = chunk;
    while (rest.length > 0) {
      let bytes = rest;
      if (this.#partial) {
        const copied = rest.copy(this.#partial, this.#filled);
        this.#filled += copied;
        if (this.#filled < this.#partial.length) return;
        bytes = this.#partial;
        rest = rest.subarray(copied);
      }
      const needed = this.#measure(bytes);
      if (!this.#partial) rest = rest.subarray(needed);
      this.#partial = undefined;
      if (needed <= bytes.length) {
        yield this.#split(bytes.subarray(0, needed));
      } else {
        this.#partial = Buffer.allocUnsafe(needed);
        this.#filled = bytes.copy(this.#partial);
      }
    }
  }

  /** The pieces to send. `header` comes from the type's layout, and gets its common part here. */
  encode(type: number, header: Buffer, data: Uint8Array = NO_DATA): Uint8Array[] {
    const headerDigest = this.headerDigest && !isPlain(type);
    const hasOffset = data.length > 0 && !isPlain(type);
    const dataDigest = this.dataDigest && hasOffset;
    const headerEnd = header.length + (headerDigest ? DIGEST_SIZE : 0);
    const dataStart = hasOffset ? Math.ceil(headerEnd / this.peerAlignment) * this.peerAlignment : headerEnd;

    const front = Buffer.allocUnsafe(dataStart).fill(0);
    header.copy(front);
    front.writeUInt8(type, FieldOffset.Type);
    const flags = header.readUInt8(FieldOffset.Flags) | Number(headerDigest) | (Number(dataDigest) << 1);
    front.writeUInt8(flags, FieldOffset.Flags);
    front.writeUInt8(header.length, FieldOffset.HeaderLength);
    front.writeUInt8(hasOffset ? dataStart : 0, FieldOffset.DataOffset);
    front.writeUInt32LE(dataStart + data.length + (dataDigest ? DIGEST_SIZE : 0), FieldOffset.Length);
    if (headerDigest) this.#digest(front.subarray(0, header.length)).copy(front, header.length);

    if (data.length === 0) return [front];
    return dataDigest ? [front, data, this.#digest(data)] : [front, data];
  }

  /** The termination request, of the given type, that reports a fault. */
  encodeFault(type: number, { status, information, header }: PduError): Uint8Array[] {
    const fields = termination.encode({ status: FatalError[status], information });
    return this.encode(type, fields, header.subarray(0, MAX_TERMINATION_DATA));
  }

  #digest(bytes: Uint8Array): Buffer {
    const digest = Buffer.allocUnsafe(DIGEST_SIZE);
    digest.writeUInt32LE(this.#crc32c(bytes));
    return digest;
  }

  /** How many bytes it takes to know more about the PDU that starts with `bytes`, or to have all of it. */
  #measure(bytes: Buffer): number {
    if (bytes.length < commonHeader.size) return commonHeader.size;
    const { type, headerDigest, dataDigest, headerLength, dataOffset, length } = commonHeader.decode(bytes);
    const header = bytes.subarray(0, Math.max(headerLength, commonHeader.size));
    const invalid = (field: keyof typeof FieldOffset): PduError =>
      new PduError("InvalidHeaderField", `a PDU of type ${type} has a bad ${field} field`, header, FieldOffset[field]);

    const maxData = this.#maxData.get(type);
    if (maxData === undefined) throw invalid("Type");
    if (headerLength !== headerLengthOf(type)) throw invalid("HeaderLength");
    if (isPlain(type)) {
      if (length < headerLength || length > headerLength + maxData) throw invalid("Length");
      if (headerDigest || dataDigest) throw invalid("Flags");
      return length;
    }

    if (headerDigest !== this.headerDigest) throw invalid("Flags");
    const headerEnd = headerLength + (headerDigest ? DIGEST_SIZE : 0);
    if (length < headerEnd) throw invalid("Length");
    if (bytes.length < headerEnd) return headerEnd;
    if (headerDigest && bytes.readUInt32LE(headerLength) !== this.#crc32c(header)) {
      throw new PduError("HeaderDigestError", "a header digest is wrong", header, bytes.readUInt32LE(headerLength));
    }
    if (length === headerEnd) return length;

    if (dataDigest !== this.dataDigest) throw invalid("Flags");
    if (dataOffset < headerEnd || dataOffset % 4 !== 0) throw invalid("DataOffset");
    const dataLength = length - dataOffset - (dataDigest ? DIGEST_SIZE : 0);
    if (dataLength <= 0) throw invalid("Length");
    if (dataLength > maxData) throw new PduError("DataLimitExceeded", `a PDU has ${dataLength} bytes of data`, header);
    return length;
  }

  #split(bytes: Buffer): Pdu {
    const type = bytes.readUInt8(FieldOffset.Type);
    const header = bytes.subarray(0, headerLengthOf(type));
    if (isPlain(type)) return { type, header, data: bytes.subarray(header.length), intact: true };
    if (bytes.length <= header.length + DIGEST_SIZE * Number(this.headerDigest)) {
      return { type, header, data: NO_DATA, intact: true };
    }
    const end = bytes.length - (this.dataDigest ? DIGEST_SIZE : 0);
    const data = bytes.subarray(bytes.readUInt8(FieldOffset.DataOffset), end);
    return { type, header, data, intact: !this.dataDigest || bytes.readUInt32LE(end) === this.#crc32c(data) };
  }
}
