// One block's protection information: a guard, an application tag and a reference tag, each big-endian.
import { crc16, crc64 } from "./guard.js";

/** A stored application tag that turns the checks off. Type 3 needs a reference tag of all ones too. */
export const UNCHECKED_TAG = 0xffff;

export type ProtectionField = "guard" | "application-tag" | "reference-tag";

/** Bytes of protection information, by the guard's bits. */
export const PROTECTION_SIZES = { 16: 8, 64: 16 } as const;

/** Reads and writes the protection information in a block's metadata, which is given whole. */
export class ProtectionLayout {
  readonly size: number;
  /** Its place in the metadata. The guard covers the block, and the metadata up to here. */
  readonly offset: number;
  /** Reference tags count modulo this. */
  readonly referenceLimit: number;
  readonly #applicationAt: number;
  readonly #referenceAt: number;
  readonly #referenceSize: number;

  constructor(
    private readonly guardBits: 16 | 64,
    metadataSize: number,
    first: boolean,
  ) {
    this.size = PROTECTION_SIZES[guardBits];
    this.offset = first ? 0 : metadataSize - this.size;
    this.#applicationAt = this.offset + guardBits / 8;
    this.#referenceAt = this.#applicationAt + 2;
    this.#referenceSize = this.offset + this.size - this.#referenceAt;
    this.referenceLimit = 2 ** (8 * this.#referenceSize);
  }

  applicationTag(metadata: Buffer): number {
    return metadata.readUInt16BE(this.#applicationAt);
  }

  referenceTag(metadata: Buffer): number {
    return metadata.readUIntBE(this.#referenceAt, this.#referenceSize);
  }

  guardHolds(block: Uint8Array, metadata: Buffer): boolean {
    const before = metadata.subarray(0, this.offset);
    if (this.guardBits === 16) return metadata.readUInt16BE(this.offset) === crc16(block, before);
    return metadata.readBigUInt64BE(this.offset) === crc64(block, before);
  }

  write(block: Uint8Array, metadata: Buffer, applicationTag: number, referenceTag: number): void {
    const before = metadata.subarray(0, this.offset);
    if (this.guardBits === 16) metadata.writeUInt16BE(crc16(block, before), this.offset);
    else metadata.writeBigUInt64BE(crc64(block, before), this.offset);
    metadata.writeUInt16BE(applicationTag, this.#applicationAt);
    metadata.writeUIntBE(referenceTag, this.#referenceAt, this.#referenceSize);
  }

  /** Inverts the field's lowest bit. */
  spoil(metadata: Buffer, field: ProtectionField): void {
    const ends = {
      guard: this.#applicationAt,
      "application-tag": this.#referenceAt,
      "reference-tag": this.offset + this.size,
    };
    metadata.writeUInt8(metadata.readUInt8(ends[field] - 1) ^ 1, ends[field] - 1);
  }

  fill(metadata: Buffer, byte: number): void {
    metadata.fill(byte, this.offset, this.offset + this.size);
  }
}
