// PRPs and SGLs (NVMe 1.4, 4.3 and 4.4). The guest may change a list at any time, so each entry is read once.
import type { Direction } from "../../media/data-buffer.js";
import { NvmeError } from "../../nvme/error.js";
import { PAGE_SIZE } from "../../nvme/spec/registers.js";
import type { StatusName } from "../../nvme/spec/status.js";
import { hex } from "../../support/text.js";
import type { GuestMemory } from "../memory/guest-memory.js";

/** Twice what the largest transfer takes in pieces of 512 bytes. It also ends a list that loops. */
const MAX_SGL_DESCRIPTORS = 16384;

const PRP_SIZE = 8;
const DESCRIPTOR_SIZE = 16;
const SglType = { DataBlock: 0x00, Segment: 0x20, LastSegment: 0x30 } as const;

interface SglDescriptor {
  readonly address: number;
  readonly length: number;
  /** Type and subtype. */
  readonly type: number;
}

export function qwordAt(dwords: Uint32Array, index: number): number {
  return (dwords[index] ?? 0) + (dwords[index + 1] ?? 0) * 2 ** 32;
}

function unreachable(address: number): NvmeError {
  return new NvmeError("DataTransferError", `guest address 0x${hex(address)} is outside the memory that may be used`);
}

/** Collects a transfer's ranges, and joins those that touch. */
export class Pieces {
  readonly #pieces: Uint8Array[] = [];
  readonly #write: boolean;
  #start = 0;
  #length = 0;

  constructor(
    readonly memory: GuestMemory,
    direction: Direction,
  ) {
    this.#write = direction === "to-host";
  }

  add(address: number, length: number): void {
    if (address !== this.#start + this.#length) {
      this.finish();
      this.#start = address;
    }
    this.#length += length;
  }

  finish(): Uint8Array[] {
    if (!this.memory.collect(this.#start, this.#length, this.#write, this.#pieces)) throw unreachable(this.#start);
    this.#length = 0;
    return this.#pieces;
  }
}

function checkAligned(address: number, alignment: number): number {
  if (address % alignment === 0) return address;
  throw new NvmeError("InvalidPrpOffset", `the PRP entry 0x${hex(address)} is not a multiple of ${alignment}`);
}

export function walkPrps(pieces: Pieces, first: number, second: number, length: number): void {
  const inFirstPage = Math.min(length, PAGE_SIZE - (checkAligned(first, 4) % PAGE_SIZE));
  pieces.add(first, inFirstPage);
  let remaining = length - inFirstPage;
  if (remaining <= PAGE_SIZE) {
    if (remaining > 0) pieces.add(checkAligned(second, PAGE_SIZE), remaining);
    return;
  }
  // A list that is pointed to from a list starts a page, so it holds 511 pages of data and no chain can loop for ever.
  for (let address = checkAligned(second, PRP_SIZE); remaining > 0; ) {
    const slots = (PAGE_SIZE - (address % PAGE_SIZE)) / PRP_SIZE;
    const bytes = pieces.memory.view(address, slots * PRP_SIZE, false);
    if (!bytes) throw unreachable(address);
    const list = new Uint32Array(bytes.buffer, bytes.byteOffset, 2 * slots);
    for (let slot = 0; slot < slots && remaining > 0; slot++) {
      const page = checkAligned(qwordAt(list, 2 * slot), PAGE_SIZE);
      if (slot === slots - 1 && remaining > PAGE_SIZE) {
        address = page;
      } else {
        pieces.add(page, Math.min(remaining, PAGE_SIZE));
        remaining -= PAGE_SIZE;
      }
    }
  }
}

function descriptorAt(segment: Buffer, offset: number): SglDescriptor {
  return {
    address: segment.readUInt32LE(offset) + segment.readUInt32LE(offset + 4) * 2 ** 32,
    length: segment.readUInt32LE(offset + 8),
    type: segment.readUInt8(offset + 15),
  };
}

function readSegment(memory: GuestMemory, { address, length }: SglDescriptor, allowance: number): Buffer {
  if (length === 0 || length % DESCRIPTOR_SIZE !== 0) {
    throw new NvmeError("InvalidSglSegment", `an SGL segment of ${length} bytes holds no whole descriptors`);
  }
  if (length > allowance * DESCRIPTOR_SIZE) {
    throw new NvmeError("InvalidSglCount", `the SGL has more than ${MAX_SGL_DESCRIPTORS} descriptors`);
  }
  const segment = memory.read(address, length);
  if (!segment) throw unreachable(address);
  return segment;
}

/** With PSDT 10b, the metadata pointer names a segment of one descriptor. */
export function walkMetadataSgl(pieces: Pieces, address: number, length: number): void {
  if (address % 8 !== 0) throw new NvmeError("InvalidField", "the metadata's SGL segment is not qword aligned");
  const segment = pieces.memory.read(address, DESCRIPTOR_SIZE);
  if (!segment) throw unreachable(address);
  walkSgl(pieces, descriptorAt(segment, 0), length, "InvalidSglMetadataLength");
}

/** The list may describe more than `length` bytes. */
export function walkSgl(
  pieces: Pieces,
  first: SglDescriptor,
  length: number,
  ifShort: StatusName = "InvalidSglDataLength",
): void {
  let remaining = length;
  let allowance = MAX_SGL_DESCRIPTORS;
  let segment: Buffer | undefined;
  let offset = 0;
  let inLastSegment = false;
  for (let descriptor = first; ; offset += DESCRIPTOR_SIZE) {
    const endsSegment = !segment || offset === segment.length;
    if (descriptor.type === SglType.DataBlock) {
      const size = Math.min(remaining, descriptor.length);
      pieces.add(descriptor.address, size);
      remaining -= size;
      if (remaining === 0) return;
      if (endsSegment) throw new NvmeError(ifShort, `the SGL is ${remaining} bytes short`);
    } else if (descriptor.type === SglType.Segment || descriptor.type === SglType.LastSegment) {
      if (inLastSegment) throw new NvmeError("InvalidSglSegment", "the SGL's last segment points to another");
      if (!endsSegment) throw new NvmeError("InvalidSglCount", "an SGL segment goes on after pointing to the next");
      segment = readSegment(pieces.memory, descriptor, allowance);
      allowance -= segment.length / DESCRIPTOR_SIZE;
      offset = 0;
      inLastSegment = descriptor.type === SglType.LastSegment;
    } else {
      throw new NvmeError("InvalidSglType", `SGL descriptors of type ${hex(descriptor.type, 2)}h are not supported`);
    }
    descriptor = descriptorAt(segment as Buffer, offset);
  }
}
