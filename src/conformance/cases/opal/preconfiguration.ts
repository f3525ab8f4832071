// The ACEs and AccessControl rows that an SSC demands (Opal Tables 17, 18, 29 and 30), for the drive at hand.
import { Column } from "../../../tcg/spec/columns.js";
import { descriptorOf, makeUid, rowNumber, tableOf, type Uid } from "../../../tcg/spec/uid.js";
import {
  Ace,
  Authority,
  CPin,
  lockingRange,
  Method,
  OnlyRow,
  Sp,
  Table,
  Template,
  THIS_SP,
} from "../../../tcg/spec/uids.js";
import type { Need } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { bothEnds } from "../steps.js";

/** No columns stand for all. */
export type AceRow = readonly [ace: Uid, authorities: readonly Uid[], columns?: readonly number[]];
export type AclRow = readonly [object: Uid, method: Uid, ...aces: Uid[]];

export interface Preconfiguration {
  readonly aces: readonly AceRow[];
  readonly acls: readonly AclRow[];
}

const { Anybody, Admins, SID } = Authority;
const { Get, Set: Put, Next } = Method;
const { C_PIN, Locking, MBRControl } = Column;

export const ALL_BUT_PIN: number[] = [C_PIN.UID, C_PIN.CharSet, C_PIN.TryLimit, C_PIN.Tries, C_PIN.Persistence];
const BOUNDS = [Locking.RangeStart, Locking.RangeLength];
const LOCKS = [Locking.ReadLockEnabled, Locking.WriteLockEnabled, Locking.ReadLocked, Locking.WriteLocked];
const NAME = [Locking.CommonName];

const NOTHING: Preconfiguration = { aces: [], acls: [] };

function together(...parts: Preconfiguration[]): Preconfiguration {
  return { aces: parts.flatMap(({ aces }) => aces), acls: parts.flatMap(({ acls }) => acls) };
}

function given(t: Fixture, need: Need, part: Preconfiguration): Preconfiguration {
  return t.has(need) ? part : NOTHING;
}

/** ACEs whose BooleanExpr Admins may set. */
function personalizable(...aces: AceRow[]): Preconfiguration {
  return { aces, acls: aces.map(([ace]) => [ace, Put, Ace.ACE_Set_BooleanExpression]) };
}

const forAnybody = (method: Uid, ...objects: Uid[]): AclRow[] => objects.map((object) => [object, method, Ace.Anybody]);

function baseTemplate(t: Fixture): Preconfiguration {
  const acls = [
    ...forAnybody(Next, Table.Table, Table.SPTemplates, Table.MethodID, Table.ACE, Table.Authority, Table.C_PIN),
    ...forAnybody(Get, descriptorOf(Table.ACE), OnlyRow.SPInfo, makeUid(3, 1), Method.Get),
    ...(t.has("opal2") ? [...forAnybody(Method.Authenticate, THIS_SP), ...forAnybody(Method.Random, THIS_SP)] : []),
  ];
  return { aces: [[Ace.Anybody, [Anybody]]], acls };
}

