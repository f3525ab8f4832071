import type { Feature } from "../engine/feature.js";
import { geometryOf } from "../locking/placement.js";
import { isLocked, rangesOf } from "../locking/ranges.js";
import { preconfigureAdminSp } from "./admin-sp.js";
import { preconfigureLockingSp } from "./locking-sp.js";

/** The one ComID, allocated statically (Opal 3.3.3). */
export const BASE_COM_ID = 0x1000;

/** Opal 2.01 itself, on which the feature sets build. */
export const opal: Feature = {
  adminSp: preconfigureAdminSp,
  lockingSp: preconfigureLockingSp,
  // Opal 3.1.1
  level0({ profile, namespaces, state }) {
    const { enabled = false, done = false } = state.locking?.mbr ?? {};
    return {
      tper: { sync: true, streaming: true },
      locking: {
        supported: true,
        enabled: state.locking !== null,
        locked: rangesOf(state).some(isLocked),
        mediaEncryption: true,
        mbrEnabled: enabled,
        mbrDone: enabled && done,
      },
      geometry: geometryOf(profile, namespaces[0]),
      opal2: { baseComId: BASE_COM_ID, comIds: 1, admins: profile.opal.admins, users: profile.opal.users },
    };
  },
};
