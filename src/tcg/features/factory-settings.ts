// An Original Factory State other than the usual one, and the way back to it.
import type { Profile } from "../../profile/schema.js";
import type { Invocation } from "../engine/catalog.js";
import type { Feature } from "../engine/feature.js";
import { Method, Sp } from "../spec/uids.js";
import { withFactoryLockingSp, withLabelSid } from "../state.js";

/** Opal 5.1.2.2.1: the label's PIN stays while it has never been used, or where the drive always returns to it. */
async function restoreLabelSid(call: Invocation): Promise<void> {
  if (call.object !== Sp.Admin) return;
  if (call.before.labelSid !== "unused" && call.profile.opal.revertedSidPin === "msid") return;
  call.state = await withLabelSid(call.state, call.profile, call.random);
}

const labelSid: Feature = {
  adminSp: (sp) => sp.amend(Method.Revert, { after: restoreLabelSid }),
};

async function restoreLockingSp(call: Invocation): Promise<void> {
  call.state = await withFactoryLockingSp(call.state, call.profile, call.random);
}

/** Opal 5.2.2.2.2 */
const activeFromFactory: Feature = {
  adminSp: (sp) => sp.amend(Method.Revert, { after: restoreLockingSp }),
  lockingSp: (sp) => sp.amend(Method.RevertSP, { after: restoreLockingSp }),
};

export function factorySettingsOf({ opal }: Profile): Feature[] {
  return [
    ...(opal.initialSidPin === "label" ? [labelSid] : []),
    ...(opal.activeFromFactory ? [activeFromFactory] : []),
  ];
}
