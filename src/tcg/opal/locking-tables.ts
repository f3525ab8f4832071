// The Locking Template's tables (Opal 4.3.5), and GenKey.
import { asBoolean, asInteger, asList, given } from "../engine/arguments.js";
import type { Catalog, Cells, Invocation, MethodRow } from "../engine/catalog.js";
import { checkParameter, MethodError } from "../error.js";
import { newMediaKey } from "../keys/media-key.js";
import { type Bounds, checkFits, checkNoOverlap, geometryOf } from "../locking/placement.js";
import { isAssigned, isPlaced, needsKey, rangesOf, unusedKeys, withNewKeys } from "../locking/ranges.js";
import { Column, EncryptSupport, KeyMode } from "../spec/columns.js";
import type { Value } from "../spec/tokens.js";
import { descriptorOf, type Uid, type UidFamily } from "../spec/uid.js";
import { lockingRange, OnlyRow, rangeKey, Table } from "../spec/uids.js";
import { lockingOf, RESET_TYPES, type Reset, rangeOf, withLocking, withRange } from "../state.js";
import { asCommonName, nameCell } from "./authorities.js";
import { MBR_FILE } from "./life-cycle.js";

/** The protect_types value for a key that is hidden behind authentication data (Core 5.1.3.64). */
const AUTHENTICATION_DATA_REQUIRED = 1;

/** The number of every Locking object, the Global Range's first. */
export function rangeNumbers({ profile }: Catalog): number[] {
  return Array.from({ length: profile.opal.ranges + 1 }, (_, index) => index);
}

/** For an object that access control has already found. */
export function numberIn(family: UidFamily, object: Uid): number {
  return family.indexOf(object) as number;
}

function asResets(value: Value, name: string): Reset[] {
  const listed = asList(value, name);
  const resets = RESET_TYPES.filter((reset) => listed.includes(reset));
  checkParameter(resets.length === listed.length, `${name} takes a set of the resets 0, 1 and 3 (Opal 4.3.5.2.2)`);
  return resets;
}

export function checkKeyUnused({ state, profile }: Invocation, clause: string): void {
  if (unusedKeys(state, profile) === 0) throw new MethodError("FAIL", `no key is unused (${clause})`);
}

function checkPlace({ state, profile, namespaces }: Invocation, index: number, bounds: Bounds): void {
  const range = rangeOf(state, index);
  checkParameter(!range.namespaceGlobal, "a Namespace Global Range object has no start or length (CNL 3.2.2.1.2)");
  const namespace = isAssigned(range) ? namespaces.find(({ nsid }) => nsid === range.namespaceId) : namespaces[0];
  const mayPlace = isAssigned(range) || (namespaces.length === 1 && !rangesOf(state).some(isAssigned));
  checkParameter(
    namespace !== undefined && mayPlace,
    "an unassigned range can be placed only on a drive with one namespace and no assigned object (CNL 2.1)",
  );
  checkFits(profile, namespace, bounds);
  checkNoOverlap(state, namespace.nsid, bounds, isAssigned(range) ? "CNL 3.1.2.1" : "Core 5.7.3.3", index);
}

function move(call: Invocation, index: number, bounds: Bounds): void {
  const range = rangeOf(call.state, index);
  if (bounds.start === range.start && bounds.length === range.length) return;
  if (isPlaced(bounds)) checkPlace(call, index, bounds);
  const keyed = needsKey({ ...range, ...bounds });
  if (keyed && !needsKey(range)) checkKeyUnused(call, "CNL 4.2.1.7");
  call.state = withRange(call.state, index, {
    ...bounds,
    key: range.key ?? (keyed ? newMediaKey(call.random) : undefined),
  });
}

