import type { Feature } from "../engine/feature.js";
import { ALL_BUT_PIN, ANYBODY } from "../opal/base.js";
import { anyOf } from "../spec/boolean-expr.js";
import { Ace, Authority, CPin, Method, Sp } from "../spec/uids.js";

/** An authority whose PIN is on the label, and that can do nothing but revert the drive (PSID 4.2). */
export const psid: Feature = {
  adminSp(sp) {
    // It is the way out of every other lockout, so it has none itself.
    const factoryPin = Buffer.from(sp.profile.identity.psid);
    sp.authorities.set(Authority.PSID, {
      enabled: true,
      commonName: "PhysicalDriveOwner",
      factoryPin,
      unlimitedTries: true,
    });
    sp.ace(Ace.SP_PSID, anyOf(Authority.PSID));
    sp.ace(Ace.C_PIN_Get_PSID_NoPIN, ANYBODY, ALL_BUT_PIN);
    sp.allow(CPin.PSID, Method.Get, Ace.C_PIN_Get_PSID_NoPIN);
    sp.alsoAllow(Sp.Admin, Method.Revert, Ace.SP_PSID);
  },
};
