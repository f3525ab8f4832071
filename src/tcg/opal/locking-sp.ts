// The Locking SP's authorities, ACEs and AccessControl rows (Opal Tables 29 to 31), by the objects that they guard.
import type { Catalog } from "../engine/catalog.js";
import { anyOf, type BooleanExpr } from "../spec/boolean-expr.js";
import { Column } from "../spec/columns.js";
import type { Uid } from "../spec/uid.js";
import {
  Ace,
  Authority,
  CPin,
  dataStoreTable,
  lockingRange,
  Method,
  OnlyRow,
  rangeKey,
  Table,
  THIS_SP,
} from "../spec/uids.js";
import type { Setup } from "../state.js";
import { member } from "./authorities.js";
import { ADMINS, ALL_BUT_PIN, ANYBODY, addBaseTemplate, allowGetOnRows, allowNext } from "./base.js";
import { dataStoreFile, revertSp } from "./life-cycle.js";
import { addLockingTables, genKey, rangeNumbers } from "./locking-tables.js";

const { Locking, MBRControl, C_PIN } = Column;

export const BOUNDS_COLUMNS = [Locking.RangeStart, Locking.RangeLength];
export const LOCK_COLUMNS = [
  Locking.ReadLockEnabled,
  Locking.WriteLockEnabled,
  Locking.ReadLocked,
  Locking.WriteLocked,
];
export const LOCKS_TO_RESET_COLUMNS = [...LOCK_COLUMNS, Locking.LockOnReset];
export const START_TO_KEY_COLUMNS = [...BOUNDS_COLUMNS, ...LOCKS_TO_RESET_COLUMNS, Locking.ActiveKey];

/** An ACE whose BooleanExpr Admins may set. */
export function personalizable(sp: Catalog, ace: Uid, expression: BooleanExpr, columns?: readonly number[]): void {
  sp.ace(ace, expression, columns);
  sp.allow(ace, Method.Set, Ace.ACE_Set_BooleanExpression);
}

function guardSp(sp: Catalog): void {
  sp.ace(Ace.Anybody_Get_CommonName, ANYBODY, [Locking.UID, Locking.CommonName]);
  sp.ace(Ace.Admins_Set_CommonName, ADMINS, [Locking.CommonName]);
  personalizable(sp, Ace.ACE_Get_All, ADMINS);
  sp.ace(Ace.ACE_Set_BooleanExpression, ADMINS, [Column.ACE.BooleanExpr]);
  sp.allow(THIS_SP, Method.RevertSP, Ace.Admin);
  allowNext(sp, Table.SecretProtect, Table.Locking);
  allowGetOnRows(sp, [Table.ACE], Ace.ACE_Get_All);
  allowGetOnRows(sp, [Table.SecretProtect, Table.LockingInfo], Ace.Anybody);
}

function guardAuthorities(sp: Catalog): void {
  const { admins, users } = sp.profile.opal;
  personalizable(sp, Ace.Authority_Get_All, ADMINS);
  sp.ace(Ace.Authority_Set_Enabled, ADMINS, [Column.Authority.Enabled]);
  sp.ace(Ace.C_PIN_Admins_Get_All_NOPIN, ADMINS, ALL_BUT_PIN);
  sp.ace(Ace.C_PIN_Admins_Set_PIN, ADMINS, [C_PIN.PIN]);
  allowGetOnRows(sp, [Table.Authority], Ace.Authority_Get_All, Ace.Anybody_Get_CommonName);

  for (let admin = 1; admin <= admins; admin++) {
    sp.authorities.set(Authority.admin(admin), member(Authority.Admins, admin === 1));
    const setEnabled = admin === 1 ? [] : [Ace.Authority_Set_Enabled];
    sp.allow(Authority.admin(admin), Method.Set, ...setEnabled, Ace.Admins_Set_CommonName);
    sp.allow(CPin.admin(admin), Method.Get, Ace.C_PIN_Admins_Get_All_NOPIN);
    sp.allow(CPin.admin(admin), Method.Set, Ace.C_PIN_Admins_Set_PIN);
  }

  sp.authorities.set(Authority.Users, { isClass: true, enabled: true });
  for (let user = 1; user <= users; user++) {
    sp.authorities.set(Authority.user(user), member(Authority.Users));
    personalizable(sp, Ace.userSetCommonName(user), ADMINS, [Column.Authority.CommonName]);
    personalizable(sp, Ace.userSetPin(user), anyOf(Authority.Admins, Authority.user(user)), [C_PIN.PIN]);
    sp.allow(Authority.user(user), Method.Set, Ace.Authority_Set_Enabled, Ace.userSetCommonName(user));
    sp.allow(CPin.user(user), Method.Get, Ace.C_PIN_Admins_Get_All_NOPIN);
    sp.allow(CPin.user(user), Method.Set, Ace.userSetPin(user));
  }
}

