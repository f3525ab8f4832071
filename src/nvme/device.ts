import type { MediaPool, Pending } from "../media/media.js";
import type { Profile } from "../profile/schema.js";
import type { SecuritySubsystem } from "../siis/interface.js";
import type { Store } from "../store/store.js";
import type { Clock } from "../support/clock.js";
import { errorMessage } from "../support/errors.js";
import type { Log } from "../support/log.js";
import { SerialQueue } from "../support/serial-queue.js";
import type { ControllerState } from "./controller/controller-state.js";
import { Health } from "./health.js";
import type { AdmittedIo, CommandKind, DeviceEvents, DeviceHooks } from "./hooks.js";
import { Inventory } from "./inventory.js";
import type { Namespace } from "./namespace.js";
import type { InjectedFaults, PortCounts, Request, SubsystemEvents } from "./ports.js";
import { initialValues, type SavedField } from "./saved/field.js";
import { type NamespaceRecord, type NvmeState, newNamespaceRecord } from "./saved/records.js";
import { SavedState } from "./saved/saved-state.js";

/** A killed process loses at most this much of its SMART counts. */
const SAVE_INTERVAL_MS = 60_000;

export interface SubsystemParts {
  readonly profile: Profile;
  readonly store: Store;
  readonly media: MediaPool;
  readonly clock: Clock;
  readonly log: Log;
  readonly security: () => SecuritySubsystem;
  readonly events: SubsystemEvents;
  readonly faults: () => InjectedFaults;
  readonly ports: PortCounts;
}

/** What is known of a capability before there is a device: which profiles have it, and what it saves. */
export interface CapabilityModule<C> {
  offered(profile: Profile): boolean;
  readonly saves?: readonly SavedField[];
  readonly savesByNamespace?: readonly SavedField[];
  /** For one span of power. It may read the saved state, but neither writes nor looks for other capabilities yet. */
  create(device: Device): C;
}

export function savedFieldsOf(
  modules: readonly CapabilityModule<DeviceHooks>[],
  profile: Profile,
): { ofDrive: SavedField[]; ofNamespace: SavedField[] } {
  const fields = (kind: "saves" | "savesByNamespace"): SavedField[] =>
    modules.flatMap((module) => (module[kind] ?? []).filter((field) => field.onEveryDrive || module.offered(profile)));
  return { ofDrive: fields("saves"), ofNamespace: fields("savesByNamespace") };
}

/**
 * All that the controllers share, for one span from power-on to power loss. The next span gets a new one, loaded from
 * the store, so nothing volatile can outlive a power cycle.
 */
export class Device<C extends DeviceHooks = DeviceHooks> {
  readonly profile: Profile;
  readonly saved: SavedState;
  readonly inventory: Inventory;
  readonly health: Health;
  readonly capabilities: readonly C[];
  /** Whether each controller is a path of its own. Otherwise all are ways into the drive's one port. */
  readonly hasPaths: boolean;
  /** Commands that need a buffer of the drive's own take turns, which bounds its memory. */
  readonly bufferTurns = new SerialQueue();
  /** Those of the capabilities that each command of the I/O path must ask. */
  readonly #ioHooks: Readonly<
    Record<"beforeCommand" | "refuseIfBusy" | "admitToNamespace" | "admitIo" | "beforeWrite", readonly DeviceHooks[]>
  >;
  readonly #byModule: ReadonlyMap<unknown, C>;
  readonly #namespaceFields: readonly SavedField[];
  #cancelSave: (() => void) | undefined;

  constructor(
    readonly parts: SubsystemParts,
    loaded: NvmeState,
    modules: readonly CapabilityModule<C>[],
    readonly controllers: () => readonly ControllerState[],
  ) {
    const { profile, store, clock, log } = parts;
    this.profile = profile;
    this.saved = new SavedState(store, loaded, clock, log);
    this.inventory = new Inventory(parts, this.saved, profile.nvme.maxNamespaceId);
    this.health = new Health(this.saved);
    this.#namespaceFields = savedFieldsOf(modules, profile).ofNamespace;
    this.#byModule = new Map(modules.filter((each) => each.offered(profile)).map((each) => [each, each.create(this)]));
    this.capabilities = [...this.#byModule.values()];
    const having = (hook: keyof DeviceHooks): C[] => this.capabilities.filter((capability) => capability[hook]);
    this.#ioHooks = {
      beforeCommand: having("beforeCommand"),
      refuseIfBusy: having("refuseIfBusy"),
      admitToNamespace: having("admitToNamespace"),
      admitIo: having("admitIo"),
      beforeWrite: having("beforeWrite"),
    };
    this.hasPaths = having("controllerIdFor").length > 0;
    this.inventory.isAttachedTo = having("isAttachedTo")[0]?.isAttachedTo;
  }

