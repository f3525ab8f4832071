import type { Controller, ControllerPort, Interceptor, Request } from "../ports.js";
import { AsyncEvent } from "../spec/completion.js";
import {
  ALL_COMMAND_SETS,
  CapabilityHigh,
  Configuration,
  ControllerStatus,
  capabilities,
  NVME_VERSION,
  Register,
  SUBSYSTEM_RESET_MAGIC,
} from "../spec/registers.js";
import { ControllerState } from "./controller-state.js";
import { Dispatcher, type Power } from "./dispatcher.js";

/** CAP.TO, in units of 500 ms. The drive is ready at once, but a host under emulation is slow to notice. */
const READY_TIMEOUT = 30;
const UNSUPPORTED_CHOICES = Configuration.PageSize | Configuration.Arbitration;

/** The subsystem, as one of its controllers sees it. */
export interface ControllerOwner extends Power {
  readonly interceptor: Interceptor | undefined;
  /** A host has enabled the controller, or has given notice of a shutdown. */
  setInUse(controller: NvmeController, inUse: boolean): void;
  subsystemReset(): void;
  closed(controller: NvmeController): void;
}

/** A controller's registers and its life: enabled, shut down, reset, closed. */
export class NvmeController implements Controller {
  readonly state: ControllerState;
  /** False behind a door whose hosts set no registers. */
  readonly hasRegisters: boolean;
  readonly #dispatcher: Dispatcher;
  #enabled = false;
  /** Set while an injected fault keeps an enabled controller from being ready; it cancels the wait. */
  #starting: (() => void) | undefined;
  #subsystemResetOccurred = false;
  /** CSTS.SHST. An object, so that the end of a shutdown cannot touch what a reset has put in its place. */
  #shutdown = { status: 0 };
  #shuttingDown = false;
  #closed = false;

  constructor(
    private readonly owner: ControllerOwner,
    readonly id: number,
    private readonly port: ControllerPort,
  ) {
    const { saved, parts } = owner.device;
    this.state = new ControllerState(id, port, saved.state.features, parts.clock);
    this.hasRegisters = this.state.hasRegisters;
    this.#dispatcher = new Dispatcher(owner, this.state, () => this.#isReady());
  }

  get ioQueueCount(): number {
    return this.owner.device.profile.nvme.ioQueues;
  }

  #isReady(): boolean {
    return (this.#enabled && !this.#starting) || !this.hasRegisters;
  }

  submit(request: Request): void {
    const { interceptor } = this.owner;
    this.state.keepAlive.trafficSeen = true;
    if (interceptor) interceptor(this.port.door, request, this.#dispatcher.dispatch, this.id);
    else this.#dispatcher.dispatch(request);
  }

  readRegister(offset: number): number {
    return this.owner.device.capabilities.reduce(
      (value, capability) => capability.readRegister?.(offset, value, this.state) ?? value,
      this.#readRegister(offset),
    );
  }

  #readRegister(offset: number): number {
    switch (offset) {
      case Register.Capabilities:
      case Register.CapabilitiesHigh:
        return this.#capabilities().readUInt32LE(offset);
      case Register.Version:
        return NVME_VERSION;
      case Register.Configuration:
        return this.state.configuration;
      case Register.Status:
        return (
          (this.#isReady() ? ControllerStatus.Ready : 0) |
          (this.state.fatal ? ControllerStatus.Fatal : 0) |
          (this.#subsystemResetOccurred ? ControllerStatus.SubsystemResetOccurred : 0) |
          this.#shutdown.status
        );
      default:
        return 0;
    }
  }

  writeRegister(offset: number, value: number): void {
    if (offset === Register.Configuration) this.#configure(value);
    if (offset === Register.SubsystemReset && value === SUBSYSTEM_RESET_MAGIC) this.owner.subsystemReset();
    if (offset === Register.Status && value & ControllerStatus.SubsystemResetOccurred) {
      this.#subsystemResetOccurred = false;
    }
  }

  setKeepAliveTimeout(milliseconds: number): void {
    this.state.keepAlive.timeout = milliseconds;
  }

  reset(): void {
    this.state.configuration = 0;
    this.#disable();
  }

  /** A reset that the host did not ask this controller for. */
  resetBy(cause: "power" | "subsystem-reset"): void {
    this.#subsystemResetOccurred = cause === "subsystem-reset";
    this.reset();
  }

  queueDropped(): void {
    this.#dispatcher.awaitAbandoned();
  }

  reportDoorbellError(kind: "register" | "value"): void {
    this.owner.device.health.recordDoorbellError();
    this.state.events.raise(kind === "register" ? AsyncEvent.InvalidDoorbellRegister : AsyncEvent.InvalidDoorbellValue);
  }

  failFatally(): void {
    // A host without registers could neither see the status nor reset it.
    if (this.hasRegisters) this.owner.device.failController(this.state, "an injected fault");
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#endStarting();
    this.state.keepAlive.timeout = 0;
    // A host that leaves has reset its controller.
    if (this.#enabled) this.#resetDevice();
    else this.#dispatcher.awaitAbandoned();
    this.owner.closed(this);
  }

  #capabilities(): Buffer {
    return capabilities.encode({
      maxQueueEntries0Based: this.owner.device.profile.nvme.queueEntries - 1,
      contiguousQueuesRequired: true,
      timeout: READY_TIMEOUT,
      subsystemReset: true,
      nvmCommandSet: true,
    });
  }

  #configure(value: number): void {
    const before = this.state.configuration;
    const offersMode = this.#offers(CapabilityHigh.ReadyIndependentOfMedia);
    this.state.configuration = value & (0xfffff1 | (offersMode ? Configuration.ReadyIndependentOfMedia : 0));
    if (before & ~value & Configuration.Enable) this.#disable();
    if (~before & value & Configuration.Enable) this.#enable();
    if (value & Configuration.Shutdown && !(before & Configuration.Shutdown)) this.#noteShutdown();
  }

  #offers(bit: number): boolean {
    return (this.readRegister(Register.CapabilitiesHigh) & bit) !== 0;
  }