export function adminSp(t: Fixture): Preconfiguration {
  const admin1 = { authority: Authority.adminSpAdmin(1), pin: CPin.adminSpAdmin(1) };
  return together(
    baseTemplate(t),
    {
      aces: [
        [Ace.C_PIN_SID_Set_PIN, [SID], [C_PIN.PIN]],
        [Ace.C_PIN_MSID_Get_PIN, [Anybody], [C_PIN.UID, C_PIN.PIN]],
      ],
      acls: [
        ...forAnybody(Next, Table.Template, Table.SP),
        ...forAnybody(Get, Ace.Anybody, SID, OnlyRow.TPerInfo, Template.Base, Sp.Locking),
        [CPin.SID, Get, Ace.C_PIN_SID_Get_NOPIN],
        [CPin.SID, Put, Ace.C_PIN_SID_Set_PIN],
        [CPin.MSID, Get, Ace.C_PIN_MSID_Get_PIN],
      ],
    },
    given(t, "inactiveSp", { aces: [[Ace.SP_SID, [SID]]], acls: [[Sp.Locking, Method.Activate, Ace.SP_SID]] }),
    given(t, "opal2", {
      aces: [[Ace.TPerInfo_Set_ProgrammaticResetEnable, [SID], [Column.TPerInfo.ProgrammaticResetEnable]]],
      acls: [
        [OnlyRow.TPerInfo, Put, Ace.TPerInfo_Set_ProgrammaticResetEnable],
        [Sp.Admin, Method.Revert, Ace.SP_SID],
      ],
    }),
    given(t, "adminSpAuthorities", {
      aces: [
        [Ace.Admin, [Admins]],
        [Ace.Set_Enabled, [SID], [Column.Authority.Enabled]],
        [Ace.C_PIN_SID_Get_NOPIN, [Admins, SID], ALL_BUT_PIN],
        [Ace.C_PIN_Admins_Set_PIN, [Admins, SID], [C_PIN.PIN]],
      ],
      acls: [
        [Authority.Makers, Put, Ace.Set_Enabled],
        [admin1.authority, Put, Ace.Set_Enabled],
        [admin1.pin, Get, Ace.C_PIN_SID_Get_NOPIN],
        [admin1.pin, Put, Ace.C_PIN_Admins_Set_PIN],
        [Sp.Admin, Method.Revert, Ace.Admin],
        [Sp.Locking, Method.Revert, Ace.SP_SID, Ace.Admin],
      ],
    }),
  );
}

function ofAdmin(t: Fixture, n: number): Preconfiguration {
  const acls: AclRow[] = [
    [Authority.admin(n), Get, Ace.Authority_Get_All],
    [CPin.admin(n), Get, Ace.C_PIN_Admins_Get_All_NOPIN],
    [CPin.admin(n), Put, Ace.C_PIN_Admins_Set_PIN],
  ];
  if (n > 1) acls.push([Authority.admin(n), Put, Ace.Authority_Set_Enabled]);
  if (t.has("commonNames")) acls.push([Authority.admin(n), Put, Ace.Admins_Set_CommonName]);
  return { aces: [], acls };
}

function ofUser(t: Fixture, n: number): Preconfiguration {
  const user = Authority.user(n);
  const setPin: AceRow = [Ace.userSetPin(n), [Admins, user], [C_PIN.PIN]];
  const acls: AclRow[] = [
    [user, Put, Ace.Authority_Set_Enabled],
    [CPin.user(n), Get, Ace.C_PIN_Admins_Get_All_NOPIN],
    [CPin.user(n), Put, Ace.userSetPin(n)],
  ];
  const names: AclRow[] = [
    [user, Put, Ace.userSetCommonName(n)],
    [user, Get, Ace.Anybody_Get_CommonName],
  ];
  return together(
    { aces: [setPin], acls },
    given(t, "opal2", personalizable(setPin)),
    given(
      t,
      "commonNames",
      together(personalizable([Ace.userSetCommonName(n), [Admins], NAME]), { aces: [], acls: names }),
    ),
  );
}

