// Which unflushed blocks the next power loss takes. It follows from the seed and the block's address alone, so a run
// repeats whatever order the host's commands come in.
import { createHash } from "node:crypto";
import type { Stretch } from "../../files/folder.js";

/** A deallocation may span terabytes, so one of more blocks than this shares its fate in this many stripes. */
const MAX_STRIPES = 256;

export type IsLost = (lba: number) => boolean;

/** `occasion` tells apart the namespaces and power losses under one seed. */
export function losingShare(share: number, occasion: string): IsLost {
  const salt = createHash("sha256").update(occasion).digest().readUInt32LE();
  return (lba) => mix(mix(salt ^ (lba / 2 ** 32)) ^ lba) < share * 2 ** 32;
}

/** Spreads each bit over the whole dword. */
function mix(value: number): number {
  let mixed = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return (mixed ^ (mixed >>> 16)) >>> 0;
}

/** Cuts a stretch into its longest parts of one fate. */
export function splitByFate(whole: Stretch, blockSize: number, isLost: IsLost): { lost: Stretch[]; kept: Stretch[] } {
  const stripe = blockSize * Math.ceil((whole.end - whole.start) / blockSize / MAX_STRIPES);
  const lost: Stretch[] = [];
  const kept: Stretch[] = [];
  for (let start = whole.start; start < whole.end; start += stripe) {
    const parts = isLost(start / blockSize) ? lost : kept;
    const earlier = parts.at(-1)?.end === start ? parts.pop() : undefined;
    parts.push({ start: earlier?.start ?? start, end: Math.min(start + stripe, whole.end) });
  }
  return { lost, kept };
}