function guardRanges(sp: Catalog): void {
  sp.ace(Ace.K_AES_Mode, ANYBODY, [Column.K_AES_256.Mode]);
  sp.ace(Ace.Locking_GlblRng_Admins_Set, ADMINS, LOCKS_TO_RESET_COLUMNS);
  sp.ace(Ace.Locking_Admins_RangeStartToLOR, ADMINS, [...BOUNDS_COLUMNS, ...LOCKS_TO_RESET_COLUMNS]);
  for (const range of rangeNumbers(sp)) {
    const readLocked = Ace.rangeSetReadLocked(range);
    const writeLocked = Ace.rangeSetWriteLocked(range);
    personalizable(sp, Ace.rangeGenKey(range), ADMINS);
    personalizable(sp, Ace.rangeGet(range), ADMINS, START_TO_KEY_COLUMNS);
    personalizable(sp, readLocked, ADMINS, [Locking.ReadLocked]);
    personalizable(sp, writeLocked, ADMINS, [Locking.WriteLocked]);
    const adminsSet = range === 0 ? Ace.Locking_GlblRng_Admins_Set : Ace.Locking_Admins_RangeStartToLOR;
    sp.allow(lockingRange(range), Method.Get, Ace.rangeGet(range), Ace.Anybody_Get_CommonName);
    sp.allow(lockingRange(range), Method.Set, adminsSet, readLocked, writeLocked, Ace.Admins_Set_CommonName);
    sp.allow(rangeKey(range), Method.Get, Ace.K_AES_Mode);
    sp.allow(rangeKey(range), Method.GenKey, Ace.rangeGenKey(range));
  }
}

function guardMbr(sp: Catalog): void {
  sp.ace(Ace.MBRControl_Admins_Set, ADMINS, [MBRControl.Enable, MBRControl.Done, MBRControl.DoneOnReset]);
  personalizable(sp, Ace.MBRControl_Set_DoneToDOR, ADMINS, [MBRControl.Done, MBRControl.DoneOnReset]);
  sp.allow(OnlyRow.MBRControl, Method.Get, Ace.Anybody);
  sp.allow(OnlyRow.MBRControl, Method.Set, Ace.MBRControl_Admins_Set, Ace.MBRControl_Set_DoneToDOR);
  sp.allow(Table.MBR, Method.Get, Ace.Anybody);
  sp.allow(Table.MBR, Method.Set, Ace.Admin);
}

/** Opal 4.3.8.1. There is one, unless Additional DataStore Tables has asked for more. */
function addDataStores(sp: Catalog, { dataStoreSizes }: Setup): void {
  const granularity = sp.profile.opal.dataStoreGranularity;
  for (const [index, size] of dataStoreSizes.entries()) {
    const table = index + 1;
    sp.byteTables.set(dataStoreTable(table), { file: dataStoreFile(table), size, granularity });
    personalizable(sp, Ace.dataStoreGet(table), ADMINS);
    personalizable(sp, Ace.dataStoreSet(table), ADMINS);
    sp.allow(dataStoreTable(table), Method.Get, Ace.dataStoreGet(table));
    sp.allow(dataStoreTable(table), Method.Set, Ace.dataStoreSet(table));
  }
}

export function preconfigureLockingSp(sp: Catalog, setup: Setup): void {
  addBaseTemplate(sp, "Locking");
  addLockingTables(sp);
  addDataStores(sp, setup);
  guardSp(sp);
  guardAuthorities(sp);
  guardRanges(sp);
  guardMbr(sp);
  sp.methods.set(Method.GenKey, genKey);
  sp.methods.set(Method.RevertSP, revertSp);
}