  #choicesAreOffered(): boolean {
    const { configuration } = this.state;
    const sets = configuration & Configuration.CommandSet;
    const setsOffered = sets === 0 || (sets === ALL_COMMAND_SETS && this.#offers(CapabilityHigh.IoCommandSets));
    return setsOffered && !(configuration & UNSUPPORTED_CHOICES);
  }

  #enable(): void {
    this.#shutdown = { status: 0 };
    this.#enabled = this.#choicesAreOffered() && this.port.enable?.() !== false;
    this.state.fatal = !this.#enabled;
    if (!this.#enabled) return;
    this.owner.setInUse(this, true);
    const { clock, faults } = this.owner.device.parts;
    const delays = this.owner.device.capabilities.map((each) => each.readyDelay?.(this.state) ?? 0);
    const delay = Math.max(faults().readyDelay(), ...delays);
    if (delay > 0) this.#starting = delay === Infinity ? () => {} : clock.after(delay, () => this.#endStarting());
  }

  #endStarting(): void {
    this.#starting?.();
    this.#starting = undefined;
  }

  #disable(): void {
    this.#enabled = false;
    this.#endStarting();
    this.#shutdown = { status: 0 };
    this.state.reset(this.owner.device.saved.state.features);
    this.port.disable?.();
    this.#resetDevice();
    this.owner.device.parts.events.controllerReset();
  }

  /** Twice, since a command from before the reset may still be setting what a reset clears. */
  #resetDevice(): void {
    const { device } = this.owner;
    device.controllerReset(this.state);
    this.#dispatcher.awaitAbandoned(() => device.controllerReset(this.state));
  }

  #noteShutdown(): void {
    this.#shutdown = { status: ControllerStatus.ShutdownOccurring };
    this.owner.setInUse(this, false);
    if (!this.#shuttingDown) void this.#shutDown();
  }

  /** One at a time, so that a host that gives notice again and again builds up no backlog. */
  async #shutDown(): Promise<void> {
    const { gate } = this.owner;
    this.#shuttingDown = true;
    while (this.#shutdown.status === ControllerStatus.ShutdownOccurring) {
      const shutdown: { status: number } = this.#shutdown;
      while (gate.opening) await gate.opening;
      await gate.track(this.owner.device.shutDown());
      shutdown.status = ControllerStatus.ShutdownComplete;
      if (shutdown === this.#shutdown) this.port.shutDown?.();
    }
    this.#shuttingDown = false;
  }
}