function setRange(call: Invocation, cells: Cells<"Locking", Value>): void {
  const index = numberIn(lockingRange, call.object);
  const range = rangeOf(call.state, index);
  call.state = withRange(call.state, index, {
    commonName: given(cells, "CommonName", asCommonName) ?? range.commonName,
    readLockEnabled: given(cells, "ReadLockEnabled", asBoolean) ?? range.readLockEnabled,
    writeLockEnabled: given(cells, "WriteLockEnabled", asBoolean) ?? range.writeLockEnabled,
    readLocked: given(cells, "ReadLocked", asBoolean) ?? range.readLocked,
    writeLocked: given(cells, "WriteLocked", asBoolean) ?? range.writeLocked,
    lockOnReset: given(cells, "LockOnReset", asResets) ?? range.lockOnReset,
  });
  move(call, index, {
    start: given(cells, "RangeStart", asInteger) ?? range.start,
    length: given(cells, "RangeLength", asInteger) ?? range.length,
  });
}

/** The Global Range's key object stands for the key of every namespace behind it (CNL 2.5). */
export function replaceKeysOf(call: Invocation, range: number): void {
  call.state = withNewKeys(call.state, call.random, ({ index }) => index === range);
}

export const genKey: MethodRow = {
  changes: "tables",
  run(call) {
    replaceKeysOf(call, numberIn(rangeKey, call.object));
  },
};

export function addLockingTables(sp: Catalog): void {
  sp.fixedTable("SecretProtect", {
    [OnlyRow.SecretProtect]: {
      Table: descriptorOf(Table.K_AES_256),
      ColumnNumber: Column.K_AES_256.Key,
      ProtectMechanisms: [AUTHENTICATION_DATA_REQUIRED],
    },
  });

  sp.table("LockingInfo", {
    lastColumn: "LowestAlignedLBA",
    rows: () => [OnlyRow.LockingInfo],
    read({ profile, namespaces }) {
      const geometry = geometryOf(profile, namespaces[0]);
      return {
        EncryptSupport: EncryptSupport.MediaEncryption,
        MaxRanges: profile.opal.ranges,
        MaxReEncryptions: 0,
        AlignmentRequired: geometry.align,
        LogicalBlockSize: geometry.logicalBlockSize,
        AlignmentGranularity: geometry.alignmentGranularity,
        LowestAlignedLBA: geometry.lowestAlignedLba,
      };
    },
  });

  sp.table("Locking", {
    lastColumn: "GeneralStatus",
    rows: () => rangeNumbers(sp).map((index) => lockingRange(index)),
    read({ state }, row) {
      const index = numberIn(lockingRange, row);
      const range = rangeOf(state, index);
      return {
        Name: nameCell(row),
        CommonName: Buffer.from(range.commonName, "base64"),
        RangeStart: range.start,
        RangeLength: range.length,
        ReadLockEnabled: range.readLockEnabled,
        WriteLockEnabled: range.writeLockEnabled,
        ReadLocked: range.readLocked,
        WriteLocked: range.writeLocked,
        LockOnReset: range.lockOnReset,
        ActiveKey: rangeKey(index),
      };
    },
    write: setRange,
  });

  sp.table("MBRControl", {
    rows: () => [OnlyRow.MBRControl],
    read({ state }) {
      const { enabled, done, doneOnReset } = lockingOf(state).mbr;
      return { Enable: enabled, Done: done, DoneOnReset: doneOnReset };
    },
    write(call, cells) {
      const now = lockingOf(call.state).mbr;
      const mbr = {
        enabled: given(cells, "Enable", asBoolean) ?? now.enabled,
        done: given(cells, "Done", asBoolean) ?? now.done,
        doneOnReset: given(cells, "DoneOnReset", asResets) ?? now.doneOnReset,
      };
      call.state = withLocking(call.state, { mbr });
    },
  });

  const { mbrSize, mbrGranularity } = sp.profile.opal;
  sp.byteTables.set(Table.MBR, { file: MBR_FILE, size: mbrSize, granularity: mbrGranularity });

  sp.table("K_AES_256", {
    rows: () => rangeNumbers(sp).map((index) => rangeKey(index)),
    read: (_scene, row) => ({ Name: nameCell(row), Mode: KeyMode.Xts }),
  });
}
