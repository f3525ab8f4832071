import { asNumber, bigLe, layout, le } from "../../support/layout.js";
import type { Command } from "./command.js";

/** CDW12 of the commands that name blocks. */
export const FORCE_UNIT_ACCESS = 0x40000000;
/** Write Zeroes, CDW12. */
export const WRITE_ZEROES_DEALLOCATE = 0x2000000;
/** Dataset Management, CDW11. The zero-based count of ranges is in CDW10 bits 7:0. */
export const DATASET_DEALLOCATE = 0x4;
export const MAX_DATASET_RANGES = 256;

export const datasetRange = layout(16, { blocks: le(4, 4), lba: asNumber(bigLe(8)) });

/** Copy's source range, format 0. The zero-based count of ranges is in CDW12 bits 7:0, the format in bits 11:8. */
export const copyRange = layout(32, { lba: asNumber(bigLe(8)), blocks0Based: le(16, 2) });

/** SLBA, or Copy's SDLBA. */
export function startingLba({ cdw10, cdw11 }: Command): number {
  return cdw11 === 0 ? cdw10 : cdw11 * 2 ** 32 + cdw10;
}

export function blockCount({ cdw12 }: Command): number {
  return (cdw12 & 0xffff) + 1;
}

/** The command dwords that name these blocks. */
export function blockDwords(lba: number, blocks: number): { cdw10: number; cdw11: number; cdw12: number } {
  return { cdw10: lba % 2 ** 32, cdw11: Math.floor(lba / 2 ** 32), cdw12: blocks - 1 };
}
