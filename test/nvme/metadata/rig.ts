// A host for namespaces with metadata. It spells out every offset and divides bit by bit, so it shares nothing with the drive.
import { randomBytes } from "node:crypto";
import { expect } from "vitest";
import { testDrive } from "../../support/drive.js";

export const [REF, APP, GUARD, PRACT] = [1 << 26, 1 << 27, 1 << 28, 1 << 29];
export const [INVALID_PROTECTION, GUARD_ERROR, APP_ERROR, REF_ERROR, MISCOMPARE] = [0x181, 0x282, 0x283, 0x284, 0x285];
export const TAG = 0x1234;

/** LBA formats 2 to 7. */
export const FORMATS = [
  { blockSize: 512, metadataSize: 8 },
  { blockSize: 512, metadataSize: 16 },
  { blockSize: 4096, metadataSize: 8 },
  { blockSize: 4096, metadataSize: 64 },
  { blockSize: 4096, metadataSize: 16, guardBits: 64 },
  { blockSize: 4096, metadataSize: 64, guardBits: 64 },
];

/** Its one namespace is 512+8 of type 1, unless `namespace` says otherwise. */
export function profileWith(namespace = {}, nvme = {}) {
  return {
    namespaces: [{ size: "1M", blockSize: 512, metadataSize: 8, protectionType: 1, ...namespace }],
    nvme: { version: "2.1", metadataFormats: FORMATS, ...nvme },
  };
}

export function slowCrc16(bytes) {
  let crc = 0;
  for (const byte of bytes) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x8bb7 : 0)) & 0xffff;
  }
  return crc;
}

export function slowCrc64(bytes) {
  let [high, low] = [-1, -1];
  for (const byte of bytes) {
    low ^= byte;
    for (let bit = 0; bit < 8; bit++) {
      const odd = low & 1;
      low = ((low >>> 1) | (high << 31)) ^ (odd ? 0xac4bc9b5 : 0);
      high = (high >>> 1) ^ (odd ? 0x9a6c9329 : 0);
    }
  }
  return BigInt.asUintN(64, ~((BigInt(high >>> 0) << 32n) | BigInt(low >>> 0)));
}

/** A block is `{ data, metadata }`. */
export class MetadataHost {
  constructor(initiator, namespace = {}) {
    this.initiator = initiator;
    Object.assign(this, { guardBits: 16, inlineMetadata: false, first: false }, profileWith(namespace).namespaces[0]);
    this.piSize = this.guardBits === 16 ? 8 : 16;
  }

  get piAt() {
    return this.first ? 0 : this.metadataSize - this.piSize;
  }

  /** The block with right protection information. */
  protect({ data, metadata }, reference, application = TAG) {
    const covered = Buffer.concat([data, metadata.subarray(0, this.piAt)]);
    const digits = (value, count) => value.toString(16).padStart(count, "0");
    const [guard, tag] =
      this.guardBits === 16
        ? [digits(slowCrc16(covered), 4), digits(reference % 2 ** 32, 8)]
        : [digits(slowCrc64(covered), 16), digits(reference % 2 ** 48, 12)];
    const copy = Buffer.from(metadata);
    copy.write(guard + digits(application, 4) + tag, this.piAt, "hex");
    return { data, metadata: copy };
  }

  /** Random blocks whose reference tags start at `reference`. */
  blocks(count, reference) {
    return Array.from({ length: count }, (_, index) => {
      const block = { data: randomBytes(this.blockSize), metadata: randomBytes(this.metadataSize) };
      const step = this.protectionType === 3 ? 0 : index;
      return this.protectionType === 0 ? block : this.protect(block, reference + step);
    });
  }

  /** As a deallocated block reads. */
  blank(data = Buffer.alloc(this.blockSize)) {
    const metadata = Buffer.alloc(this.metadataSize);
    return { data, metadata: this.protectionType ? metadata.fill(0xff, this.piAt, this.piAt + this.piSize) : metadata };
  }

  /** Every check that the type allows. */
  get checks() {
    return GUARD | APP | (this.protectionType === 3 ? 0 : REF);
  }

