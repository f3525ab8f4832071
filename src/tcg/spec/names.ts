// Names for people. They are the specifications' own, but where two objects share one.
import { descriptorOf, makeUid, rowNumber, tableOf, type Uid, type UidFamily } from "./uid.js";
import {
  Ace,
  Authority,
  CPin,
  dataStoreTable,
  lockingRange,
  Method,
  NULL_UID,
  OnlyRow,
  rangeKey,
  SESSION_MANAGER,
  Sp,
  Table,
  Template,
  THIS_SP,
} from "./uids.js";

function fixedNames(group: Record<string, Uid | UidFamily>, prefix = "", suffix = ""): [Uid, string][] {
  return Object.entries(group).flatMap(([name, uid]) =>
    typeof uid === "string" ? [[uid, prefix + name + suffix]] : [],
  );
}

const FIXED = new Map([
  ...fixedNames({ Null: NULL_UID, ThisSP: THIS_SP, SessionManager: SESSION_MANAGER }),
  ...fixedNames(Table),
  ...fixedNames(Method),
  ...fixedNames(Sp, "", "SP"),
  ...fixedNames(Template, "Template_"),
  ...fixedNames(OnlyRow, "", "Obj"),
  ...fixedNames(Authority),
  ...fixedNames(CPin, "C_PIN_"),
  ...fixedNames(Ace, "ACE_"),
]);

const BY_NAME = new Map([...FIXED].map(([uid, name]) => [name.toLowerCase(), uid]));

export function rangeName(range: number): string {
  return range === 0 ? "GlobalRange" : `Range${range}`;
}

const dataStoreName = (index: number): string => (index === 1 ? "DataStore" : `DataStore${index}`);

const FAMILIES: readonly (readonly [UidFamily, (index: number) => string])[] = [
  [lockingRange, (range) => `Locking_${rangeName(range)}`],
  [rangeKey, (range) => `K_AES_256_${rangeName(range)}_Key`],
  [dataStoreTable, dataStoreName],
  [Authority.admin, (admin) => `Admin${admin}`],
  [Authority.user, (user) => `User${user}`],
  [Authority.adminSpAdmin, (admin) => `AdminSP_Admin${admin}`],
  [CPin.admin, (admin) => `C_PIN_Admin${admin}`],
  [CPin.user, (user) => `C_PIN_User${user}`],
  [CPin.adminSpAdmin, (admin) => `C_PIN_AdminSP_Admin${admin}`],
  [Ace.userSetPin, (user) => `ACE_C_PIN_User${user}_Set_PIN`],
  [Ace.userSetCommonName, (user) => `ACE_User${user}_Set_CommonName`],
  [Ace.rangeGenKey, (range) => `ACE_K_AES_256_${rangeName(range)}_GenKey`],
  [Ace.rangeGet, (range) => `ACE_Locking_${rangeName(range)}_Get_RangeStartToActiveKey`],
  [Ace.rangeSetReadLocked, (range) => `ACE_Locking_${rangeName(range)}_Set_RdLocked`],
  [Ace.rangeSetWriteLocked, (range) => `ACE_Locking_${rangeName(range)}_Set_WrLocked`],
  [Ace.rangeSetLocks, (range) => `ACE_Locking_${rangeName(range)}_Set_ReadLockEnabledToLOR`],
  [Ace.rangeSetBounds, (range) => `ACE_Locking_${rangeName(range)}_Set_Range`],
  [Ace.rangeErase, (range) => `ACE_Locking_${rangeName(range)}_Erase`],
  [Ace.dataStoreGet, (index) => `ACE_${dataStoreName(index)}_Get_All`],
  [Ace.dataStoreSet, (index) => `ACE_${dataStoreName(index)}_Set_All`],
];

const DESCRIPTOR_PREFIX = "Table_";

/** Such as "Locking_Range3", "Assign" or "Table_MBR"; the hex digits where no name is known. */
export function nameOf(uid: Uid): string {
  const fixed = FIXED.get(uid);
  if (fixed !== undefined) return fixed;
  for (const [family, name] of FAMILIES) {
    const index = family.indexOf(uid);
    if (index !== undefined) return name(index);
  }
  if (tableOf(uid) !== Table.Table) return uid;
  const described = makeUid(rowNumber(uid), 0);
  const name = nameOf(described);
  return name === described ? uid : DESCRIPTOR_PREFIX + name;
}

/** Undoes `nameOf`, in any letter case. */
export function uidNamed(text: string): Uid | undefined {
  const wanted = text.toLowerCase();
  if (/^[0-9a-f]{16}$/.test(wanted)) return wanted as Uid;
  const fixed = BY_NAME.get(wanted);
  if (fixed !== undefined) return fixed;
  if (wanted.startsWith(DESCRIPTOR_PREFIX.toLowerCase())) {
    const table = uidNamed(wanted.slice(DESCRIPTOR_PREFIX.length));
    return table !== undefined && tableOf(table) === table ? descriptorOf(table) : undefined;
  }
  const indices = [0, 1, ...(wanted.match(/\d+/g) ?? []).map(Number)];
  const candidates = FAMILIES.flatMap(([family]) => indices.map(family));
  return candidates.find((uid) => nameOf(uid).toLowerCase() === wanted);
}

/** Every fixed name and the first of each family, for "did you mean". */
export function sampleNames(): string[] {
  return [...FIXED.values(), ...FAMILIES.map(([, name]) => name(1)), nameOf(lockingRange(0))];
}
