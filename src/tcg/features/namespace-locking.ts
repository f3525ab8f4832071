// Configurable Namespace Locking 1.00. Its rules for NVMe commands hold on any drive, and are in locking/namespaces.ts.
import type { Profile } from "../../profile/schema.js";
import { type NamespaceGeometry, SiisError } from "../../siis/interface.js";
import { asBoolean, asBytes, asInteger, asUid, given } from "../engine/arguments.js";
import type { Invocation, MethodRow, Scene } from "../engine/catalog.js";
import type { Feature } from "../engine/feature.js";
import { checkParameter, MethodError } from "../error.js";
import { newMediaKey } from "../keys/media-key.js";
import { chooseFreeObject } from "../locking/assign-order.js";
import { type Bounds, checkFits, checkNoOverlap, geometryOf } from "../locking/placement.js";
import {
  GLOBAL,
  hasUnassignedPlacement,
  isAssigned,
  isLocked,
  isPlaced,
  objectsOf,
  rangesOf,
  unusedKeys,
} from "../locking/ranges.js";
import { ADMINS } from "../opal/base.js";
import { personalizable } from "../opal/locking-sp.js";
import { checkKeyUnused, numberIn, rangeNumbers, replaceKeysOf } from "../opal/locking-tables.js";
import { Column, NSID_SIZE, nsidBytes } from "../spec/columns.js";
import { encodeLevel0, UNLIMITED_RANGES } from "../spec/level0.js";
import { rangeName } from "../spec/names.js";
import { Parameter } from "../spec/parameters.js";
import { ComId, Protocol } from "../spec/protocols.js";
import { Ace, lockingRange, Method, Table } from "../spec/uids.js";
import { FACTORY_RANGE, type Range, rangeOf, type TcgState, withRange } from "../state.js";

const ALL_NAMESPACES = 0xffffffff;

function maxRangesPerNamespace({ opal }: Profile): number {
  return opal.rangesPerNamespace === "unlimited" ? UNLIMITED_RANGES : opal.rangesPerNamespace;
}

function checkUnlocked(state: TcgState, index: number, clause: string): void {
  if (isLocked(rangeOf(state, index))) throw new MethodError("FAIL", `${rangeName(index)} is locked (${clause})`);
}

/** Assign's first parameter. */
export function namespaceOf({ args, namespaces }: Invocation): NamespaceGeometry {
  const bytes = asBytes(args.NamespaceID, "NamespaceID");
  checkParameter(bytes.length === NSID_SIZE, "NamespaceID is not four bytes (CNL 3.1.1.1)");
  const namespace = namespaces.find(({ nsid }) => nsid === bytes.readUInt32BE());
  checkParameter(namespace !== undefined, `namespace ${bytes.readUInt32BE()} is not allocated (CNL 3.1.1.1.3.3)`);
  return namespace;
}

/** The namespace's key passes to the object, and so its data stays. */
function wholeNamespace({ state }: Invocation, bounds: Bounds): Partial<Range> {
  checkUnlocked(state, GLOBAL, "CNL 3.1.1.1.3.1");
  checkParameter(!isPlaced(bounds), "a namespace's first Assign takes no range (CNL 3.1.1.1.3.1)");
  return { namespaceGlobal: true };
}

function partOfNamespace(call: Invocation, namespace: NamespaceGeometry, bounds: Bounds): Partial<Range> {
  const clause = "CNL 3.1.1.1.3.2";
  const most = maxRangesPerNamespace(call.profile);
  checkParameter(most > 0, `Range_C is 0, so only whole namespaces can be assigned (${clause})`);
  checkNoOverlap(call.state, namespace.nsid, bounds, clause);
  checkFits(call.profile, namespace, bounds);
  checkKeyUnused(call, clause);
  const { parts } = objectsOf(call.state, namespace.nsid);
  checkParameter(parts.length < most, `a namespace takes at most ${most} ranges (${clause})`);
  return bounds;
}

const assign: MethodRow = {
  required: ["NamespaceID"],
  optional: Parameter.Assign,
  changes: "tables",
  run(call) {
    const { state, args } = call;
    const namespace = namespaceOf(call);
    const bounds = {
      start: given(args, "RangeStart", asInteger) ?? 0,
      length: given(args, "RangeLength", asInteger) ?? 0,
    };
    checkParameter(!hasUnassignedPlacement(state), "Set has placed an unassigned range (CNL 3.1.1.1.3.4)");
    const isFirst = objectsOf(state, namespace.nsid).whole === GLOBAL;
    const columns = isFirst ? wholeNamespace(call, bounds) : partOfNamespace(call, namespace, bounds);
    const index = chooseFreeObject(state, call.profile);
    if (index === undefined)
      throw new MethodError("INSUFFICIENT_ROWS", "every Locking object is assigned (CNL 3.1.1.1.3.5)");
    const key = rangeOf(state, index).key ?? (isFirst ? undefined : newMediaKey(call.random));
    call.state = withRange(state, index, { ...columns, namespaceId: namespace.nsid, key });
    return [lockingRange(index), isFirst];
  },
};

