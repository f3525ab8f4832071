import { get8, get16, get32 } from "../../support/little-endian.js";
import type { NvmeCommand } from "./initiator.js";

export const COMMAND_SIZE = 64;

/** A private copy of a submission queue entry, so that the host cannot change it while it runs. */
export interface Command {
  readonly opcode: number;
  /** FUSE in bits 1:0, PSDT in bits 7:6. */
  readonly flags: number;
  readonly id: number;
  readonly nsid: number;
  /** The upper bits of a 48-bit reference tag. */
  readonly cdw3?: number;
  /** The data pointer as two addresses, for the commands that name a queue or a doorbell buffer by it. */
  readonly prp1?: number;
  readonly prp2?: number;
  readonly cdw10: number;
  readonly cdw11: number;
  readonly cdw12: number;
  readonly cdw13: number;
  readonly cdw14: number;
  readonly cdw15: number;
}

function readAddress(entry: Buffer, offset: number): number {
  return get32(entry, offset) + get32(entry, offset + 4) * 2 ** 32;
}

/** Where a command's data lies is the door's to work out, from bytes 24 to 39. */
export function decodeCommand(entry: Buffer, base = 0): Command {
  return {
    opcode: get8(entry, base),
    flags: get8(entry, base + 1),
    id: get16(entry, base + 2),
    nsid: get32(entry, base + 4),
    cdw3: get32(entry, base + 12),
    prp1: readAddress(entry, base + 24),
    prp2: readAddress(entry, base + 32),
    cdw10: get32(entry, base + 40),
    cdw11: get32(entry, base + 44),
    cdw12: get32(entry, base + 48),
    cdw13: get32(entry, base + 52),
    cdw14: get32(entry, base + 56),
    cdw15: get32(entry, base + 60),
  };
}

export function encodeCommand(command: Command): Buffer {
  const { opcode, flags, id, nsid, cdw3 = 0, cdw10, cdw11, cdw12, cdw13, cdw14, cdw15 } = command;
  const entry = Buffer.alloc(COMMAND_SIZE);
  entry.writeUInt8(opcode, 0);
  entry.writeUInt8(flags, 1);
  entry.writeUInt16LE(id, 2);
  entry.writeUInt32LE(nsid, 4);
  entry.writeUInt32LE(cdw3, 12);
  for (const [index, dword] of [cdw10, cdw11, cdw12, cdw13, cdw14, cdw15].entries()) {
    entry.writeUInt32LE(dword, 40 + 4 * index);
  }
  return entry;
}

/** Fills in the fields that a host left out. */
export function toCommand(given: NvmeCommand, id = 0, flags = 0): Command {
  const dword = (value = 0): number => value >>> 0;
  return {
    opcode: given.opcode & 0xff,
    flags,
    id,
    nsid: dword(given.nsid),
    cdw3: dword(given.cdw3),
    cdw10: dword(given.cdw10),
    cdw11: dword(given.cdw11),
    cdw12: dword(given.cdw12),
    cdw13: dword(given.cdw13),
    cdw14: dword(given.cdw14),
    cdw15: dword(given.cdw15),
  };
}
