// Which Locking object controls which blocks and keys. Objects go by their numbers, and 0 is the Global Range.
import type { Profile } from "../../profile/schema.js";
import type { NamespaceGeometry } from "../../siis/interface.js";
import { type MediaKey, newMediaKey, type Random } from "../keys/media-key.js";
import type { LockingMode } from "../report.js";
import { type Range, type Reset, rangeOf, type TcgState, withLocking } from "../state.js";

export const GLOBAL = 0;

// CNL 1.9
export const isReadLocked = (range: Range): boolean => range.readLockEnabled && range.readLocked;
export const isWriteLocked = (range: Range): boolean => range.writeLockEnabled && range.writeLocked;
export const isLocked = (range: Range): boolean => isReadLocked(range) || isWriteLocked(range);
export const isFullyLocked = (range: Range): boolean => isReadLocked(range) && isWriteLocked(range);
export const isAssigned = (range: Range): boolean => range.namespaceId !== 0;
export const isPlaced = ({ start, length }: Pick<Range, "start" | "length">): boolean => start !== 0 || length !== 0;

/** Whether an object takes a key of its own (CNL 4.2.1.7; application note 3.9). */
export function needsKey(range: Range): boolean {
  return isAssigned(range) ? !range.namespaceGlobal : range.length > 0;
}

export function rangesOf({ locking }: TcgState): readonly Range[] {
  return locking?.ranges ?? [];
}

export function nsidsOf({ namespaceKeys }: TcgState): number[] {
  return Object.keys(namespaceKeys).map(Number);
}

interface NamespaceObjects {
  /** The object that takes every block that no other does. */
  readonly whole: number;
  /** The objects with blocks and keys of their own, by rising start. */
  readonly parts: readonly number[];
}

const ONLY_GLOBAL: NamespaceObjects = { whole: GLOBAL, parts: [] };
const groupings = new WeakMap<readonly Range[], ReadonlyMap<number, NamespaceObjects>>();

/** By NamespaceID, once for each version of the table, so that asking for every namespace costs one pass. */
function grouped(ranges: readonly Range[]): ReadonlyMap<number, NamespaceObjects> {
  const known = groupings.get(ranges);
  if (known) return known;
  const groups = new Map<number, { whole: number; parts: number[] }>();
  for (const [index, range] of [...ranges.entries()].sort(([, a], [, b]) => a.start - b.start)) {
    const group = groups.get(range.namespaceId) ?? { whole: GLOBAL, parts: [] };
    if (range.namespaceGlobal) group.whole = index;
    else if (needsKey(range)) group.parts.push(index);
    groups.set(range.namespaceId, group);
  }
  groupings.set(ranges, groups);
  return groups;
}

/** Ranges that Set placed have no NamespaceID, and exist only while there is one namespace (CNL 2.1). */
export function objectsOf({ locking }: TcgState, nsid: number): NamespaceObjects {
  const groups = locking && grouped(locking.ranges);
  return groups?.get(nsid) ?? groups?.get(0) ?? ONLY_GLOBAL;
}

/** Whether Set has given an unassigned object a start or a length. */
export function hasUnassignedPlacement(state: TcgState): boolean {
  return rangesOf(state).some((range) => !isAssigned(range) && isPlaced(range));
}

/** The mode that Set leads to. A start without a length takes no block, and so does not count (note 3.9). */
export function isSingleNamespaceMode(state: TcgState): boolean {
  return rangesOf(state).some((range) => !isAssigned(range) && range.length > 0);
}

/** Application note 3.9 */
export function modeOf(state: TcgState): LockingMode | null {
  if (nsidsOf(state).length === 0) return null;
  if (rangesOf(state).some(isAssigned)) return "Multiple LO / Multiple NS";
  return isSingleNamespaceMode(state) ? "Multiple LO / Single NS" : "Global LO / Multiple NS";
}

/** The keys in use. */
export function keysOf(state: TcgState): MediaKey[] {
  const ofRanges = rangesOf(state).filter(needsKey);
  return [...Object.values(state.namespaceKeys), ...ofRanges.flatMap(({ key }) => key ?? [])];
}

/**
 * A range that is emptied holds on to its key until the commit. If the same transaction gives it blocks again, those
 * that it had before have never changed hands, and keep their data (Core 5.7.3.5).
 */