/** Deassign's first parameter. */
export function deassignedBy({ args, before }: Invocation): number {
  const index = lockingRange.indexOf(asUid(args.UID, "UID"));
  const assigned = index !== undefined && isAssigned(rangeOf(before, index));
  checkParameter(assigned, "the UID is no assigned Locking object (CNL 3.1.1.2.2)");
  return index;
}

const deassign: MethodRow = {
  required: ["UID"],
  optional: Parameter.Deassign,
  changes: "tables",
  run(call) {
    const clause = "CNL 3.1.1.2.2";
    const index = deassignedBy(call);
    const keepKey = given(call.args, "KeepNamespaceGlobalRangeKey", asBoolean) ?? false;
    const { namespaceId, namespaceGlobal } = rangeOf(call.state, index);
    if (namespaceGlobal) {
      const { parts } = objectsOf(call.state, namespaceId);
      checkParameter(parts.length === 0, `namespace ${namespaceId} still has other ranges (${clause})`);
      checkUnlocked(call.state, GLOBAL, clause);
    } else {
      checkParameter(!keepKey, `only a Namespace Global Range object's key can be kept (${clause})`);
    }
    checkUnlocked(call.state, index, clause);
    if (!keepKey) replaceKeysOf(call, index);
    call.state = withRange(call.state, index, { ...FACTORY_RANGE, key: undefined });
  },
};

function checkSet({ object, before }: Invocation): void {
  const index = lockingRange.indexOf(object);
  if (index === undefined || index === GLOBAL || isAssigned(rangeOf(before, index))) return;
  const reason = `${rangeName(index)} is unassigned while another object is assigned (CNL 3.1.2.1.1)`;
  checkParameter(!rangesOf(before).some(isAssigned), reason);
}

/** CNL 4.2.2.3 */
function namespaceLevel0({ profile, namespaces }: Scene, nsid: number): Buffer {
  if (nsid === ALL_NAMESPACES) return encodeLevel0({});
  const namespace = namespaces.find((one) => one.nsid === nsid);
  if (!namespace) throw new SiisError("invalid-parameter", `namespace ${nsid} is not allocated (CNL 4.2.2.3)`);
  // The descriptor is optional (CNL 4.2.2.5).
  if (profile.opal.namespaceLevel0 === "empty") return encodeLevel0({});
  return encodeLevel0({ namespaceGeometry: geometryOf(profile, namespace) });
}

/** What is sent is discarded (CNL 4.2.2.2). */
export const namespaceDiscovery: Feature = {
  endpoint: { protocol: Protocol.Tcg, comId: ComId.NamespaceLevel0, send() {}, receive: namespaceLevel0 },
};

export const namespaceLocking: Feature = {
  // CNL 4.2.1
  level0: ({ profile, state }) => ({
    namespaceLocking: {
      rangeCapable: maxRangesPerNamespace(profile) > 0,
      rangePresent: rangesOf(state).some((range) => isAssigned(range) && !range.namespaceGlobal),
      maxKeys: profile.opal.keys,
      unusedKeys: unusedKeys(state, profile),
      maxRangesPerNamespace: maxRangesPerNamespace(profile),
    },
  }),

  // CNL 3.2.2 and 4.4.1.1
  lockingSp(sp) {
    sp.widen("Locking", ({ state }, row) => {
      const index = numberIn(lockingRange, row);
      const { namespaceId, namespaceGlobal } = rangeOf(state, index);
      return { NamespaceID: nsidBytes(namespaceId), NamespaceGlobalRange: index === GLOBAL || namespaceGlobal };
    });
    const { NamespaceID, NamespaceGlobalRange } = Column.Locking;
    personalizable(sp, Ace.Locking_Namespace_IdtoGlbRng, ADMINS, [NamespaceID, NamespaceGlobalRange]);
    personalizable(sp, Ace.Assign, ADMINS);
    personalizable(sp, Ace.Deassign, ADMINS);
    for (const range of rangeNumbers(sp))
      sp.alsoAllow(lockingRange(range), Method.Get, Ace.Locking_Namespace_IdtoGlbRng);
    sp.allow(Table.Locking, Method.Assign, Ace.Assign);
    sp.allow(Table.Locking, Method.Deassign, Ace.Deassign);
    sp.methods.set(Method.Assign, assign);
    sp.methods.set(Method.Deassign, deassign);
    sp.amend(Method.Set, { after: checkSet });
  },
};
