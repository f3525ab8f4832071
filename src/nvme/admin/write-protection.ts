// The Namespace Write Protection Config feature.
import type { Profile } from "../../profile/schema.js";
import { type AdminCall, checkField } from "../command-row.js";
import type { Device } from "../device.js";
import { NvmeError } from "../error.js";
import type { Namespace, WriteProtection } from "../namespace.js";
import { WriteProtectionPermit } from "../spec/rpmb.js";

/** By the feature's value. */
const STATES: readonly WriteProtection[] = ["none", "protected", "until-power-cycle", "permanent"];

/** The states that need a permit to enter, and that no command leaves. */
const PERMITS: Partial<Record<WriteProtection, number>> = {
  "until-power-cycle": WriteProtectionPermit.UntilPowerCycle,
  permanent: WriteProtectionPermit.Permanent,
};

/** Whether the drive has one of the two states that need a permit. */
export function hasState({ nvme }: Profile, guarded: WriteProtection): boolean {
  return nvme.writeProtection === "all" || nvme.writeProtection === guarded;
}

export function writeProtectionValue({ protection }: Namespace): number {
  return STATES.indexOf(protection);
}

function checkTransition({ rpmb }: Device, { nsid, protection }: Namespace, target: WriteProtection): void {
  if (PERMITS[protection] !== undefined) {
    throw new NvmeError("FeatureNotChangeable", `no command takes namespace ${nsid} out of the "${protection}" state`);
  }
  const permit = PERMITS[target];
  if (permit !== undefined && !(rpmb.permits & permit)) {
    throw new NvmeError("FeatureNotChangeable", `the RPMB Device Configuration Block does not permit "${target}"`);
  }
}

/** All the namespaces named change, or none. Asking for the state that one is in changes nothing, so it succeeds. */
export function setWriteProtection({ device, command }: AdminCall): Promise<void> {
  const { inventory, sanitizer, profile } = device;
  return inventory.update(async (change, quiesce) => {
    sanitizer.restrict();
    const target = STATES[command.cdw11 & 0x7];
    checkField(target !== undefined, "the write protection state is a reserved one");
    checkField(PERMITS[target] === undefined || hasState(profile, target), `this drive lacks "${target}"`);
    const changing = inventory.activeOrAll(command.nsid).filter(({ protection }) => protection !== target);
    for (const namespace of changing) checkTransition(device, namespace, target);
    if (changing.length === 0) return;
    await quiesce(changing);
    if (target !== "none") await Promise.all(changing.map((namespace) => namespace.flush()));
    const volatile = target === "until-power-cycle";
    inventory.put(change, {
      namespaces: inventory.edited(changing, () => ({ protection: volatile ? "none" : target })),
    });
    change.onCommit(() => {
      for (const namespace of changing) namespace.protectedUntilPowerCycle = volatile;
      device.announce(changing.map(({ nsid }) => nsid));
    });
  });
}
