import type { Feature } from "../engine/feature.js";
import { geometryOf } from "../locking/placement.js";
import { isLocked, rangesOf } from "../locking/ranges.js";
import { preconfigureAdminSp } from "./admin-sp.js";
import { preconfigureLockingSp } from "./locking-sp.js";

/** The SSC descriptor's word for a SID PIN that need not be the MSID (Opal 3.1.1.5). */
const VENDOR_UNIQUE = 0xff;

/** Opal 2.01 itself, on which the feature sets build. */
export const opal: Feature = {
  adminSp: preconfigureAdminSp,
  lockingSp: preconfigureLockingSp,
  // Opal 3.1.1
  level0({ profile, namespaces, state }) {
    const { enabled = false, done = false } = state.locking?.mbr ?? {};
    const { baseComId, comIds, comIdManagement, rangeCrossingRefused, admins, users, revertedSidPin } = profile.opal;
    return {
      tper: { sync: true, streaming: true, comIdManagement },
      locking: {
        supported: true,
        enabled: state.locking !== null,
        locked: rangesOf(state).some(isLocked),
        mediaEncryption: true,
        mbrEnabled: enabled,
        mbrDone: enabled && done,
      },
      geometry: geometryOf(profile, namespaces[0]),
      opal2: {
        baseComId,
        comIds,
        rangeCrossingRefused,
        admins,
        users,
        initialSidPin: state.labelSid ? VENDOR_UNIQUE : 0,
        revertedSidPin: revertedSidPin === "label" ? VENDOR_UNIQUE : 0,
      },
    };
  },
};
