// Asymmetric Namespace Access. No host can change a path's state: that comes from outside, as a cable's fault would.
import { z } from "zod";
import type { Capability } from "../../capability.js";
import type { AdminCall, LogPage, Result } from "../../command-row.js";
import type { ControllerState } from "../../controller/controller-state.js";
import type { CapabilityModule, Device } from "../../device.js";
import { NvmeError } from "../../error.js";
import type { Namespace } from "../../namespace.js";
import { count, dword, savedField } from "../../saved/field.js";
import { ANA_GROUPS_ONLY, ANA_NOTICES, ANA_STATE_NAMES, type AnaStateName } from "../../spec/ana.js";
import { AsyncEvent } from "../../spec/completion.js";
import { FeatureId } from "../../spec/features.js";
import { identifyController, identifyNamespace } from "../../spec/identify.js";
import { LogId } from "../../spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../../spec/opcodes.js";
import type { StatusName } from "../../spec/status.js";
import { AnaLog } from "./log.js";

/** ANATT. Linux resets a controller that stays in the change state for twice as long. */
const TRANSITION_SECONDS = 10;
const ALL_STATES = 0x1f;

const REFUSALS: Partial<Record<AnaStateName, StatusName>> = {
  inaccessible: "AnaInaccessible",
  "persistent-loss": "AnaPersistentLoss",
  change: "AnaTransition",
};

/** The admin commands that reach a namespace's blocks. */
const MEDIA_COMMANDS: ReadonlySet<number> = new Set([
  AdminOpcode.DeviceSelfTest,
  AdminOpcode.FormatNvm,
  AdminOpcode.GetLbaStatus,
]);

const settingSchema = z.strictObject({
  /** One controller, or every controller that is or will be behind a TCP port. */
  kind: z.enum(["controller", "tcp"]),
  number: count.min(1),
  /** Null for all. */
  group: dword.nullable(),
  state: z.enum(ANA_STATE_NAMES),
});

export type PathSetting = z.output<typeof settingSchema>;

/** Of those that cover a path, the last holds. */
const SETTINGS = savedField<PathSetting[]>({
  key: "anaStates",
  schema: () => z.array(settingSchema).default([]),
  initial: () => [],
});

/** 0 stands for the namespace's NSID. */
const GROUP = savedField<number>({
  key: "anaGroup",
  schema: ({ nvme }) => count.max(nvme.maxNamespaceId).default(0),
  initial: () => 0,
});

/** By `link`, and outside the capability, so that a warm power cycle into a snapshot shows as a change. */
const logs = new WeakMap<object, AnaLog>();

class Ana implements Capability {
  readonly notices: number = ANA_NOTICES;
  readonly logs: Record<number, LogPage> = {
    [LogId.Ana]: {
      build: ({ controller, command }) =>
        this.#logOf(controller).encode(this.device.profile, (command.cdw10 & ANA_GROUPS_ONLY) !== 0),
      acknowledge: ({ controller }) => {
        this.#logOf(controller).isNews = false;
      },
    },
  };
  readonly #settings: { readonly value: readonly PathSetting[] };

  constructor(private readonly device: Device) {
    this.#settings = device.saved.follow(SETTINGS);
  }

  groupOf({ record }: Namespace): number {
    return GROUP.in(record) || record.nsid;
  }

  stateOf(id: number, tcpPort: number | undefined, wanted: number): AnaStateName {
    const covers = ({ kind, number, group }: PathSetting): boolean =>
      number === (kind === "tcp" ? tcpPort : id) && (group ?? wanted) === wanted;
    return this.#settings.value.findLast(covers)?.state ?? "optimized";
  }

