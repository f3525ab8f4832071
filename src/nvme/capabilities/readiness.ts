// The ready modes of NVMe 2.0, their timeouts, and media that takes a while after power-on.
import type { Capability } from "../capability.js";
import type { ControllerState } from "../controller/controller-state.js";
import type { CapabilityModule, Device } from "../device.js";
import { NvmeError } from "../error.js";
import type { AdmittedIo } from "../hooks.js";
import { CapabilityHigh, Configuration, READY_TIMEOUT_UNIT_MS, Register } from "../spec/registers.js";

/** What a host under emulation may need to notice that the drive is ready, in units of 500 ms. */
const MARGIN = 30;
const TIMEOUT_SHIFT = 24;
const MAX_TIMEOUT = 0xff;

const waitsForMedia = ({ configuration }: ControllerState): boolean =>
  !(configuration & Configuration.ReadyIndependentOfMedia);

/** A host behind a door without registers has no way to wait for the media, so it finds the media ready. */
class Readiness implements Capability {
  readonly #delayMs: number;
  /** The namespaces that Identify has shown each host as not ready. */
  readonly #shown = new WeakMap<ControllerState, Set<number>>();
  #readyAt: number | undefined;
  #cancelTimer: (() => void) | undefined;
  admitIo?: (io: AdmittedIo) => void;

  constructor(private readonly device: Device) {
    this.#delayMs = device.profile.nvme.mediaReadyMs;
    // Only then, since the hook has a cost for every command.
    if (this.#delayMs > 0) this.admitIo = ({ controller }) => this.#refuseIfNotReady(controller);
  }

  /** Whether Identify shows a namespace as ready. If not, the host gets an event once it is. */
  show(controller: ControllerState, nsid: number): boolean {
    if (this.#isReadyFor(controller)) return true;
    this.#shown.set(controller, (this.#shown.get(controller) ?? new Set<number>()).add(nsid));
    return false;
  }

  readRegister(offset: number, value: number, controller: ControllerState): number {
    const withMedia = MARGIN + Math.ceil(this.#delayMs / READY_TIMEOUT_UNIT_MS);
    const withoutMedia = this.#delayMs > 0 ? MARGIN : 0;
    if (offset === Register.ReadyTimeouts) return (withoutMedia << 16) | withMedia;
    if (offset === Register.CapabilitiesHigh) {
      return value | CapabilityHigh.ReadyWithMedia | (withoutMedia ? CapabilityHigh.ReadyIndependentOfMedia : 0);
    }
    if (offset !== Register.Capabilities) return value;
    const timeout = Math.min(MAX_TIMEOUT, waitsForMedia(controller) ? withMedia : withoutMedia);
    return ((value & ~(MAX_TIMEOUT << TIMEOUT_SHIFT)) | (timeout << TIMEOUT_SHIFT)) >>> 0;
  }

  readyDelay(controller: ControllerState): number {
    if (this.#readyAt === undefined || !waitsForMedia(controller)) return 0;
    return this.#readyAt - this.device.parts.clock.now();
  }

  powerOn(): void {
    if (this.#delayMs === 0) return;
    const { clock } = this.device.parts;
    this.#readyAt = clock.now() + this.#delayMs;
    this.#cancelTimer = clock.after(this.#delayMs, () => this.#becomeReady());
  }

  powerOff(): void {
    this.#cancelTimer?.();
    this.#becomeReady();
  }

  #isReadyFor({ hasRegisters }: ControllerState): boolean {
    return this.#readyAt === undefined || !hasRegisters || this.device.parts.clock.now() >= this.#readyAt;
  }

  #refuseIfNotReady(controller: ControllerState): void {
    if (!this.#isReadyFor(controller)) throw new NvmeError("NamespaceNotReady", "the media is not ready yet");
  }

  /** Also at a power loss, so that a host that waits for the event looks again. */
  #becomeReady(): void {
    this.#readyAt = undefined;
    for (const controller of this.device.controllers()) {
      const nsids = this.#shown.get(controller);
      if (nsids) controller.noteChangedNamespaces([...nsids]);
      this.#shown.delete(controller);
    }
  }
}

export const readiness: CapabilityModule<Readiness> = {
  offered: ({ nvme }) => nvme.version === "2.1",
  create: (device) => new Readiness(device),
};