export function withoutIdleKeys(state: TcgState): TcgState {
  const isIdle = (range: Range): boolean => range.key !== undefined && !needsKey(range);
  if (!rangesOf(state).some(isIdle)) return state;
  const ranges = rangesOf(state).map((range) => (isIdle(range) ? { ...range, key: undefined } : range));
  return withLocking(state, { ranges });
}

/** CNL 4.2.1.7 */
export function unusedKeys(state: TcgState, { opal }: Profile): number {
  return opal.keys - keysOf(state).length;
}

interface KeyPlace {
  readonly nsid: number;
  /** The object that controls the key. */
  readonly index: number;
}

/** Passes every key through `edit`. */
export function withKeys(state: TcgState, edit: (key: MediaKey, place: KeyPlace) => MediaKey): TcgState {
  const namespaceKeys = Object.entries(state.namespaceKeys).map(([name, key]) => {
    const nsid = Number(name);
    return [name, edit(key, { nsid, index: objectsOf(state, nsid).whole })];
  });
  const [only = 0] = nsidsOf(state);
  const ranges = rangesOf(state).map((range, index) => {
    const key = range.key && edit(range.key, { nsid: range.namespaceId || only, index });
    return key === range.key ? range : { ...range, key };
  });
  return {
    ...(state.locking ? withLocking(state, { ranges }) : state),
    namespaceKeys: Object.fromEntries(namespaceKeys),
  };
}

/** Visits every key. */
export function forEachKey(state: TcgState, visit: (key: MediaKey, place: KeyPlace) => void): void {
  withKeys(state, (key, place) => {
    visit(key, place);
    return key;
  });
}

/** A cryptographic erase of the blocks under the chosen keys. */
export function withNewKeys(state: TcgState, random: Random, chosen: (place: KeyPlace) => boolean): TcgState {
  return withKeys(state, (key, place) => (chosen(place) ? newMediaKey(random) : key));
}

interface Span {
  readonly start: number;
  readonly end: number;
  readonly index: number;
  readonly key: MediaKey | undefined;
}

/** A namespace from its first block to its last. A Format may have left a range wholly or partly beyond the end. */
export function spansOf(state: TcgState, { nsid, blocks }: NamespaceGeometry): Span[] {
  const { whole, parts } = objectsOf(state, nsid);
  const spans: Span[] = [];
  const extendTo = (limit: number, index: number, key: MediaKey | undefined): void => {
    const start = spans.at(-1)?.end ?? 0;
    const end = Math.min(limit, blocks);
    if (start < end) spans.push({ start, end, index, key });
  };
  for (const index of parts) {
    const { start, length, key } = rangeOf(state, index);
    if (length === 0) continue;
    extendTo(start, whole, state.namespaceKeys[nsid]);
    extendTo(start + length, index, key);
  }
  extendTo(blocks, whole, state.namespaceKeys[nsid]);
  return spans;
}

/** Core 5.7.2.2.10 and 5.7.2.5.4. Gives the same state if the reset changes nothing. */
export function afterReset(state: TcgState, reset: Reset, { opal }: Profile): TcgState {
  if (!state.locking) return state;
  const { ranges, mbr } = state.locking;
  // Core 5.7.3.1.2 leaves a lock that is not enabled as it was, and 5.7.2.2.10 makes no such exception.
  const locked = ranges.map((range) => {
    if (!range.lockOnReset.includes(reset)) return range;
    const readLocked = range.readLocked || range.readLockEnabled || opal.resetSetsDisabledLocks;
    const writeLocked = range.writeLocked || range.writeLockEnabled || opal.resetSetsDisabledLocks;
    const isSame = readLocked === range.readLocked && writeLocked === range.writeLocked;
    return isSame ? range : { ...range, readLocked, writeLocked };
  });
  const shadows = mbr.done && mbr.doneOnReset.includes(reset);
  if (!shadows && locked.every((range, index) => range === ranges[index])) return state;
  return withLocking(state, { ranges: locked, mbr: shadows ? { ...mbr, done: false } : mbr });
}

export function singleUserRanges({ locking }: TcgState): readonly number[] {
  if (!locking) return [];
  return locking.setup.singleUser === "all" ? [...locking.ranges.keys()] : locking.setup.singleUser;
}