  /** Settles once the I/O that was admitted under the old state has ended. */
  set(setting: PathSetting): Promise<void> {
    const { inventory, saved } = this.device;
    const replaced = ({ kind, number, group }: PathSetting): boolean =>
      kind === setting.kind && number === setting.number && (setting.group ?? group) === group;
    return inventory.update(async (change, quiesce) => {
      await quiesce(inventory.all());
      for (const controller of this.device.controllers()) this.#logOf(controller);
      saved.put(change, SETTINGS.set([...this.#settings.value.filter((old) => !replaced(old)), setting]));
      change.onCommit(() => this.#notifyAll());
    });
  }

  powerOn(): void {
    this.#notifyAll();
  }

  admitToNamespace(controller: ControllerState, namespace: Namespace): void {
    const state = this.#stateAt(controller, this.groupOf(namespace));
    const status = REFUSALS[state];
    if (!status) return;
    throw new NvmeError(
      status,
      `the path from controller ${controller.id} to namespace ${namespace.nsid} is "${state}"`,
    );
  }

  admitAdmin({ controller, command: { opcode, nsid, cdw10 }, table }: AdminCall): void {
    const isFeature = opcode === AdminOpcode.GetFeatures || opcode === AdminOpcode.SetFeatures;
    if (!(isFeature ? table.features.get(cdw10 & 0xff)?.perNamespace : MEDIA_COMMANDS.has(opcode))) return;
    for (const namespace of this.device.inventory.attached(controller)) {
      if (nsid === namespace.nsid || nsid === ALL_NAMESPACES) this.admitToNamespace(controller, namespace);
    }
  }

  /** Linux reads the log before it enables the notice, and would miss a change that came between the two. */
  aroundAdmin({ controller, command }: AdminCall, run: () => Result | Promise<Result>): Result | Promise<Result> {
    const outcome = run();
    const configures = (command.cdw10 & 0xff) === FeatureId.AsyncEventConfiguration;
    if (command.opcode === AdminOpcode.SetFeatures && configures) this.#notify(controller);
    return outcome;
  }

  describeController(bytes: Buffer): void {
    const { maxNamespaces, maxNamespaceId, namespaceManagement } = this.device.profile.nvme;
    identifyController.write(bytes, {
      ana: true,
      anaNotices: true,
      anaTransitionSeconds: TRANSITION_SECONDS,
      anaStates: ALL_STATES,
      anaGroupIsFixed: true,
      anaGroupCanBeChosen: namespaceManagement,
      maxAnaGroupId: maxNamespaceId,
      anaGroups: maxNamespaces,
      // Linux sizes the log by it, and rejects a controller with 0.
      maxNamespaces,
    });
  }

  describeNamespace(bytes: Buffer, namespace: Namespace | undefined, { controller }: AdminCall): void {
    if (!namespace) return;
    const anaGroup = this.groupOf(namespace);
    const state = this.#stateAt(controller, anaGroup);
    const outOfReach = state === "inaccessible" || state === "persistent-loss";
    identifyNamespace.write(bytes, { anaGroup, ...(outOfReach && { used: 0, capacityBytes: 0 }) });
  }

  createNamespace(bytes: Buffer): object {
    const { anaGroup } = identifyNamespace.decode(bytes);
    const { maxNamespaceId } = this.device.profile.nvme;
    if (anaGroup > maxNamespaceId) throw new NvmeError("InvalidAnaGroup", `ANA groups go up to ${maxNamespaceId}`);
    return GROUP.set(anaGroup);
  }

  #stateAt({ id, port, isFabrics }: ControllerState, group: number): AnaStateName {
    if (this.#settings.value.length === 0) return "optimized";
    return this.stateOf(id, isFabrics ? (port.number ?? 1) : undefined, group);
  }

  /** Brought up to date. */
  #logOf(controller: ControllerState): AnaLog {
    const log = logs.get(controller.link) ?? new AnaLog();
    logs.set(controller.link, log);
    const members = new Map<number, number[]>();
    for (const namespace of this.device.inventory.attached(controller)) {
      const group = this.groupOf(namespace);
      members.set(group, [...(members.get(group) ?? []), namespace.nsid]);
    }
    log.update(members, (group) => this.#stateAt(controller, group));
    return log;
  }

  #notify(controller: ControllerState): void {
    const wanted = controller.settings.values.asyncEvents & ANA_NOTICES;
    if (this.#logOf(controller).isNews && wanted) controller.events.raise(AsyncEvent.AnaChanged);
  }

  #notifyAll(): void {
    for (const controller of this.device.controllers()) this.#notify(controller);
  }
}

export const ana: CapabilityModule<Ana> = {
  offered: ({ nvme }) => nvme.ana,
  saves: [SETTINGS],
  savesByNamespace: [GROUP],
  create: (device) => new Ana(device),
};
