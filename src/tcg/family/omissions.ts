// The parts of Opal 2.01 that other members of its family, or a single drive, go without.
import type { Profile } from "../../profile/schema.js";
import { leadingSsc, type SscName } from "../../profile/sscs.js";
import type { Catalog } from "../engine/catalog.js";
import type { Feature } from "../engine/feature.js";
import { ADMINS } from "../opal/base.js";
import { BOUNDS_COLUMNS, LOCK_COLUMNS } from "../opal/locking-sp.js";
import { Column, EncryptSupport } from "../spec/columns.js";
import type { Uid } from "../spec/uid.js";
import { Ace, Authority, Method, NULL_UID, Sp, Table } from "../spec/uids.js";

function inBothSps(change: (sp: Catalog) => void): Feature {
  return { adminSp: change, lockingSp: change };
}

/** Pyrite 2.9; Ruby 2.10 */
const withoutShadowMbr: Feature = {
  lockingSp(sp) {
    sp.omit(Table.MBRControl, Table.MBR, Ace.MBRControl_Admins_Set, Ace.MBRControl_Set_DoneToDOR);
  },
};

/** Pyrite Table 37; Ruby 4.3.1.7 */
const withoutRanges: Feature = { lockingSp: (sp) => sp.omit(Ace.Locking_Admins_RangeStartToLOR) };

/** Opal 1.00 Table 25; Pyrite Table 37 */
const withoutCommonNames: Feature = {
  lockingSp(sp) {
    const users = Array.from({ length: sp.profile.opal.users }, (_, index) => Ace.userSetCommonName(index + 1));
    sp.omit(Ace.Anybody_Get_CommonName, Ace.Admins_Set_CommonName, ...users);
  },
};

/** Pyrite Table 22 */
const withoutMakers: Feature = { adminSp: (sp) => sp.omit(Authority.Makers) };

/** Opal 1.00 Tables 13 to 16; Opalite Tables 16 to 19 */
const withoutAdminSpAdmins: Feature = {
  adminSp(sp) {
    sp.omit(Authority.adminSpAdmin(1), Ace.C_PIN_Admins_Set_PIN);
    for (const object of [Sp.Admin, Sp.Locking]) sp.allow(object, Method.Revert, Ace.SP_SID);
  },
};

/** Opalite Table 17: nothing is left for them to guard. */
const withoutAdminAces: Feature = { adminSp: (sp) => sp.omit(Ace.Admin, Ace.Set_Enabled) };

/** Opal 1.00 Tables 14 and 25 */
const OPAL_1_ACE_NAMES: Readonly<Record<Uid, string>> = {
  [Ace.Set_Enabled]: "ACE_Makers_Set_Enabled",
  [Ace.Locking_Admins_RangeStartToLOR]: "ACE_Locking_Admins_RangeStartToLocked",
  [Ace.MBRControl_Set_DoneToDOR]: "ACE_MBRControl_Set_Done",
};

/** Pyrite Tables 34, 35, 41 and 42 */
const withoutKeys: Feature = {
  lockingSp(sp) {
    sp.omit(Table.K_AES_256, Table.SecretProtect, Method.GenKey, Ace.K_AES_Mode, Ace.rangeGenKey(0));
    sp.overwrite("LockingInfo", { EncryptSupport: EncryptSupport.None });
    sp.overwrite("Locking", { ActiveKey: NULL_UID });
  },
};

/** Opal 1.00 Tables 11, 12 and 25 to 28. The rows that it lacks came with Opal 2.00. */
const withoutOpal2: readonly Feature[] = [
  withoutCommonNames,
  withoutAdminSpAdmins,
  inBothSps((sp) => {
    sp.omit(Method.Authenticate, Method.Random);
    sp.narrow("Table", "MaxSize");
    sp.override("ACE", (_scene, row) => {
      const name = OPAL_1_ACE_NAMES[row];
      return name === undefined ? {} : { Name: Buffer.from(name) };
    });
  }),
  {
    adminSp(sp) {
      sp.omit(Ace.TPerInfo_Set_ProgrammaticResetEnable);
      sp.narrow("TPerInfo", "SSC");
    },
    lockingSp(sp) {
      const { Enable, Done } = Column.MBRControl;
      sp.omit(Table.SecretProtect);
      for (let user = 1; user <= sp.profile.opal.users; user++) sp.forbid(Ace.userSetPin(user), Method.Set);
      sp.narrow("LockingInfo", "KeysAvailableCfg");
      sp.ace(Ace.Locking_GlblRng_Admins_Set, ADMINS, LOCK_COLUMNS);
      sp.ace(Ace.Locking_Admins_RangeStartToLOR, ADMINS, [...BOUNDS_COLUMNS, ...LOCK_COLUMNS]);
      sp.ace(Ace.MBRControl_Admins_Set, ADMINS, [Enable, Done]);
      sp.ace(Ace.MBRControl_Set_DoneToDOR, ADMINS, [Done]);
    },
  },
];

const BY_SSC: Record<SscName, readonly Feature[]> = {
  "opal2.30": [],
  opal2: [],
  ruby: [],
  opal1: withoutOpal2,
  opalite: [withoutCommonNames, withoutMakers, withoutAdminSpAdmins, withoutAdminAces],
  pyrite2: [withoutCommonNames, withoutMakers, withoutKeys],
  pyrite1: [withoutCommonNames, withoutMakers, withoutKeys],
};

export function omissionsOf({ opal }: Profile): Feature[] {
  const ssc = leadingSsc(opal.ssc);
  return [
    ...(ssc ? BY_SSC[ssc] : []),
    ...(opal.shadowMbr ? [] : [withoutShadowMbr]),
    ...(opal.ranges > 0 ? [] : [withoutRanges]),
  ];
}
