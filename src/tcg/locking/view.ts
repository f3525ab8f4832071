// What reads and writes get (Core Tables 230 and 231; CNL 2.5).
import type { Profile } from "../../profile/schema.js";
import type { NamespaceGeometry } from "../../siis/interface.js";
import type { Extent } from "../../siis/lock-view.js";
import type { Keyring } from "../keys/keyring.js";
import { rangeName } from "../spec/names.js";
import { rangeOf, type TcgState } from "../state.js";
import { isFullyLocked, isReadLocked, isWriteLocked, spansOf } from "./ranges.js";

export function extentsOf(
  state: TcgState,
  namespace: NamespaceGeometry,
  keyring: Keyring,
  { opal }: Profile,
): Extent[] {
  const mbr = state.locking?.mbr;
  const shadowEnd = mbr?.enabled && !mbr.done ? Math.min(namespace.blocks, opal.mbrSize / namespace.blockSize) : 0;
  const extents: Extent[] = [];
  if (shadowEnd > 0) {
    extents.push({ start: 0, end: shadowEnd, read: "shadow", writable: false, key: undefined, owner: "MBR" });
  }
  for (const span of spansOf(state, namespace)) {
    if (span.end <= shadowEnd) continue;
    const range = rangeOf(state, span.index);
    const key = span.key && !isFullyLocked(range) ? keyring.open(span.key) : undefined;
    const whenLocked = shadowEnd > 0 ? opal.lockedBeyondShadow : "refused";
    extents.push({
      start: Math.max(span.start, shadowEnd),
      end: span.end,
      read: key && !isReadLocked(range) ? "media" : whenLocked,
      writable: key !== undefined && !isWriteLocked(range),
      key,
      owner: rangeName(span.index),
    });
  }
  return extents;
}
