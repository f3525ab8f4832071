import type { Clock } from "../../support/clock.js";
import { Temperature } from "../health.js";
import type { Namespace } from "../namespace.js";
import type { ControllerPort } from "../ports.js";
import type { FeatureValues } from "../saved/records.js";
import { AsyncEvent } from "../spec/completion.js";
import { NAMESPACE_NOTICES } from "../spec/features.js";
import { CriticalWarning } from "../spec/logs.js";
import { AsyncEvents } from "./async-events.js";
import { KeepAlive } from "./keep-alive.js";

/** The ID of a drive's one port. Only a second and later controller over TCP has another. */
export const PORT_CONTROLLER_ID = 1;

/** An arbitration burst of 7 is "no limit". */
const DEFAULT_FEATURES: Readonly<FeatureValues> = {
  arbitration: 7,
  powerManagement: 0,
  overTemperature: Temperature.Warning,
  underTemperature: 0,
  writeCache: 1,
  interruptCoalescing: 0,
  writeAtomicity: 0,
  asyncEvents: 0,
};

const WARNING_EVENTS = [
  [CriticalWarning.Spare, AsyncEvent.SpareBelowThreshold],
  [CriticalWarning.Temperature, AsyncEvent.Temperature],
  [0xff & ~(CriticalWarning.Spare | CriticalWarning.Temperature), AsyncEvent.Reliability],
] as const;

/** Feature values that neither a reset nor a power cycle keeps, unless they were saved. */
export class Settings {
  readonly values: FeatureValues;
  /** Error Recovery. A new namespace under an old NSID starts afresh. */
  readonly recoveryTimeLimits = new WeakMap<Namespace, number>();
  readonly uncoalescedVectors = new Set<number>();
  /** `base` plus the clock's reading is the Timestamp. */
  timestamp: { readonly base: number; readonly setByHost: boolean };

  constructor(saved: Partial<FeatureValues>, clock: Clock) {
    this.values = { ...DEFAULT_FEATURES, ...saved };
    this.timestamp = { base: -clock.now(), setByHost: false };
  }
}

/** What commands see of the controller that runs them. */
export class ControllerState {
  /** CC. */
  configuration = 0;
  fatal = false;
  settings: Settings;
  events = new AsyncEvents();
  /** A `WeakMap`'s key for what the host has set up to talk to the drive: a reset clears that, a warm power cycle does not. */
  link: object = {};
  /** It belongs to a Fabrics association, so a reset leaves it running. */
  readonly keepAlive: KeepAlive;
  readonly changedNamespaces = new Set<number>();
  /** Those of the changed ones whose NSID has passed from one namespace to another. */
  readonly replacedNamespaces = new Set<number>();
  readonly completionQueues = new Set<number>();
  /** Each one's completion queue. */
  readonly submissionQueues = new Map<number, number>();

  constructor(
    readonly id: number,
    readonly port: ControllerPort,
    saved: Partial<FeatureValues>,
    private readonly clock: Clock,
  ) {
    this.settings = new Settings(saved, clock);
    this.keepAlive = new KeepAlive(clock, () => {
      this.fatal = true;
      port.keepAliveExpired?.();
    });
  }

  get isFabrics(): boolean {
    return this.port.door === "tcp";
  }

  /** False behind a door whose hosts set no registers. */
  get hasRegisters(): boolean {
    return this.port.door === "vfio-user" || this.port.door === "tcp";
  }

  reset(saved: Partial<FeatureValues>): void {
    this.fatal = false;
    this.settings = new Settings(saved, this.clock);
    this.events = new AsyncEvents();
    this.link = {};
    this.changedNamespaces.clear();
    this.replacedNamespaces.clear();
    this.completionQueues.clear();
    this.submissionQueues.clear();
  }

  /** A power cycle that the host does not notice: what it set up to talk to the drive stays. */
  resetKeepingLink(saved: Partial<FeatureValues>): void {
    this.fatal = false;
    this.settings = new Settings({ ...saved, asyncEvents: this.settings.values.asyncEvents }, this.clock);
    this.keepAlive.restart();
  }

  noteChangedNamespaces(nsids: readonly number[]): void {
    for (const nsid of nsids) this.changedNamespaces.add(nsid);
    if (this.settings.values.asyncEvents & NAMESPACE_NOTICES) this.events.raise(AsyncEvent.NamespaceChanged);
  }

  /** A replacement is told as two changes, since a host that finds other identifiers drops its disk and looks no further. */
  changedNamespacesRead(): void {
    const replaced = [...this.replacedNamespaces];
    this.changedNamespaces.clear();
    this.replacedNamespaces.clear();
    if (replaced.length > 0) this.noteChangedNamespaces(replaced);
  }

  /** Raises the events of those Critical Warning bits that the host has asked to hear of. */
  warn(bits: number): void {
    for (const [mask, event] of WARNING_EVENTS) {
      if (bits & mask & this.settings.values.asyncEvents) this.events.raise(event);
    }
  }
}
