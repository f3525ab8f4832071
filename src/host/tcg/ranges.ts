// The Locking table, as ranges.
import { UserError } from "../../support/errors.js";
import { Column, NSID_SIZE, nsidBytes, RangePolicy, ResetType } from "../../tcg/spec/columns.js";
import { nameOf } from "../../tcg/spec/names.js";
import { Parameter } from "../../tcg/spec/parameters.js";
import { MethodStatus } from "../../tcg/spec/status.js";
import type { Value } from "../../tcg/spec/tokens.js";
import { type Uid, uidFrom } from "../../tcg/spec/uid.js";
import {
  Authority,
  lockingRange,
  MAX_RANGES,
  Method,
  NULL_UID,
  OnlyRow,
  rangeKey,
  Table,
} from "../../tcg/spec/uids.js";
import { choose } from "../choose.js";
import { ProtocolError } from "../errors.js";
import { TcgStatusError } from "./error.js";
import { type Numbered, namedValues, type Session } from "./session.js";
import type { ActivateOptions, Assignment, LockingRange, RangeSettings, ResetKind } from "./types.js";
import { asBoolean, asBytes, asInteger, asList, asUid } from "./values.js";

const RESET_TYPES: Readonly<Record<ResetKind, number>> = {
  power: ResetType.PowerCycle,
  hardware: ResetType.Hardware,
  "hot-plug": ResetType.HotPlug,
  programmatic: ResetType.Programmatic,
};

const RESET_KINDS = Object.keys(RESET_TYPES) as ResetKind[];

/** A range's Locking object, or its member of another family. */
export function rangeUid(range: number, family = lockingRange): Uid {
  if (Number.isInteger(range) && range >= 0 && range <= MAX_RANGES) return family(range);
  throw new UserError(`a range's number lies between 0 and ${MAX_RANGES}`);
}

/** Those that the session may read. */
export async function listRanges(session: Session): Promise<LockingRange[]> {
  const info = await session.get(OnlyRow.LockingInfo);
  const ranges: LockingRange[] = [];
  for (let range = 0; range <= lastRange(info); range++) {
    const row = await session.getIfAllowed(lockingRange(range));
    if (row.has(Column.Locking.RangeStart)) ranges.push(toRange(range, row, info));
  }
  return ranges;
}

/** A free Locking object that would shut its new namespace's data away. */
export interface GuardedRange {
  readonly range: number;
  readonly singleUser: string | null;
  readonly locked: boolean;
}

/** Assign may take any free object (CNL 3.1.1.1.3). One that the session cannot see may be free. */
export async function listGuardedFreeRanges(session: Session): Promise<GuardedRange[]> {
  const info = await session.get(OnlyRow.LockingInfo);
  const { NamespaceID, ReadLockEnabled, ReadLocked, WriteLockEnabled, WriteLocked } = Column.Locking;
  const guarded: GuardedRange[] = [];
  for (let range = 1; range <= lastRange(info); range++) {
    const row = await session.getIfAllowed(lockingRange(range));
    if (row.has(NamespaceID) && toNsid(row.get(NamespaceID)) !== 0) continue;
    const holds = (...columns: number[]): boolean => columns.every((column) => row.get(column) === 1);
    const locked = holds(ReadLockEnabled, ReadLocked) || holds(WriteLockEnabled, WriteLocked);
    const owner = ownerIn(info, range);
    if (locked || owner) guarded.push({ range, singleUser: owner ? nameOf(owner) : null, locked });
  }
  return guarded;
}

export async function readRange(session: Session, range: number): Promise<LockingRange> {
  const row = await session.get(rangeUid(range));
  // Get leaves out what it may not show, and succeeds (Core 5.3.4.2.2).
  if (!row.has(Column.Locking.RangeStart)) {
    throw new TcgStatusError(nameOf(rangeUid(range)), "Get", MethodStatus.NOT_AUTHORIZED);
  }
  return toRange(range, row, await session.get(OnlyRow.LockingInfo));
}

export async function setRange(session: Session, range: number, settings: Partial<RangeSettings>): Promise<void> {
  const { Locking } = Column;
  return session.set(rangeUid(range), {
    [Locking.RangeStart]: settings.start,
    [Locking.RangeLength]: settings.length,
    [Locking.ReadLockEnabled]: settings.readLockEnabled,
    [Locking.WriteLockEnabled]: settings.writeLockEnabled,
    [Locking.ReadLocked]: settings.readLocked,
    [Locking.WriteLocked]: settings.writeLocked,
    [Locking.LockOnReset]: settings.lockOnReset?.map((kind) => choose("lockOnReset", RESET_TYPES, kind)).sort(),
  });
}

