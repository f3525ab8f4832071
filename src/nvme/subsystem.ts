import type { Media } from "../media/media.js";
import type { Profile } from "../profile/schema.js";
import type { NamespaceFacts, NamespaceGeometry, StorageDevice } from "../siis/interface.js";
import { errorMessage } from "../support/errors.js";
import { SerialQueue } from "../support/serial-queue.js";
import { CAPABILITIES, type CapabilityReport, reportOn, reportOnControllers } from "./capabilities/all.js";
import type { Capability } from "./capability.js";
import { type ControllerOwner, NvmeController } from "./controller/controller.js";
import { PORT_CONTROLLER_ID } from "./controller/controller-state.js";
import { describeRequest, type RequestDescription } from "./controller/dispatcher.js";
import type { ControllerReport } from "./controller-report.js";
import { Device, type SubsystemParts } from "./device.js";
import { Gate } from "./gate.js";
import type { MetadataSettings } from "./lba-formats.js";
import { geometryOf } from "./namespace.js";
import { announceChanges, appearances } from "./namespace-changes.js";
import type { Controller, ControllerPort, DoorSide, Interceptor, Request } from "./ports.js";
import { nvmeStateSchema } from "./state.js";

interface NamespaceReport extends NamespaceGeometry, CapabilityReport {
  readonly attached: boolean;
  readonly metadata?: MetadataSettings;
}

interface PowerCycle {
  /** Without it the hosts keep their queues, as if they had set them up again. */
  readonly resetControllers: boolean;
  /** The store may hold another state afterwards. */
  readonly whileOff: () => Promise<void>;
}

/** The NVM subsystem. Making one only loads its state; nothing is written before `powerOn`. */
export class Subsystem implements DoorSide, StorageDevice, ControllerOwner {
  readonly profile: Profile;
  readonly gate = new Gate();
  interceptor: Interceptor | undefined;
  #present = true;
  /** The ports that a host has enabled, and has given no notice of a shutdown since. */
  readonly #inUse = new Set<number>();
  readonly #controllers = new Set<NvmeController>();
  readonly #powerChanges = new SerialQueue();
  #device: Device<Capability>;
  #reset: Promise<void> | undefined;

  constructor(private readonly parts: SubsystemParts) {
    this.profile = parts.profile;
    this.#device = this.#load();
  }

  get device(): Device<Capability> {
    return this.#device;
  }

  get present(): boolean {
    return this.#present;
  }

  /** Pulls the drive out, which ends its hosts' commands at once, or puts it back. The caller cycles the power. */
  setPresent(present: boolean): void {
    this.#present = present;
    if (present) return;
    this.#resetControllers("power");
    for (const { state } of this.#controllers) state.port.removed?.();
  }

  powerOn(): Promise<void> {
    return this.#powerChanges.run(() => this.#device.powerOn());
  }

  /** For good: later commands go unanswered. */
  powerOff(): Promise<void> {
    return this.#powerChanges.run(async () => {
      this.gate.hold();
      await this.gate.settled();
      for (const { state } of this.#controllers) state.keepAlive.timeout = 0;
      await this.#device.powerOff(this.#inUse.size > 0);
    });
  }

