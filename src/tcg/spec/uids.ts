// Core 6.3, Opal 4.2 and 4.3, CNL 4.4.1. Range 0 is the Global Range; users, admins and DataStore tables count from 1.
import { makeUid, rowNumber, tableNumber, type Uid, type UidFamily, uidFamily } from "./uid.js";

/** Range 2047's GenKey ACE would have ACE_K_AES_Mode's UID. */
export const MAX_RANGES = 2046;
const MAX_USERS = 2047;
const MAX_ADMINS = 255;
const MAX_DATA_STORES = 2048;
/** The ACEs of later DataStore tables lie elsewhere (DataStore 4.4.2.3). */
const LOW_DATA_STORES = 128;

function rows(table: number, base: number, first: number, last: number): UidFamily {
  return uidFamily({
    first,
    last,
    uid: (index) => makeUid(table, base + index),
    index: (uid) => rowNumber(uid) - base,
  });
}

function rangeRows(table: number): UidFamily {
  return uidFamily({
    first: 0,
    last: MAX_RANGES,
    uid: (range) => makeUid(table, range === 0 ? 1 : 0x30000 + range),
    index: (uid) => (rowNumber(uid) === 1 ? 0 : rowNumber(uid) - 0x30000),
  });
}

/** `offset` is 0 for the ACEs of Get, and 1 for those of Set. */
function dataStoreAces(offset: number): UidFamily {
  const [low, high] = [0x3fc00 + offset, 0x45000 + offset];
  return uidFamily({
    first: 1,
    last: MAX_DATA_STORES,
    uid: (index) => makeUid(8, (index <= LOW_DATA_STORES ? low : high) + 2 * (index - 1)),
    index: (uid) => (rowNumber(uid) - (rowNumber(uid) < high ? low : high)) / 2 + 1,
  });
}

const table = (number: number): Uid => makeUid(number, 0);
const method = (row: number): Uid => makeUid(6, row);
const ace = (row: number): Uid => makeUid(8, row);
const rangeAces = (base: number): UidFamily => rows(8, base, 0, MAX_RANGES);

export const NULL_UID = makeUid(0, 0);
export const THIS_SP = makeUid(0, 1);
export const SESSION_MANAGER = makeUid(0, 0xff);

export const Table = {
  Table: table(0x1),
  SPInfo: table(0x2),
  SPTemplates: table(0x3),
  MethodID: table(0x6),
  AccessControl: table(0x7),
  ACE: table(0x8),
  Authority: table(0x9),
  C_PIN: table(0xb),
  SecretProtect: table(0x1d),
  TPerInfo: table(0x201),
  Template: table(0x204),
  SP: table(0x205),
  LockingInfo: table(0x801),
  Locking: table(0x802),
  MBRControl: table(0x803),
  MBR: table(0x804),
  K_AES_128: table(0x805),
  K_AES_256: table(0x806),
  DataStore: table(0x1001),
  DataRemovalMechanism: table(0x1101),
} as const;

/** `dataStoreTable(1)` is `Table.DataStore`. */
export const dataStoreTable: UidFamily = uidFamily({
  first: 1,
  last: MAX_DATA_STORES,
  uid: (index) => table(0x1000 + index),
  index: (uid) => tableNumber(uid) - 0x1000,
});

export const Method = {
  Properties: makeUid(0, 0xff01),
  StartSession: makeUid(0, 0xff02),
  SyncSession: makeUid(0, 0xff03),
  CloseSession: makeUid(0, 0xff06),
  Next: method(0x8),
  GetACL: method(0xd),
  GenKey: method(0x10),
  RevertSP: method(0x11),
  Get: method(0x16),
  Set: method(0x17),
  Authenticate: method(0x1c),
  Revert: method(0x202),
  Activate: method(0x203),
  Random: method(0x601),
  Reactivate: method(0x801),
  Erase: method(0x803),
  Assign: method(0x804),
  Deassign: method(0x805),
} as const;

export const Sp = { Admin: makeUid(0x205, 1), Locking: makeUid(0x205, 2) } as const;

export const Template = { Base: makeUid(0x204, 1), Admin: makeUid(0x204, 2), Locking: makeUid(0x204, 6) } as const;

/** The only row of each table that has just one. */
export const OnlyRow = {
  SPInfo: makeUid(0x2, 1),
  SecretProtect: makeUid(0x1d, 0x1e),
  TPerInfo: makeUid(0x201, 0x30001),
  LockingInfo: makeUid(0x801, 1),
  MBRControl: makeUid(0x803, 1),
  DataRemovalMechanism: makeUid(0x1101, 1),
} as const;