/** `keys` is the K_AES table that the drive uses. The ACEs of AES-128 lie 800h below those of AES-256. */
function ofRange(t: Fixture, n: number, keys: Uid | undefined): Preconfiguration {
  const range = lockingRange(n);
  const settable = [...(n > 0 ? BOUNDS : []), ...LOCKS, ...(t.has("opal2") ? [Locking.LockOnReset] : [])];
  const adminsSet = n > 0 ? Ace.Locking_Admins_RangeStartToLOR : Ace.Locking_GlblRng_Admins_Set;
  const key = keys && (`${keys.slice(0, 8)}${range.slice(8)}` as Uid);
  const genKey = makeUid(8, rowNumber(Ace.rangeGenKey(n)) - (keys === Table.K_AES_128 ? 0x800 : 0));
  const ofKey =
    key &&
    together(personalizable([genKey, [Admins]]), {
      aces: [[Ace.K_AES_Mode, [Anybody], [Column.K_AES_256.Mode]]],
      acls: [
        [key, Get, Ace.K_AES_Mode],
        [key, Method.GenKey, genKey],
      ],
    });
  return together(
    personalizable(
      [Ace.rangeGet(n), [Admins], [...BOUNDS, ...LOCKS, Locking.LockOnReset, Locking.ActiveKey]],
      [Ace.rangeSetReadLocked(n), [Admins], [Locking.ReadLocked]],
      [Ace.rangeSetWriteLocked(n), [Admins], [Locking.WriteLocked]],
    ),
    {
      aces: [[adminsSet, [Admins], settable]],
      acls: [
        [range, Get, Ace.rangeGet(n)],
        [range, Put, adminsSet, Ace.rangeSetReadLocked(n), Ace.rangeSetWriteLocked(n)],
      ],
    },
    given(t, "commonNames", {
      aces: [],
      acls: [
        [range, Get, Ace.Anybody_Get_CommonName],
        [range, Put, Ace.Admins_Set_CommonName],
      ],
    }),
    ofKey ?? NOTHING,
  );
}

function ofMbr(t: Fixture): Preconfiguration {
  const done = t.has("opal2") ? [MBRControl.Done, MBRControl.DoneOnReset] : [MBRControl.Done];
  return together(personalizable([Ace.MBRControl_Set_DoneToDOR, [Admins], done]), {
    aces: [[Ace.MBRControl_Admins_Set, [Admins], [MBRControl.Enable, ...done]]],
    acls: [
      ...forAnybody(Get, OnlyRow.MBRControl, Table.MBR),
      [OnlyRow.MBRControl, Put, Ace.MBRControl_Admins_Set, Ace.MBRControl_Set_DoneToDOR],
      [Table.MBR, Put, Ace.Admin],
    ],
  });
}

/** Of the rows that repeat, the first and the last. `key` is the Global Range's, if the drive encrypts. */
export function lockingSp(t: Fixture, key: Uid | undefined): Preconfiguration {
  return together(
    baseTemplate(t),
    personalizable(
      [Ace.ACE_Get_All, [Admins]],
      [Ace.Authority_Get_All, [Admins]],
      [Ace.dataStoreGet(1), [Admins]],
      [Ace.dataStoreSet(1), [Admins]],
    ),
    {
      aces: [
        [Ace.Admin, [Admins]],
        [Ace.ACE_Set_BooleanExpression, [Admins], [Column.ACE.BooleanExpr]],
        [Ace.Authority_Set_Enabled, [Admins], [Column.Authority.Enabled]],
        [Ace.C_PIN_Admins_Get_All_NOPIN, [Admins], ALL_BUT_PIN],
        [Ace.C_PIN_Admins_Set_PIN, [Admins], [C_PIN.PIN]],
      ],
      acls: [
        ...forAnybody(Next, Table.Locking),
        ...forAnybody(Get, OnlyRow.LockingInfo),
        [THIS_SP, Method.RevertSP, Ace.Admin],
        [Ace.Admin, Get, Ace.ACE_Get_All],
        [Table.DataStore, Get, Ace.dataStoreGet(1)],
        [Table.DataStore, Put, Ace.dataStoreSet(1)],
      ],
    },
    given(t, "commonNames", {
      aces: [
        [Ace.Anybody_Get_CommonName, [Anybody], [Locking.UID, ...NAME]],
        [Ace.Admins_Set_CommonName, [Admins], NAME],
      ],
      acls: forAnybody(Next, Table.SecretProtect),
    }),
    given(t, "mbr", ofMbr(t)),
    ...bothEnds(t.can.admins).map((n) => ofAdmin(t, n)),
    ...bothEnds(t.can.users).map((n) => ofUser(t, n)),
    ...[0, ...bothEnds(t.can.ranges)].map((n) => ofRange(t, n, key && tableOf(key))),
  );
}
