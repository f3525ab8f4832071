import type { MediaPool } from "../media/media.js";
import type { Profile } from "../profile/schema.js";
import type { SecuritySubsystem } from "../siis/interface.js";
import type { Store } from "../store/store.js";
import type { Clock } from "../support/clock.js";
import { errorMessage } from "../support/errors.js";
import type { Log } from "../support/log.js";
import { SerialQueue } from "../support/serial-queue.js";
import type { ControllerState } from "./controller/controller-state.js";
import { Health } from "./health.js";
import { Inventory } from "./inventory.js";
import { Ledger } from "./ledger.js";
import type { SubsystemEvents } from "./ports.js";
import { Rpmb } from "./rpmb.js";
import { Sanitizer } from "./sanitizer.js";
import { SelfTest } from "./self-test.js";
import { AsyncEvent } from "./spec/completion.js";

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
}

/**
 * All that the controllers share, for one span from power-on to power loss. The next span gets a new one, loaded from
 * the store, so nothing volatile can outlive a power cycle.
 */
export class Device {
  readonly profile: Profile;
  readonly ledger: Ledger;
  readonly inventory: Inventory;
  readonly health: Health;
  readonly selfTest: SelfTest;
  readonly sanitizer: Sanitizer;
  readonly rpmb: Rpmb;
  /** Commands that need a buffer of the drive's own take turns, which bounds its memory. */
  readonly scratchTurns = new SerialQueue();
  #cancelSave: (() => void) | undefined;

  constructor(
    readonly parts: SubsystemParts,
    private readonly controllers: () => readonly ControllerState[],
  ) {
    const { profile, store, clock, log } = parts;
    this.profile = profile;
    this.ledger = new Ledger(store, profile, clock, log);
    this.inventory = new Inventory(parts, this.ledger, profile.nvme.maxNamespaceId);
    this.health = new Health(this.ledger);
    this.selfTest = new SelfTest(this.ledger, this.inventory, this.health, clock);
    this.rpmb = new Rpmb(store, this.ledger, profile);
    this.sanitizer = new Sanitizer(parts, this.ledger, this.inventory, () => {
      for (const { events } of controllers()) events.raise(AsyncEvent.SanitizeCompleted);
    });
  }

  async powerOn(): Promise<void> {
    this.ledger.counters.powerCycles++;
    this.parts.media.powerOn(this.ledger.counters.powerCycles);
    if (this.ledger.lostPower) this.ledger.counters.unsafeShutdowns++;
    this.selfTest.powerOn();
    // First, since it may free the space that the save needs.
    await this.inventory.update(() => this.inventory.tryRemoveOrphans());
    await this.ledger.powerOn();
    this.sanitizer.resume();
    this.#saveLater();
  }

  /** No command may be under way. */
  async powerOff(unsafe: boolean): Promise<void> {
    this.#cancelSave?.();
    this.selfTest.powerOff();
    await this.sanitizer.powerOff();
    this.#dropCache();
    await this.#flushing(this.inventory.all().map((namespace) => namespace.flushAndClose()));
    if (unsafe) this.ledger.counters.unsafeShutdowns++;
    await this.ledger.powerOff();
  }

  /** The work of a shutdown notification, which has no way to fail. */
  async shutDown(): Promise<void> {
    await this.#flushing([this.flushAll()]);
    await this.ledger.save();
  }

  /** Covers the writes under way too. */
  async flushAll(): Promise<void> {
    await this.inventory.drain();
    await Promise.all(this.inventory.all().map((namespace) => namespace.flush()));
  }

  controllerReset(): void {
    this.rpmb.permits = 0;
    this.selfTest.controllerReset();
  }

  hasController(id: number): boolean {
    return this.controllers().some((controller) => controller.id === id);
  }

  /** Tells hosts that these namespaces came, went or changed, all but `informed`. */
  announce(nsids: readonly number[], informed?: ControllerState): void {
    if (nsids.length === 0) return;
    for (const controller of this.controllers()) {
      if (controller !== informed) controller.noteChangedNamespaces(nsids);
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
      void this.ledger.saveIfCounted();
      this.#saveLater();
    });
  }
}