export async function assign(session: Session, nsid: number, start?: number, length?: number): Promise<Assignment> {
  const bounds = namedValues({ [Parameter.Assign.RangeStart]: start, [Parameter.Assign.RangeLength]: length });
  const [uid, whole] = await session.call(Table.Locking, Method.Assign, [nsidBytes(nsid), ...bounds]);
  const range = lockingRange.indexOf(asUid(uid, "result of Assign"));
  if (range === undefined) throw new ProtocolError("the drive's result of Assign is no Locking object");
  return { range, namespaceGlobal: asBoolean(whole, "NamespaceGlobalRange") };
}

export async function deassign(session: Session, range: number, keepKey: boolean): Promise<void> {
  const keep = namedValues({ [Parameter.Deassign.KeepNamespaceGlobalRangeKey]: keepKey || undefined });
  await session.call(Table.Locking, Method.Deassign, [rangeUid(range), ...keep]);
}

export async function genKey(session: Session, range: number): Promise<void> {
  // An authority may have the right to replace a key, and none to ask which it is.
  const row = await session.getIfAllowed(rangeUid(range));
  const key = uidFrom(row.get(Column.Locking.ActiveKey)) ?? rangeKey(range);
  if (key === NULL_UID) throw new UserError("the range has no key to replace, since this drive does not encrypt");
  await session.call(key, Method.GenKey);
}

export async function erase(session: Session, range: number): Promise<void> {
  const uid = rangeUid(range);
  if (await ownerOf(session, range)) await session.call(uid, Method.Erase);
  else await genKey(session, range);
}

/** The user whose range it is in Single User Mode. */
export async function ownerOf(session: Session, range: number): Promise<Uid | undefined> {
  return ownerIn(await session.get(OnlyRow.LockingInfo), range);
}

/** The optional parameters that Activate and Reactivate share. */
export function activationParameters(method: "Activate" | "Reactivate", options: ActivateOptions): Numbered {
  const { singleUser, policy, dataStoreSizes } = options;
  const { SingleUserModeSelectionList, RangeStartLengthPolicy, DataStoreTableSizes } = Parameter[method];
  return {
    [SingleUserModeSelectionList]: singleUser === "all" ? Table.Locking : singleUser?.map((range) => rangeUid(range)),
    [RangeStartLengthPolicy]:
      policy && choose("policy", { user: RangePolicy.User, admins: RangePolicy.Admins }, policy),
    [DataStoreTableSizes]: dataStoreSizes,
  };
}

function lastRange(info: Map<number, Value>): number {
  return Math.min(MAX_RANGES, asInteger(info.get(Column.LockingInfo.MaxRanges), "MaxRanges"));
}

function toRange(range: number, row: Map<number, Value>, info: Map<number, Value>): LockingRange {
  const { Locking } = Column;
  const flag = (name: keyof typeof Locking): boolean => asBoolean(row.get(Locking[name]), name);
  const owner = ownerIn(info, range);
  const resets = asList(row.get(Locking.LockOnReset), "LockOnReset");
  return {
    range,
    namespaceId: row.has(Locking.NamespaceID) ? toNsid(row.get(Locking.NamespaceID)) : null,
    namespaceGlobal: row.has(Locking.NamespaceGlobalRange) ? flag("NamespaceGlobalRange") : null,
    start: asInteger(row.get(Locking.RangeStart), "RangeStart"),
    length: asInteger(row.get(Locking.RangeLength), "RangeLength"),
    readLockEnabled: flag("ReadLockEnabled"),
    writeLockEnabled: flag("WriteLockEnabled"),
    readLocked: flag("ReadLocked"),
    writeLocked: flag("WriteLocked"),
    lockOnReset: RESET_KINDS.filter((kind) => resets.includes(RESET_TYPES[kind])),
    singleUser: owner ? nameOf(owner) : null,
  };
}

function toNsid(value: Value | undefined): number {
  const bytes = asBytes(value, "NamespaceID");
  if (bytes.length !== NSID_SIZE) throw new ProtocolError(`the drive's NamespaceID has ${bytes.length} bytes`);
  return bytes.readUInt32BE();
}

function ownerIn(info: Map<number, Value>, range: number): Uid | undefined {
  const selected = [info.get(Column.LockingInfo.SingleUserModeRanges)].flat().map(uidFrom);
  return selected.includes(Table.Locking) || selected.includes(rangeUid(range)) ? Authority.user(range + 1) : undefined;
}
