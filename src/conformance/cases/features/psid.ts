import { Ace, Authority, CPin, GLOBAL_RANGE, Method, Sp } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { SUITE_PIN } from "../../fixture/pins.js";
import { ANY_FAILURE, Skip } from "../../fixture/verdict.js";
import { ALL_BUT_PIN } from "../opal/preconfiguration.js";
import { asPsid, expectAce, expectAcl, LOCKED, psidOf } from "../steps.js";

export const psidCases = group("psid", "tcg", "psid");
const { check, choice } = psidCases;

check("revert", "PSID Revert", "the PSID reverts a drive that is owned and locked", async (t) => {
  t.need("revertTper");
  const admin = await t.activate();
  await t.disk.fill(0);
  await admin.set(GLOBAL_RANGE, LOCKED);
  await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
  await asPsid(t).call(Sp.Admin, Method.Revert);
  if (t.has("erasingRevert")) await t.disk.expectErased(0);
  await t.sid.signIn();
  await asPsid(t).signIn();
});

check("exact", "PSID Authority", "only the whole PSID is accepted", async (t) => {
  if ((await t.visitor.get(CPin.PSID)).TryLimit === 1) throw new Skip("the PSID has no try to spare");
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

check("tables", "PSID Authority, PSID ACE", "the PSID has its rows", async (t) => {
  await t.visitor.expect(Authority.PSID, {
    Name: Buffer.from("PSID"),
    IsClass: false,
    Enabled: true,
    Credential: CPin.PSID,
  });
  await t.visitor.expect(CPin.PSID, { Tries: 0, Persistence: false });
  await expectAce(t.visitor, Ace.SP_PSID, [Authority.PSID], []);
  await expectAce(t.visitor, Ace.C_PIN_Get_PSID_NoPIN, [Authority.Anybody], ALL_BUT_PIN);
  await expectAcl(t.visitor, Sp.Admin, Method.Revert, [Ace.SP_PSID]);
});

choice("no-try-limit", "PSID Authority", "the PSID has no try limit", async (t) => {
  await t.visitor.expect(CPin.PSID, { TryLimit: 0 });
});