  command(opcode, lba, count, { flags = this.checks, reference = lba, application = TAG, mask = 0xffff } = {}) {
    return {
      opcode,
      nsid: this.nsid ?? 1,
      cdw3: Math.floor(reference / 2 ** 32),
      cdw10: lba % 2 ** 32,
      cdw11: Math.floor(lba / 2 ** 32),
      cdw12: flags | (count - 1),
      cdw14: reference % 2 ** 32,
      cdw15: application + mask * 2 ** 16,
    };
  }

  async status(command) {
    return (await this.initiator.io(command)).status;
  }

  #travels({ cdw12 }) {
    return !(this.protectionType && cdw12 & PRACT && this.metadataSize === this.piSize);
  }

  #send(command, blocks) {
    const joined = (...keys) => Buffer.concat(blocks.flatMap((block) => keys.map((key) => block[key])));
    if (!this.#travels(command)) return this.status({ ...command, data: joined("data") });
    if (this.inlineMetadata) return this.status({ ...command, data: joined("data", "metadata") });
    return this.status({ ...command, data: joined("data"), metadata: joined("metadata") });
  }

  write(lba, blocks, options) {
    return this.#send(this.command(0x01, lba, blocks.length, options), blocks);
  }

  compare(lba, blocks, options) {
    return this.#send(this.command(0x05, lba, blocks.length, options), blocks);
  }

  verify(lba, count, options) {
    return this.status(this.command(0x0c, lba, count, options));
  }

  zeroes(lba, count, options) {
    return this.status(this.command(0x08, lba, count, options));
  }

  /** Each source is `{ lba, count, reference, application }`. */
  copy(lba, sources, { readFlags = this.checks, format = this.guardBits === 16 ? 0 : 1, ...options } = {}) {
    const list = sources.map(({ lba: from, count, reference = from, application = TAG }) => {
      const entry = Buffer.alloc(format === 0 ? 32 : 40);
      entry.writeBigUInt64LE(BigInt(from), 8);
      entry.writeUInt16LE(count - 1, 16);
      if (format === 0) entry.writeUInt32LE(reference, 24);
      else entry.writeUIntBE(reference, 30, 6);
      entry.writeUInt32LE(0xffff0000 + application, entry.length - 4);
      return entry;
    });
    const command = this.command(0x19, lba, sources.length, options);
    const cdw12 = command.cdw12 | (format << 8) | (readFlags >> 14);
    return this.status({ ...command, cdw12, data: Buffer.concat(list) });
  }

  /** The status, and the blocks as they lie in the buffers whatever it is. */
  async tryRead(lba, count, options) {
    const command = this.command(0x02, lba, count, options);
    const size = this.#travels(command) ? this.metadataSize : 0;
    const [stride, apart] = this.inlineMetadata ? [this.blockSize + size, 0] : [this.blockSize, size];
    const buffers = { receive: count * stride, ...(apart && { receiveMetadata: count * apart }) };
    const { status, data, metadata } = await this.initiator.io({ ...command, ...buffers });
    const blocks = Array.from({ length: count }, (_, index) => ({
      data: data.subarray(index * stride, index * stride + this.blockSize),
      metadata: apart
        ? metadata.subarray(index * size, (index + 1) * size)
        : data.subarray(index * stride + this.blockSize, (index + 1) * stride),
    }));
    return { status, blocks };
  }

  async read(lba, count, options) {
    const { status, blocks } = await this.tryRead(lba, count, options);
    expect(status).toBe(0);
    return blocks;
  }

  /** Writes new blocks, which the drive must take. */
  async fill(lba, count) {
    const blocks = this.blocks(count, lba);
    expect(await this.write(lba, blocks)).toBe(0);
    return blocks;
  }

  async expectBlocks(lba, blocks, options) {
    expect(inHex(await this.read(lba, blocks.length, options))).toEqual(inHex(blocks));
  }
}

/** Strings compare far faster than buffers. */
export function inHex(blocks) {
  return blocks.map(({ data, metadata }) => `${metadata.toString("hex")} ${data.toString("hex")}`);
}

export async function metadataDrive(namespace, nvme, options) {
  const drive = await testDrive(profileWith(namespace, nvme), options);
  return { drive, host: new MetadataHost(drive.connect(), namespace) };
}
