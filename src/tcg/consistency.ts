// What the schema cannot say: a saved state must be one that methods could have reached on this drive.
import type { Profile } from "../profile/schema.js";
import type { NamespaceGeometry } from "../siis/interface.js";
import { DamagedStateError } from "../store/store.js";
import { expressionFault } from "./engine/access.js";
import type { Catalog } from "./engine/catalog.js";
import { mechanismsOf } from "./features/data-removal.js";
import {
  forEachKey,
  GLOBAL,
  hasUnassignedPlacement,
  isAssigned,
  isPlaced,
  isSingleNamespaceMode,
  keysOf,
  needsKey,
  nsidsOf,
  objectsOf,
  rangesOf,
  unusedKeys,
} from "./locking/ranges.js";
import type { Model } from "./model.js";
import { holdersIn, isKeptFor } from "./sealing.js";
import type { Uid } from "./spec/uid.js";
import { Method } from "./spec/uids.js";
import { type LockingState, rangeOf, type TcgState } from "./state.js";

function demand(holds: boolean, place: string): void {
  if (!holds) throw new DamagedStateError(`tcg.${place} does not fit the rest`);
}

function checkSetup({ setup, ranges, mbr }: LockingState, { opal }: Profile): void {
  const { singleUser, dataStoreSizes } = setup;
  demand(opal.ssc.length > 0 && (opal.shadowMbr || !mbr.enabled), "locking");
  demand(ranges.length === opal.ranges + 1, "locking.ranges");
  const inOrder = (range: number, at: number, all: number[]): boolean =>
    range > (all[at - 1] ?? -1) && range <= opal.ranges;
  demand(opal.singleUserMode || singleUser.length === 0, "locking.setup.singleUser");
  demand(singleUser === "all" || singleUser.every(inOrder), "locking.setup.singleUser");
  const total = dataStoreSizes.reduce((sum, size) => sum + size);
  demand(dataStoreSizes.length <= opal.dataStoreTables && total <= opal.dataStoreSize, "locking.setup.dataStoreSizes");
}

function checkRanges(state: TcgState, { opal }: Profile): void {
  for (const [index, range] of rangesOf(state).entries()) {
    const place = `locking.ranges[${index}]`;
    const { whole } = objectsOf(state, range.namespaceId);
    demand(needsKey(range) === (range.key !== undefined), place);
    demand(!isPlaced(range) || (index !== GLOBAL && !range.namespaceGlobal), place);
    demand(range.namespaceGlobal === (isAssigned(range) && whole === index), place);
    if (isAssigned(range)) demand(opal.namespaceLocking && whole !== GLOBAL && index !== GLOBAL, place);
    if (isAssigned(range)) demand(range.namespaceId in state.namespaceKeys, place);
  }
  const nsids = nsidsOf(state);
  demand(!hasUnassignedPlacement(state) || !rangesOf(state).some(isAssigned), "locking.ranges");
  demand(!isSingleNamespaceMode(state) || nsids.length === 1, "locking.ranges");
  for (const nsid of nsids) {
    let end = 0;
    for (const index of objectsOf(state, nsid).parts) {
      const { start, length } = rangeOf(state, index);
      if (length === 0) continue;
      demand(start >= end, `locking.ranges[${index}]`);
      end = start + length;
    }
  }
}

function checkAces({ aces }: LockingState, sp: Catalog): void {
  for (const [ace, expression] of Object.entries(aces)) {
    demand(sp.acl(ace as Uid, Method.Set) !== undefined && sp.aces.has(ace as Uid), "locking.aces");
    demand(expressionFault(sp, expression) === undefined, "locking.aces");
  }
}

export function checkConsistent(state: TcgState, model: Model): void {
  const { profile } = model;
  const sps = [model.adminSp];
  if (state.locking) {
    checkSetup(state.locking, profile);
    checkRanges(state, profile);
    const sp = model.lockingSp(state.locking.setup);
    checkAces(state.locking, sp);
    sps.push(sp);
  }
  demand(state.locking !== null || !profile.opal.activeFromFactory, "locking");
  demand(state.labelSid === undefined || profile.opal.initialSidPin === "label", "labelSid");
  const isKnown = (uid: string): boolean => sps.some(({ authorities }) => authorities.has(uid as Uid));
  demand(Object.keys(state.authorities).every(isKnown), "authorities");
  const { removalMechanism } = state;
  demand(removalMechanism === undefined || mechanismsOf(profile).includes(removalMechanism), "removalMechanism");
  const keys = keysOf(state);
  demand(unusedKeys(state, profile) >= 0 && new Set(keys.map(({ id }) => id)).size === keys.length, "namespaceKeys");
  const holdersOf = holdersIn(model, state);
  forEachKey(state, (key, { index }) => demand(isKeptFor(key, holdersOf(index)), `locking.ranges[${index}]'s key`));
}

export function checkKeyForEach(state: TcgState, namespaces: readonly NamespaceGeometry[]): void {
  demand(nsidsOf(state).join() === namespaces.map(({ nsid }) => nsid).join(), "namespaceKeys");
}
