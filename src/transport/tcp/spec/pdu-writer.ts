import type { Socket } from "node:net";
import { get8, put16, put32 } from "../../../support/little-endian.js";
import { Outbox } from "./outbox.js";
import {
  DIGEST_SIZE,
  FatalError,
  FieldOffset,
  headerLengthOf,
  isPlain,
  type LinkFormat,
  MAX_TERMINATION_DATA,
  type PduError,
  PduFlag,
  PduType,
  type Transfer,
  termination,
} from "./pdu.js";

/** By length. A header is copied as it is sent, so all writers share these. */
const headers: Buffer[] = [];
const digest = Buffer.alloc(DIGEST_SIZE);

/** Sends PDUs. */
export class PduWriter {
  readonly #format: LinkFormat;
  readonly #outbox: Outbox;

  constructor(format: LinkFormat, socket: Socket) {
    this.#format = format;
    this.#outbox = new Outbox(socket);
  }

  /** Bytes that the kernel has not taken yet. */
  get unsent(): number {
    return this.#outbox.length;
  }

  /** All of a PDU that comes before its data, with the common header set and zeros to fill in. Send it before the next. */
  header(type: number, dataLength = 0): Buffer {
    const { headerDigest, dataDigest, peerAlignment } = this.#format;
    const hasHeaderDigest = headerDigest && !isPlain(type);
    const hasOffset = dataLength > 0 && !isPlain(type);
    const hasDataDigest = dataDigest && hasOffset;
    const headerEnd = headerLengthOf(type) + (hasHeaderDigest ? DIGEST_SIZE : 0);
    const dataStart = hasOffset ? Math.ceil(headerEnd / peerAlignment) * peerAlignment : headerEnd;

    headers[dataStart] ??= Buffer.alloc(dataStart);
    const header = headers[dataStart];
    for (let at = 0; at < dataStart; at++) header[at] = 0;
    header[FieldOffset.Type] = type;
    header[FieldOffset.Flags] = (hasHeaderDigest ? PduFlag.HeaderDigest : 0) | (hasDataDigest ? PduFlag.DataDigest : 0);
    header[FieldOffset.HeaderLength] = headerLengthOf(type);
    header[FieldOffset.DataOffset] = hasOffset ? dataStart : 0;
    put32(header, FieldOffset.Length, dataStart + dataLength + (hasDataDigest ? DIGEST_SIZE : 0));
    return header;
  }

  /** `header` comes from the method above. `data` must stay as it is until `sent` is called. */
  send(header: Buffer, data?: Uint8Array, sent?: () => void): void {
    const flags = get8(header, FieldOffset.Flags);
    if (flags & PduFlag.HeaderDigest) {
      const length = get8(header, FieldOffset.HeaderLength);
      put32(header, length, this.#format.crc32c(header.subarray(0, length)));
    }
    this.#outbox.add(header);
    if (!data) return;
    if (flags & PduFlag.DataDigest) digest.writeUInt32LE(this.#format.crc32c(data));
    this.#outbox.add(data, sent);
    if (flags & PduFlag.DataDigest) this.#outbox.add(digest);
  }

  /** Sends what `work` sends as soon as it returns. */
  gather(work: () => void): void {
    this.#outbox.gather(work);
  }

  /** Does not wait for the turn to end. */
  flush(): void {
    this.#outbox.flush();
  }

  /** `fields` come from the type's layout. */
  sendFields(type: number, fields: Buffer, data?: Uint8Array): void {
    const header = this.header(type, data?.length);
    fields.copy(header, FieldOffset.Specific, FieldOffset.Specific);
    this.send(header, data);
  }

  sendTransfer(type: number, transfer: Transfer, data?: Uint8Array, sent?: () => void): void {
    const header = this.header(type, data?.length);
    if (transfer.last) header[FieldOffset.Flags] = get8(header, FieldOffset.Flags) | PduFlag.Last;
    put16(header, FieldOffset.CommandId, transfer.commandId);
    put16(header, FieldOffset.TransferTag, transfer.tag);
    put32(header, FieldOffset.TransferOffset, transfer.offset);
    put32(header, FieldOffset.TransferLength, transfer.length);
    this.send(header, data, sent);
  }

  /** Reports a fault in the PDU that has `header`. */
  sendTermination(from: "Host" | "Controller", { status, information }: PduError, header: Buffer): void {
    const fields = termination.encode({ status: FatalError[status], information });
    this.sendFields(PduType[`${from}Termination`], fields, header.subarray(0, MAX_TERMINATION_DATA));
    this.flush();
  }
}