  /** Undefined if the profile leaves it out. */
  capability<Found>(module: CapabilityModule<Found>): Found | undefined {
    return this.#byModule.get(module) as Found | undefined;
  }

  emit<Name extends keyof DeviceEvents>(name: Name, event: DeviceEvents[Name]): void {
    for (const { on } of this.capabilities) on?.[name]?.(event);
  }

  beforeCommand(controller: ControllerState, request: Request): Pending {
    for (const capability of this.#ioHooks.beforeCommand) {
      const pending = capability.beforeCommand?.(controller, request);
      if (pending) return pending;
    }
    return undefined;
  }

  refuseIfBusy(): void {
    for (const capability of this.#ioHooks.refuseIfBusy) capability.refuseIfBusy?.();
  }

  /** The namespace of an I/O command, if the command may reach it through this controller. */
  namespaceFor(controller: ControllerState, nsid: number, row: CommandKind): Namespace {
    this.refuseIfBusy();
    const namespace = this.inventory.active(nsid, controller);
    for (const capability of this.#ioHooks.admitToNamespace) capability.admitToNamespace?.(controller, namespace, row);
    return namespace;
  }

  get hasIoChecks(): boolean {
    return this.#ioHooks.admitIo.length > 0;
  }

  admitIo(io: AdmittedIo): void {
    for (const capability of this.#ioHooks.admitIo) capability.admitIo?.(io);
  }

  beforeWrite(): Pending {
    for (const capability of this.#ioHooks.beforeWrite) {
      const pending = capability.beforeWrite?.();
      if (pending) return pending;
    }
    return undefined;
  }

  newNamespaceRecord(given: Parameters<typeof newNamespaceRecord>[0]): NamespaceRecord {
    return newNamespaceRecord(given, initialValues(this.#namespaceFields, this.profile));
  }

  async powerOn(): Promise<void> {
    this.saved.counters.powerCycles++;
    this.parts.media.powerOn(this.saved.counters.powerCycles);
    if (this.saved.lostPower) this.saved.counters.unsafeShutdowns++;
    for (const capability of this.capabilities) capability.powerOn?.();
    // First, since it may free the space that the save needs.
    await this.inventory.update(() => this.inventory.tryRemoveOrphans());
    await this.saved.powerOn();
    this.#saveLater();
  }

  /** No command may be under way. */
  async powerOff(unsafe: boolean): Promise<void> {
    this.#cancelSave?.();
    await Promise.all(this.capabilities.map((capability) => capability.powerOff?.()));
    this.#dropCache();
    await this.#flushing(this.inventory.all().map((namespace) => namespace.flushAndClose()));
    if (unsafe) this.saved.counters.unsafeShutdowns++;
    await this.saved.powerOff();
  }

  /** The work of a shutdown notification, which has no way to fail. */
  async shutDown(): Promise<void> {
    await this.#flushing([this.flushAll()]);
    await this.saved.save();
  }

  /** Covers the writes under way too. */
  async flushAll(): Promise<void> {
    await this.inventory.drain();
    await Promise.all(this.inventory.all().map((namespace) => namespace.flush()));
  }

  controllerReset(controller: ControllerState): void {
    for (const capability of this.capabilities) capability.controllerReset?.(controller);
  }

  /** Sets CSTS.CFS. Commands go unanswered until a reset. */
  failController(controller: ControllerState, reason: string): void {
    if (controller.fatal) return;
    controller.fatal = true;
    this.emit("controllerFailed", { controller, reason });
  }

  /** Tells each host that has any of these namespaces that it has changed. */
  announce(nsids: readonly number[]): void {
    for (const controller of this.controllers()) {
      const own = nsids.filter((nsid) => this.inventory.findActive(nsid, controller));
      if (own.length === 0) continue;
      controller.noteChangedNamespaces(own);
      controller.port.namespacesChanged?.();
    }
  }

  #dropCache(): void {
    const { media, log, events } = this.parts;
    const lost = media.powerOff();
    if (lost === 0) return;
    const text = `the power loss dropped blocks that were never flushed: ${lost}`;
    log.warn(text);
    events.notice(text);
  }

  async #flushing(flushes: readonly Promise<void>[]): Promise<void> {
    const warn = (error: unknown): void => this.parts.log.warn(`cached writes may be lost: ${errorMessage(error)}`);
    await Promise.all(flushes.map((flush) => flush.catch(warn)));
  }

  #saveLater(): void {
    this.#cancelSave = this.parts.clock.after(SAVE_INTERVAL_MS, () => {
      void this.saved.saveIfCounted();
      this.#saveLater();
    });
  }
}
