// How PDUs lie in a TCP stream, the same in both directions: header, its digest, padding, data, its digest.
import { get8, get32 } from "../../../support/little-endian.js";
import {
  COMMON_HEADER_SIZE,
  DIGEST_SIZE,
  FieldOffset,
  headerLengthOf,
  invalidField,
  isPlain,
  type LinkFormat,
  PduError,
  PduFlag,
} from "./pdu.js";

/** HLEN and PDO are one byte each. */
const MAX_FRONT_SIZE = 256;

/** `header` starts with the PDU's header, and holds until `end` returns. Either method may throw `PduError`. */
export interface PduReceiver {
  /** The header is sound. Says where the PDU's data goes, exactly `dataLength` bytes; undefined drops it. */
  begin(type: number, header: Buffer, dataLength: number): Uint8Array | undefined;
  /** All of it has come. `intact` is false if the data's digest is wrong, which fails a command but no connection. */
  end(type: number, header: Buffer, intact: boolean): void;
}

/** A header's bytes are copied sooner than a view of them is made. */
function copy(source: Buffer, from: number, count: number, target: Uint8Array, to: number): void {
  if (count > MAX_FRONT_SIZE / 2) source.copy(target, to, from, from + count);
  else for (let at = 0; at < count; at++) target[to + at] = source[from + at] as number;
}

type Part = "common" | "header" | "padding" | "data" | "digest";

/** Cuts one connection's bytes into PDUs. It keeps only a header: data goes straight to where it is wanted. */
export class PduReader {
  readonly #format: LinkFormat;
  readonly #maxData: ReadonlyMap<number, number>;
  readonly #receiver: PduReceiver;
  readonly #header = Buffer.alloc(MAX_FRONT_SIZE);
  readonly #digest = Buffer.alloc(DIGEST_SIZE);
  #data: Uint8Array | undefined;
  #dataLength = 0;
  #stopped = false;

  /** The part being read fills `#target` from `#filled` up to `#wanted`. */
  #part: Part = "common";
  #target: Uint8Array | undefined = this.#header;
  #filled = 0;
  #wanted = COMMON_HEADER_SIZE;

  /** `maxData` names the types of PDU that the peer may send, with the most data in each. */
  constructor(format: LinkFormat, maxData: ReadonlyMap<number, number>, receiver: PduReceiver) {
    this.#format = format;
    this.#maxData = maxData;
    this.#receiver = receiver;
  }

  /** The header being read, as far as it has come, for a termination request to quote. */
  get header(): Buffer {
    const length = this.#part === "common" ? COMMON_HEADER_SIZE : headerLengthOf(this.#type());
    return Buffer.from(this.#header.subarray(0, length));
  }

  #type(): number {
    return get8(this.#header, FieldOffset.Type);
  }

  /** Takes the first `size` bytes of `chunk`. Throws `PduError` as soon as a header shows a fault. */
  read(chunk: Buffer, size: number): void {
    for (let taken = 0; taken < size && !this.#stopped; ) {
      const count = Math.min(this.#wanted - this.#filled, size - taken);
      if (this.#target) copy(chunk, taken, count, this.#target, this.#filled);
      taken += count;
      this.#filled += count;
      if (this.#filled === this.#wanted) this.#advance();
    }
  }

  /** Ignores all that follows. */
  stop(): void {
    this.#stopped = true;
  }

  #expect(part: Part, target: Uint8Array | undefined, from: number, to: number): void {
    this.#part = part;
    this.#target = target;
    this.#filled = from;
    this.#wanted = to;
  }

  #advance(): void {
    const part = this.#part;
    if (part === "common") this.#expect("header", this.#header, this.#filled, this.#checkCommonHeader());
    else if (part === "header") this.#begin();
    else if (part === "padding") this.#expect("data", this.#data, 0, this.#dataLength);
    else if (part === "digest")
      this.#end(!this.#data || this.#digest.readUInt32LE() === this.#format.crc32c(this.#data));
    else if (this.#hasFlag(PduFlag.DataDigest)) this.#expect("digest", this.#digest, 0, DIGEST_SIZE);
    else this.#end(true);
  }

  /** Returns where the header ends, with its digest. */
  #checkCommonHeader(): number {
    const type = this.#type();
    if (!this.#maxData.has(type)) throw this.#invalid("Type");
    const headerLength = headerLengthOf(type);
    if (get8(this.#header, FieldOffset.HeaderLength) !== headerLength) throw this.#invalid("HeaderLength");
    const hasDigest = this.#format.headerDigest && !isPlain(type);
    if (this.#hasFlag(PduFlag.HeaderDigest) !== hasDigest) throw this.#invalid("Flags");
    const headerEnd = headerLength + (hasDigest ? DIGEST_SIZE : 0);
    if (get32(this.#header, FieldOffset.Length) < headerEnd) throw this.#invalid("Length");
    return headerEnd;
  }

  #begin(): void {
    const type = this.#type();
    const header = this.#header;
    const headerEnd = this.#filled;
    if (this.#hasFlag(PduFlag.HeaderDigest)) this.#checkHeaderDigest(headerEnd - DIGEST_SIZE);
    const length = get32(header, FieldOffset.Length);
    if (length === headerEnd) {
      this.#receiver.begin(type, header, 0);
      this.#end(true);
      return;
    }

    const hasDigest = this.#format.dataDigest && !isPlain(type);
    if (this.#hasFlag(PduFlag.DataDigest) !== hasDigest) throw this.#invalid("Flags");
    const dataOffset = isPlain(type) ? headerEnd : get8(header, FieldOffset.DataOffset);
    if (dataOffset < headerEnd || dataOffset % 4 !== 0) throw this.#invalid("DataOffset");
    const dataLength = length - dataOffset - (hasDigest ? DIGEST_SIZE : 0);
    const maxData = this.#maxData.get(type) ?? 0;
    if (dataLength <= 0 || maxData === 0) throw this.#invalid("Length");
    if (dataLength > maxData) throw new PduError("DataLimitExceeded", `a PDU has ${dataLength} bytes of data`);
    this.#dataLength = dataLength;
    this.#data = this.#receiver.begin(type, header, dataLength);
    this.#expect("padding", undefined, headerEnd, dataOffset);
  }

  #checkHeaderDigest(headerLength: number): void {
    const digest = get32(this.#header, headerLength);
    if (digest === this.#format.crc32c(this.#header.subarray(0, headerLength))) return;
    throw new PduError("HeaderDigestError", "a header digest is wrong", digest);
  }

  #end(intact: boolean): void {
    this.#data = undefined;
    this.#receiver.end(this.#type(), this.#header, intact);
    this.#expect("common", this.#header, 0, COMMON_HEADER_SIZE);
  }

  #hasFlag(flag: number): boolean {
    return (get8(this.#header, FieldOffset.Flags) & flag) !== 0;
  }

  #invalid(field: keyof typeof FieldOffset): PduError {
    return invalidField(this.#type(), field);
  }
}
