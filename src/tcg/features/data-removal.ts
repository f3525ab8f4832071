// The Data Removal descriptor and table (Opal 2.30 3.1.1.6 and 4.2.6; Pyrite 3.1.1.5 and 4.2.6).
import { DATA_REMOVAL_MECHANISMS } from "../../profile/keys/opal.js";
import type { Profile } from "../../profile/schema.js";
import { asInteger, given } from "../engine/arguments.js";
import type { Feature } from "../engine/feature.js";
import { checkParameter } from "../error.js";
import { allowGetOnRows } from "../opal/base.js";
import { anyOf } from "../spec/boolean-expr.js";
import { Column } from "../spec/columns.js";
import type { FeatureValues } from "../spec/level0.js";
import { Ace, Authority, Method, OnlyRow, Table } from "../spec/uids.js";
import type { TcgState } from "../state.js";

const CRYPTO_ERASE = DATA_REMOVAL_MECHANISMS.indexOf("crypto-erase");
const LONGEST_TIME = 0xffff;

/** By their numbers, the factory's choice first. */
export function mechanismsOf({ opal }: Profile): number[] {
  return opal.dataRemoval.map(({ mechanism }) => DATA_REMOVAL_MECHANISMS.indexOf(mechanism));
}

function activeMechanism(state: TcgState, profile: Profile): number {
  return state.removalMechanism ?? mechanismsOf(profile)[0] ?? CRYPTO_ERASE;
}

/** Whether blocks are set to zeros as well when their key goes. Every mechanism but a cryptographic erase does that. */
export function removalClearsBlocks(state: TcgState, profile: Profile): boolean {
  return activeMechanism(state, profile) !== CRYPTO_ERASE;
}

/** Opal 2.30 Tables 11 and 12 */
function offer({ opal }: Profile): FeatureValues["dataRemoval"] {
  const fields = { mechanisms: 0, inMinutes: 0, times: DATA_REMOVAL_MECHANISMS.map(() => 0) };
  for (const { mechanism, seconds } of opal.dataRemoval) {
    const bit = DATA_REMOVAL_MECHANISMS.indexOf(mechanism);
    const inMinutes = seconds > 2 * LONGEST_TIME;
    fields.mechanisms |= 1 << bit;
    fields.inMinutes |= Number(inMinutes) << bit;
    fields.times[bit] = Math.ceil(seconds / (inMinutes ? 120 : 2));
  }
  return fields;
}

export const dataRemoval: Feature = {
  level0: ({ profile, state, removing = false }) => ({
    dataRemoval: { ...offer(profile), running: removing, interrupted: !removing && state.removalUnfinished === true },
  }),

  adminSp(sp) {
    const ace = Ace.DataRemovalMechanism_Set_ActiveDataRemovalMechanism;
    sp.table("DataRemovalMechanism", {
      rows: () => [OnlyRow.DataRemovalMechanism],
      read: ({ state, profile }) => ({ ActiveDataRemovalMechanism: activeMechanism(state, profile) }),
      write(call, cells) {
        const removalMechanism = given(cells, "ActiveDataRemovalMechanism", asInteger);
        if (removalMechanism === undefined) return;
        const offered = mechanismsOf(call.profile).includes(removalMechanism);
        checkParameter(offered, "Level 0 offers no such mechanism (Opal 2.30 4.2.6.1.2)");
        call.state = { ...call.state, removalMechanism };
      },
    });
    sp.ace(ace, anyOf(Authority.Admins, Authority.SID), [Column.DataRemovalMechanism.ActiveDataRemovalMechanism]);
    allowGetOnRows(sp, [Table.DataRemovalMechanism], Ace.Anybody);
    sp.allow(OnlyRow.DataRemovalMechanism, Method.Set, ace);
  },

  lockingSp(sp) {
    sp.amend(Method.GenKey, {
      after(call) {
        call.state = { ...call.state, removalUnfinished: undefined };
      },
    });
  },
};