  powerCycle(cycle: PowerCycle): Promise<void> {
    return this.gate.holdDuring(() => this.#powerChanges.run(() => this.#cycle(cycle)));
  }

  openController(port: ControllerPort): Controller {
    const controller = new NvmeController(this, this.#idFor(port), port);
    this.#controllers.add(controller);
    return controller;
  }

  setInUse({ id }: NvmeController, inUse: boolean): void {
    this.#inUse[inUse ? "add" : "delete"](this.#device.hasPaths ? id : PORT_CONTROLLER_ID);
  }

  closed(controller: NvmeController): void {
    this.#controllers.delete(controller);
  }

  controllers(): Iterable<Controller> {
    return this.#controllers;
  }

  subsystemReset(): void {
    this.deviceReset();
    this.#resetControllers("subsystem-reset");
  }

  deviceReset(asleep = false): void {
    // No command runs during a reset, so one more would change nothing.
    this.#reset ??= this.gate
      .holdDuring(() =>
        this.parts.events.hardwareReset(asleep).finally(() => {
          this.#reset = undefined;
        }),
      )
      .catch((error: unknown) => this.parts.log.error(`the reset failed: ${errorMessage(error)}`));
  }

  enteredD3(): boolean {
    return this.parts.events.enteredD3();
  }

  disconnected(): void {
    this.parts.events.disconnected();
  }

  activeNamespace(nsid: number): NamespaceFacts | undefined {
    return this.#device.inventory.findActive(nsid)?.facts;
  }

  namespaces(): readonly NamespaceFacts[] {
    return this.#device.inventory.all().map(({ facts }) => facts);
  }

  lockViewsChanged(): Promise<void> {
    for (const namespace of this.#device.inventory.all()) namespace.forgetView();
    return this.#device.inventory.drain();
  }

  async deallocate(nsid: number, lba: number, blocks: number): Promise<void> {
    const namespace = this.#device.inventory.allocated(nsid);
    try {
      await namespace.gate.track(Promise.resolve(namespace.media.deallocate(lba, blocks)));
      await namespace.flush();
    } catch (error) {
      this.parts.log.warn(`erased blocks were not cleared: ${errorMessage(error)}`);
    }
  }

  /** The stretches of a namespace that may hold other than zeros, in bytes. */
  async writtenBytes(nsid: number): Promise<Awaited<ReturnType<Media["written"]>>> {
    while (this.gate.opening) await this.gate.opening;
    const namespace = this.#device.inventory.allocated(nsid);
    return this.gate.track(namespace.gate.track(namespace.media.written()));
  }

  /** Sets the Critical Warning bits until the next call or power cycle. */
  injectCriticalWarning(bits: number): void {
    const { health } = this.#device;
    const raised = bits & ~health.injectedWarnings;
    health.injectedWarnings = bits & 0xff;
    for (const { state } of this.#controllers) state.warn(raised);
    if (raised !== 0) this.#device.emit("criticalWarning", { bits: raised });
  }

  /** Enters an injected status in the Error Information log. */
  injectError(request: Request, statusField: number): void {
    this.#device.health.recordFailure(request, { statusField, details: {} });
  }

  faultsChanged(): void {
    this.#device.emit("faultsChanged", undefined);
  }

  report(): NamespaceReport[] {
    return this.#device.inventory.all().map((namespace) => ({
      ...geometryOf(namespace.record),
      attached: namespace.record.attached,
      ...(namespace.record.metadata && { metadata: { ...namespace.record.metadata } }),
      ...reportOn(this.#device, namespace),
    }));
  }

  reportOnControllers(): ControllerReport {
    return reportOnControllers(this.#device);
  }

  describe(request: Request): RequestDescription {
    return describeRequest(this.#device, request);
  }

  #idFor(port: ControllerPort): number {
    const given = this.#device.capabilities.find((each) => each.controllerIdFor)?.controllerIdFor?.(port);
    if (given !== undefined) return given;
    const taken = new Set([...this.#controllers].filter(({ state }) => state.isFabrics).map(({ id }) => id));
    let id = PORT_CONTROLLER_ID;
    while (port.door === "tcp" && taken.has(id)) id++;
    return id;
  }

  #load(): Device<Capability> {
    const loaded = this.parts.store.load("nvme", nvmeStateSchema(this.profile));
    return new Device(this.parts, loaded, CAPABILITIES, () => [...this.#controllers].map(({ state }) => state));
  }

  #resetControllers(cause: "power" | "subsystem-reset"): void {
    for (const controller of this.#controllers) {
      if (controller.hasRegisters) controller.resetBy(cause);
    }
  }

  async #cycle({ resetControllers, whileOff }: PowerCycle): Promise<void> {
    // A host behind a door without registers has no way to give notice of a shutdown.
    const unsafe = this.#inUse.size > 0 || [...this.#controllers].some(({ hasRegisters }) => !hasRegisters);
    if (resetControllers) {
      this.#resetControllers("power");
      this.#inUse.clear();
    }
    await this.gate.settled();
    const before = appearances(this.#device);
    await this.#device.powerOff(unsafe);
    try {
      await whileOff();
    } finally {
      this.#device = this.#load();
      await this.#device.powerOn();
      for (const { state } of this.#controllers) state.resetKeepingLink(this.#device.saved.state.features);
      announceChanges(this.#device, before);
    }
  }
}
