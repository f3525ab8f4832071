import type { Secret } from "../support/secret.js";

/** What a read gets: decrypted media, the shadow MBR, zeros or a refusal (Core 2.01 Table 230). */
type ReadOutcome = "media" | "shadow" | "zeros" | "refused";

export interface Extent {
  readonly start: number;
  /** The first LBA after the extent. */
  readonly end: number;
  readonly read: ReadOutcome;
  readonly writable: boolean;
  /** 64 bytes for AES-256-XTS, present if `read` is "media" or `writable` is true. One object for as long as a key lives. */
  readonly key: Secret | undefined;
  /** The Locking object's name, for the reason that a refusal gives. */
  readonly owner: string;
}

/** An immutable picture of one namespace's locks and keys: all that the data path knows of TCG. */
export interface LockView {
  /** Sorted and gapless, from LBA 0 to the namespace's end. */
  readonly extents: readonly Extent[];
  /** Level 0's Range Crossing: no read or write may span two extents. */
  readonly crossingRefused?: boolean;
  readShadow(offset: number, length: number): Promise<Buffer>;
}

/** The index of the extent that holds `lba`, which lies inside the namespace. */
export function extentIndex({ extents }: LockView, lba: number): number {
  let low = 0;
  let high = extents.length - 1;
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((extents[middle] as Extent).end <= lba) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Why these blocks may not be read, if so. A read may not mix outcomes (Core 2.01 Table 230). */
export function readRefusal(view: LockView, lba: number, blocks: number): string | undefined {
  let index = extentIndex(view, lba);
  const first = view.extents[index];
  for (let extent = first; extent && extent.start < lba + blocks; extent = view.extents[++index]) {
    if (extent.read === "refused") return `${extent.owner} is read-locked`;
    if (extent.read !== first?.read) return "the read crosses the end of the shadow MBR or of a read-locked range";
  }
  return undefined;
}

/** Why blocks that no lock bars are still an invalid parameter of one read or write, if so (Opal 4.3.7). */
export function crossingRefusal(view: LockView, lba: number, blocks: number): string | undefined {
  if (!view.crossingRefused) return undefined;
  const index = extentIndex(view, lba);
  const next = view.extents[index + 1];
  if (!next || next.start >= lba + blocks) return undefined;
  return `the blocks cross from ${view.extents[index]?.owner} into ${next.owner}, and Range Crossing is 1 (Opal 4.3.7)`;
}

/** Why these blocks may not be changed, if so (Core 2.01 Table 231). */
export function writeRefusal(view: LockView, lba: number, blocks: number): string | undefined {
  let index = extentIndex(view, lba);
  for (let extent = view.extents[index]; extent && extent.start < lba + blocks; extent = view.extents[++index]) {
    if (extent.writable) continue;
    return extent.read === "shadow" ? "the shadow MBR covers these blocks" : `${extent.owner} is write-locked`;
  }
  return undefined;
}