export const Authority = {
  Anybody: makeUid(9, 1),
  Admins: makeUid(9, 2),
  Makers: makeUid(9, 3),
  SID: makeUid(9, 6),
  PSID: makeUid(9, 0x1ff01),
  Users: makeUid(9, 0x30000),
  /** Of the Admin SP. */
  adminSpAdmin: rows(9, 0x200, 1, MAX_ADMINS),
  /** Of the Locking SP. */
  admin: rows(9, 0x10000, 1, MAX_ADMINS),
  user: rows(9, 0x30000, 1, MAX_USERS),
} as const;

export const CPin = {
  SID: makeUid(0xb, 1),
  MSID: makeUid(0xb, 0x8402),
  PSID: makeUid(0xb, 0x1ff01),
  adminSpAdmin: rows(0xb, 0x200, 1, MAX_ADMINS),
  admin: rows(0xb, 0x10000, 1, MAX_ADMINS),
  user: rows(0xb, 0x30000, 1, MAX_USERS),
} as const;

/** The C_PIN object that holds an authority's PIN. */
export function credentialOf(authority: Uid): Uid {
  return authority === Authority.SID ? CPin.SID : makeUid(0xb, rowNumber(authority));
}

export const lockingRange: UidFamily = rangeRows(0x802);
export const rangeKey: UidFamily = rangeRows(0x806);
export const GLOBAL_RANGE = lockingRange(0);

/** A fixed ACE's name is its key with "ACE_" in front. */
export const Ace = {
  Anybody: ace(0x1),
  Admin: ace(0x2),
  C_PIN_Admins_Set_PIN: ace(0x3a001),

  // The Admin SP's
  C_PIN_SID_Get_NOPIN: ace(0x8c02),
  C_PIN_SID_Set_PIN: ace(0x8c03),
  C_PIN_MSID_Get_PIN: ace(0x8c04),
  SP_PSID: ace(0x100e0),
  C_PIN_Get_PSID_NoPIN: ace(0x100e1),
  Set_Enabled: ace(0x30001),
  SP_SID: ace(0x30002),
  TPerInfo_Set_ProgrammaticResetEnable: ace(0x30003),
  DataRemovalMechanism_Set_ActiveDataRemovalMechanism: ace(0x50001),

  // The Locking SP's
  Anybody_Get_CommonName: ace(0x3),
  Admins_Set_CommonName: ace(0x4),
  ACE_Get_All: ace(0x38000),
  ACE_Set_BooleanExpression: ace(0x38001),
  Authority_Get_All: ace(0x39000),
  Authority_Set_Enabled: ace(0x39001),
  C_PIN_Admins_Get_All_NOPIN: ace(0x3a000),
  K_AES_Mode: ace(0x3bfff),
  Locking_GlblRng_Admins_Set: ace(0x3f000),
  Locking_Admins_RangeStartToLOR: ace(0x3f001),
  MBRControl_Admins_Set: ace(0x3f800),
  MBRControl_Set_DoneToDOR: ace(0x3f801),
  userSetPin: rows(8, 0x3a800, 1, MAX_USERS),
  userSetCommonName: rows(8, 0x44000, 1, MAX_USERS),
  rangeGenKey: rangeAces(0x3b800),
  rangeGet: rangeAces(0x3d000),
  rangeSetReadLocked: rangeAces(0x3e000),
  rangeSetWriteLocked: rangeAces(0x3e800),
  dataStoreGet: dataStoreAces(0),
  dataStoreSet: dataStoreAces(1),

  // Configurable Namespace Locking
  Locking_Namespace_IdtoGlbRng: ace(0x38002),
  Assign: ace(0x3f901),
  Deassign: ace(0x3f902),

  // Single User Mode
  CPIN_Anybody_Get_NoPIN: ace(0x42000),
  SP_Reactivate_Admin: ace(0x42001),
  rangeSetLocks: rangeAces(0x40000),
  rangeSetBounds: rangeAces(0x41000),
  rangeErase: rangeAces(0x43000),
} as const;

/** The names of a BooleanExpr's elements: the low halves of their types' UIDs (Core 5.1.3.3). */
export const HalfUid = {
  Authority: Buffer.from("00000c05", "hex"),
  BooleanOperator: Buffer.from("0000040e", "hex"),
} as const;
