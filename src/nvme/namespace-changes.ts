// Tells each host which of its namespaces came, went or changed between two moments.
import type { ControllerState } from "./controller/controller-state.js";
import type { Device } from "./device.js";
import type { NamespaceRecord } from "./saved/records.js";

/** What a host would see of each attached namespace, by NSID. */
type Appearances = ReadonlyMap<number, { readonly record: NamespaceRecord; readonly facts: string }>;

export function appearances({ inventory }: Device): Appearances {
  return new Map(
    inventory.attached().map(({ record, facts }) => [record.nsid, { record, facts: JSON.stringify(facts) }]),
  );
}

/** `informed` gets no event. */
export function announceChanges(device: Device, before: Appearances, informed?: ControllerState): void {
  const after = appearances(device);
  const nsids = [...new Set([...before.keys(), ...after.keys()])];
  for (const controller of device.controllers()) {
    const changed = nsids.filter((nsid) => {
      const [old, now] = [before.get(nsid), after.get(nsid)].map((seen) =>
        seen && device.inventory.isAttached(seen.record, controller) ? seen : undefined,
      );
      const sameNamespace = old?.record.uuid === now?.record.uuid;
      if (old && now && !sameNamespace) controller.replacedNamespaces.add(nsid);
      return !sameNamespace || old?.facts !== now?.facts;
    });
    if (changed.length === 0) continue;
    if (controller !== informed) controller.noteChangedNamespaces(changed);
    controller.port.namespacesChanged?.();
  }
}
