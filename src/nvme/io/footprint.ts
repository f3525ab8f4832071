import type { BlockRange, Footprint } from "../block-range.js";
import type { IoCommand } from "../command-row.js";
import type { Request } from "../ports.js";
import { blockCount, startingLba } from "../spec/io.js";

export const NO_BLOCKS: Footprint = { reads: [], writes: [] };

/** The blocks that SLBA and NLB name. */
export function namedRange({ command }: Request): BlockRange {
  return { lba: startingLba(command), blocks: blockCount(command) };
}

export function listedBlocks(row: IoCommand, request: Request): Footprint {
  return row.list ? row.list(request) : NO_BLOCKS;
}

/** All the blocks that a command touches, however it names them. */
export function footprintOf({ access }: IoCommand, request: Request, listed: Footprint): Footprint {
  if (!access) return listed;
  return { ...NO_BLOCKS, [access === "read" ? "reads" : "writes"]: [namedRange(request)] };
}
