// What the drive does where the texts allow several things, and nothing reports which.
import { RangePolicy } from "../../../tcg/spec/columns.js";
import { encodeCall } from "../../../tcg/spec/messages.js";
import { nameOf } from "../../../tcg/spec/names.js";
import { Authority, CPin, GLOBAL_RANGE, lockingRange, Method, THIS_SP } from "../../../tcg/spec/uids.js";
import { room } from "../../fixture/capabilities.js";
import { SUITE_PIN } from "../../fixture/pins.js";
import { expectEqual, expectFields, Skip } from "../../fixture/verdict.js";
import { assign } from "../cnl/steps.js";
import { expectSuccess, inSingleUserMode, NO_LOCKS, RANGE1, singleUser } from "../steps.js";
import { profileGroup } from "./steps.js";

export const profileBehaviourCases = profileGroup("tcg");
const { trait } = profileBehaviourCases;

/** On a real clock, a shorter revert may end before the next command arrives. */
const SEEN_REVERT_MS = 1000;

trait("assign-order", "CNL 3.1.1.1.3.1", "Assign takes the free object that the profile says", async (t, { opal }) => {
  t.need("cnl", room({ objects: 2 }));
  if (opal.assignOrder === "seeded") throw new Skip("the profile leaves the object to chance");
  const isOwned = t.has("sum");
  const admin = await (isOwned ? inSingleUserMode(t, singleUser([RANGE1], RangePolicy.Admins)) : t.activate());
  const wanted = { lowest: 1, highest: t.can.ranges, "outside-single-user": isOwned ? 2 : 1 }[opal.assignOrder];
  expectEqual("the object that Assign selected", nameOf(await assign(admin, t.disk)), nameOf(lockingRange(wanted)));
});

trait(
  "disabled-locks",
  "Core 5.7.2.2.10, 5.7.3.1.2",
  "a reset sets locks that are not enabled, if the profile says so",
  async (t, { opal }) => {
    t.need("powerCycle");
    await (await t.activate()).set(GLOBAL_RANGE, NO_LOCKS);
    await t.powerCycle();
    const isSet = opal.resetSetsDisabledLocks;
    await t.admin().expect(GLOBAL_RANGE, { ReadLocked: isSet, WriteLocked: isSet });
  },
);

trait(
  "blocked-at-power-on",
  "BlockSID Command",
  "power-on blocks a SID with no owner, if the profile says so",
  async (t, { opal }) => {
    t.need("blockSid", "powerCycle");
    await t.sid.set(CPin.SID, { PIN: SUITE_PIN });
    await t.powerCycle();
    expectFields("the Block SID descriptor, with an owner", (await t.level0()).blockSid, { blocked: false });
    await t.inAdminSp(Authority.SID, SUITE_PIN).set(CPin.SID, { PIN: t.factoryPin });
    await t.powerCycle();
    const blocked = opal.blockSidAtPowerOn && !t.can.features.blockSid?.sidChanged;
    expectFields("the Block SID descriptor", (await t.level0()).blockSid, { blocked });
  },
);

trait(
  "revert-time",
  "Opal2.30 3.1.1.6.1",
  "a revert that the profile gives a time is seen to run",
  async (t, { opal }) => {
    if (!t.can.features.dataRemoval) throw new Skip("the drive reports no data removal mechanisms");
    if (opal.revertTimeMs < (t.subject.wait ? 1 : SEEN_REVERT_MS))
      throw new Skip("a revert may end too soon to be seen");
    const admin = await t.activate();
    await t.channel.send((await admin.session()).id, encodeCall(THIS_SP, Method.RevertSP));
    const { dataRemoval } = await t.level0();
    expectSuccess("RevertSP", await t.channel.receive());
    t.sessions.forget();
    expectFields("descriptor 0404h, during the revert", dataRemoval, { running: true });
  },
);
