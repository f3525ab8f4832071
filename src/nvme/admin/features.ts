// Get Features and Set Features.
import { hex } from "../../support/text.js";
import { type AdminCall, type AdminCommand, checkField, type Feature, type Result } from "../command-row.js";
import { Settings } from "../controller/controller-state.js";
import { NvmeError } from "../error.js";
import { FeatureCapability, FeatureSelect, SAVE_FEATURE } from "../spec/features.js";
import { Effect } from "../spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../spec/opcodes.js";

function featureOf(call: AdminCall): Feature {
  const id = call.command.cdw10 & 0xff;
  const feature = call.table.features.get(id);
  checkField(feature !== undefined, `there is no feature ${hex(id, 2)}h`);
  return feature;
}

function capabilitiesOf({ savedAs, perNamespace, set }: Feature): number {
  return (
    (savedAs ? FeatureCapability.Saveable : 0) |
    (perNamespace ? FeatureCapability.NamespaceSpecific : 0) |
    (set ? FeatureCapability.Changeable : 0)
  );
}

export const getFeatures: AdminCommand = {
  opcode: AdminOpcode.GetFeatures,
  run(call): Result {
    const { device, controller, command } = call;
    const feature = featureOf(call);
    const select = (command.cdw10 >> 8) & 0x7;
    checkField(select <= FeatureSelect.Capabilities, "the Select value is a reserved one");
    if (select === FeatureSelect.Capabilities) return capabilitiesOf(feature);
    if (feature.perNamespace) {
      device.inventory.checkValid(command.nsid);
      device.inventory.active(command.nsid, controller);
    }
    if (select === FeatureSelect.Current) return feature.get(call, controller.settings, select);
    const values = select === FeatureSelect.Saved ? device.saved.state.features : {};
    return feature.get(call, new Settings(values, device.parts.clock), select);
  },
};

/** The current value stands only if the saved one does. */
async function setAndSave(call: AdminCall, feature: Feature): Promise<void> {
  const { saved, inventory } = call.device;
  const { values } = call.controller.settings;
  const key = feature.savedAs?.(call);
  if (key === undefined) throw new NvmeError("FeatureNotSaveable", "this feature cannot be saved");
  const before = values[key];
  await feature.set?.(call);
  const patch = { [key]: values[key] };
  try {
    await inventory.update((change) => saved.put(change, { features: { ...saved.state.features, ...patch } }));
  } catch (error) {
    values[key] = before;
    throw error;
  }
}

export const setFeatures: AdminCommand = {
  opcode: AdminOpcode.SetFeatures,
  // A feature may show in Identify Namespace. Told so, Linux rescans before the command's ioctl returns.
  effects: Effect.NamespaceCapability,
  run(call): Result | Promise<Result> {
    const { device, command } = call;
    const feature = featureOf(call);
    if (!feature.perNamespace && command.nsid !== 0 && command.nsid !== ALL_NAMESPACES) {
      device.inventory.checkValid(command.nsid);
      throw new NvmeError("FeatureNotNamespaceSpecific", "this feature belongs to the controller; give NSID 0");
    }
    if (command.cdw10 & SAVE_FEATURE) return setAndSave(call, feature);
    if (!feature.set) throw new NvmeError("FeatureNotChangeable", "this feature cannot be changed");
    return feature.set(call);
  },
};
