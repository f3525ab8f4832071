import { Authority, CPin, GLOBAL_RANGE, Method, Sp } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import type { Actor } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import { EMPTY_PIN, SUITE_PIN } from "../../fixture/pins.js";
import { ANY_FAILURE } from "../../fixture/verdict.js";
import { LOCKED } from "../steps.js";

export const psidCases = group("psid", "tcg", "psid");
const { check } = psidCases;

const psidOf = (t: Fixture): Buffer => t.subject.psid ?? t.subject.labelPsid ?? EMPTY_PIN;
const asPsid = (t: Fixture): Actor => t.inAdminSp(Authority.PSID, psidOf(t));

check("revert", "PSID Revert", "the PSID reverts a drive that is owned and locked", async (t) => {
  const admin = await t.activate();
  await t.disk.fill(0);
  await admin.set(GLOBAL_RANGE, LOCKED);
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await asPsid(t).call(Sp.Admin, Method.Revert);
  await t.disk.expectErased(0);
  await t.sid.signIn();
  await asPsid(t).signIn();
});

check("exact", "PSID Authority", "only the whole PSID is accepted", async (t) => {
  for (const pin of [psidOf(t).subarray(0, -1), Buffer.concat([psidOf(t), Buffer.from("0")])]) {
    await t.inAdminSp(Authority.PSID, pin).signIn(ANY_FAILURE);
    await asPsid(t).signIn();
  }
});

check("revert-alone", "PSID ACE", "the PSID has none of the SID's other rights", async (t) => {
  const psid = asPsid(t);
  await psid.set(CPin.SID, { PIN: SUITE_PIN }, "NOT_AUTHORIZED");
  await psid.call(Sp.Locking, Method.Activate, [], "NOT_AUTHORIZED");
});

check("secret", "PSID ACE", "the PSID can be neither read nor changed", async (t) => {
  for (const actor of [t.visitor, t.sid, asPsid(t)]) {
    await actor.expectUnreadable(CPin.PSID, "PIN");
    // Its own value, so that a drive that obeys is none the worse.
    await actor.set(CPin.PSID, { PIN: psidOf(t) }, "NOT_AUTHORIZED");
  }
});
