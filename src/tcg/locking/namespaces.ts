// The TPer's say in Namespace Management, Format NVM and Sanitize. Each gives the next state, or refuses.
import type { Profile } from "../../profile/schema.js";
import { SiisError } from "../../siis/interface.js";
import { newMediaKey, type Random } from "../keys/media-key.js";
import { rangeName } from "../spec/names.js";
import { rangeOf, type TcgState } from "../state.js";
import {
  GLOBAL,
  isLocked,
  isSingleNamespaceMode,
  isWriteLocked,
  objectsOf,
  unusedKeys,
  withNewKeys,
} from "./ranges.js";

function denyIf(refused: boolean, reason: string): void {
  if (refused) throw new SiisError("operation-denied", reason);
}

function checkManageable(state: TcgState): void {
  denyIf(isLocked(rangeOf(state, GLOBAL)), "the Global Range is locked (CNL 2.3)");
  denyIf(isSingleNamespaceMode(state), "ranges placed by Set need exactly one namespace (CNL 2.1)");
}

export function afterCreate(state: TcgState, nsid: number, profile: Profile, random: Random): TcgState {
  checkManageable(state);
  denyIf(unusedKeys(state, profile) === 0, "no key is unused (CNL 2.3)");
  return { ...state, namespaceKeys: { ...state.namespaceKeys, [nsid]: newMediaKey(random) } };
}

export function afterDelete(state: TcgState, nsids: readonly number[]): TcgState {
  checkManageable(state);
  const namespaceKeys = { ...state.namespaceKeys };
  for (const nsid of nsids) {
    const { whole } = objectsOf(state, nsid);
    denyIf(whole !== GLOBAL, `namespace ${nsid} is assigned to ${rangeName(whole)} (CNL 2.3)`);
    delete namespaceKeys[nsid];
  }
  return { ...state, namespaceKeys };
}

export function afterFormat(state: TcgState, nsids: readonly number[], cryptoErase: boolean, random: Random): TcgState {
  for (const nsid of nsids) {
    const { whole, parts } = objectsOf(state, nsid);
    const locked = [whole, ...parts].find((index) => isWriteLocked(rangeOf(state, index)));
    if (locked !== undefined) {
      throw new SiisError("invalid-security-state", `${rangeName(locked)} is write-locked (CNL 2.4)`);
    }
  }
  const formatted = new Set(nsids);
  return cryptoErase ? withNewKeys(state, random, ({ nsid }) => formatted.has(nsid)) : state;
}

/** Exit Failure Mode touches no block and no key, and does not come here. */
export function afterSanitize(state: TcgState, cryptoErase: boolean, random: Random): TcgState {
  if (state.locking) throw new SiisError("data-protection", "the Locking SP is active; revert it first (SIIS)");
  return cryptoErase ? withNewKeys(state, random, () => true) : state;
}
