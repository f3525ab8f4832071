// Namespace Write Protection (TP 4005). The core refuses each change to a namespace that this makes read-only.
import { z } from "zod";
import type { Capability } from "../capability.js";
import { type AdminCall, checkField, type Feature } from "../command-row.js";
import type { CapabilityModule, Device } from "../device.js";
import { NvmeError } from "../error.js";
import type { Namespace } from "../namespace.js";
import { savedField } from "../saved/field.js";
import { FeatureId, FeatureSelect } from "../spec/features.js";
import { identifyController, identifyNamespace } from "../spec/identify.js";
import { AdminOpcode } from "../spec/opcodes.js";
import { WriteProtectionPermit } from "../spec/rpmb.js";
import { rpmb } from "./rpmb/rpmb.js";

/** By the feature's value. */
const STATES = ["none", "protected", "until-power-cycle", "permanent"] as const;

export type ProtectionState = (typeof STATES)[number];

/** The states that need a permit to enter, and that no command leaves. */
const PERMITS: Partial<Record<ProtectionState, number>> = {
  "until-power-cycle": WriteProtectionPermit.UntilPowerCycle,
  permanent: WriteProtectionPermit.Permanent,
};

/** The admin commands that may name a protected namespace. Format is refused later, once the TPer has had its say. */
const ALLOWED_COMMANDS: ReadonlySet<number> = new Set([
  AdminOpcode.DeviceSelfTest,
  AdminOpcode.FormatNvm,
  AdminOpcode.GetFeatures,
  AdminOpcode.GetLbaStatus,
  AdminOpcode.GetLogPage,
  AdminOpcode.Identify,
  AdminOpcode.NamespaceAttachment,
  AdminOpcode.PowerCycle,
  AdminOpcode.SecurityReceive,
  AdminOpcode.SecuritySend,
  AdminOpcode.SetFeatures,
]);

/** Write Protect Until Power Cycle is saved as "none", which is what power-on makes of it. */
const SAVED_STATE = savedField<Exclude<ProtectionState, "until-power-cycle">>({
  key: "protection",
  onEveryDrive: true,
  schema: () => z.enum(["none", "protected", "permanent"]),
  initial: () => "none",
});

class WriteProtection implements Capability {
  readonly features: Record<number, Feature> = {
    [FeatureId.WriteProtection]: {
      perNamespace: true,
      get: ({ controller, command }, _settings, select) => {
        checkField(select === FeatureSelect.Current, "write protection has neither a default nor a saved value");
        return STATES.indexOf(this.stateOf(this.device.inventory.active(command.nsid, controller)));
      },
      set: (call) => this.#set(call),
    },
  };
  readonly #states = new WeakMap<Namespace, ProtectionState>();

  constructor(private readonly device: Device) {
    for (const namespace of device.inventory.all()) this.#enter(namespace, SAVED_STATE.in(namespace.record));
  }

  stateOf(namespace: Namespace): ProtectionState {
    return this.#states.get(namespace) ?? "none";
  }

  admitAdmin({ command }: AdminCall): void {
    if (!ALLOWED_COMMANDS.has(command.opcode)) this.device.inventory.find(command.nsid)?.refuseIfReadOnly();
  }

  describeController(bytes: Buffer): void {
    identifyController.write(bytes, {
      writeProtect: true,
      writeProtectUntilPowerCycle: this.#has("until-power-cycle"),
      writeProtectPermanently: this.#has("permanent"),
    });
  }

  describeNamespace(bytes: Buffer, namespace: Namespace | undefined): void {
    if (namespace) identifyNamespace.write(bytes, { writeProtected: this.stateOf(namespace) !== "none" });
  }

  #has(state: ProtectionState): boolean {
    return PERMITS[state] === undefined || ["all", state].includes(this.device.profile.nvme.writeProtection);
  }

  #enter(namespace: Namespace, state: ProtectionState): void {
    const reason = `namespace ${namespace.nsid} is write protected`;
    this.#states.set(namespace, state);
    namespace.readOnly = state === "none" ? undefined : { status: "NamespaceWriteProtected", reason };
  }

  #checkTransition(namespace: Namespace, target: ProtectionState): void {
    const state = this.stateOf(namespace);
    if (PERMITS[state] !== undefined) {
      throw new NvmeError(
        "FeatureNotChangeable",
        `no command takes namespace ${namespace.nsid} out of the "${state}" state`,
      );
    }
    const permit = PERMITS[target];
    if (permit !== undefined && !((this.device.capability(rpmb)?.permits() ?? 0) & permit)) {
      throw new NvmeError("FeatureNotChangeable", `the RPMB Device Configuration Block does not permit "${target}"`);
    }
  }

  /** All the namespaces named change, or none. Asking for the state that one is in changes nothing, so it succeeds. */
  #set({ device, controller, command }: AdminCall): Promise<void> {
    const { inventory } = device;
    return inventory.update(async (change, quiesce) => {
      device.refuseIfBusy();
      const target = STATES[command.cdw11 & 0x7];
      checkField(target !== undefined, "the write protection state is a reserved one");
      checkField(this.#has(target), `this drive lacks "${target}"`);
      const named = inventory.activeOrAll(command.nsid, controller);
      const changing = named.filter((namespace) => this.stateOf(namespace) !== target);
      for (const namespace of changing) this.#checkTransition(namespace, target);
      if (changing.length === 0) return;
      await quiesce(changing);
      if (target !== "none") await Promise.all(changing.map((namespace) => namespace.flush()));
      const patch = SAVED_STATE.set(target === "until-power-cycle" ? "none" : target);
      inventory.put(change, { namespaces: inventory.edited(changing, () => patch) });
      change.onCommit(() => {
        for (const namespace of changing) this.#enter(namespace, target);
        device.announce(changing.map(({ nsid }) => nsid));
      });
    });
  }
}

export const writeProtection: CapabilityModule<WriteProtection> = {
  offered: ({ nvme }) => nvme.writeProtection !== "none",
  savesByNamespace: [SAVED_STATE],
  create: (device) => new WriteProtection(device),
};
