// Power states, and autonomous transitions between them. No state makes the drive slower.
import { gather, scatter } from "../../media/data-buffer.js";
import type { Decoded } from "../../support/layout.js";
import type { Capability } from "../capability.js";
import { type AdminCall, checkField, type Feature } from "../command-row.js";
import type { ControllerState, Settings } from "../controller/controller-state.js";
import type { CapabilityModule, Device } from "../device.js";
import type { Request } from "../ports.js";
import { FeatureId, FeatureSelect } from "../spec/features.js";
import {
  FEATURE_ENABLED,
  POWER_STATE_MASK,
  powerFields,
  type powerStateDescriptor,
  transitionTable,
} from "../spec/power.js";

type PowerState = Decoded<typeof powerStateDescriptor>;

/** Linux aims at the first after 100 ms, since it costs at most 15 ms, and at the second after 2 s. */
const NON_OPERATIONAL: readonly PowerState[] = [
  { maxPower: 500, finePower: true, nonOperational: true, entryLatency: 2000, exitLatency: 3000 },
  { maxPower: 50, finePower: true, nonOperational: true, entryLatency: 10_000, exitLatency: 40_000 },
];
const FULL_POWER = 800;
const WORKLOAD_HINT = 0xe0;

function statesOf(count: number): PowerState[] {
  const resting = count > NON_OPERATIONAL.length ? NON_OPERATIONAL : [];
  const length = count - resting.length;
  const working = Array.from({ length }, (_, index) => {
    const maxPower = Math.round((FULL_POWER * (length - index)) / length);
    return { maxPower, finePower: false, nonOperational: false, entryLatency: 0, exitLatency: 0 };
  });
  return [...working, ...resting];
}

/** One controller's, until its next reset. */
interface Activity {
  autonomous: boolean;
  transitions: Decoded<typeof transitionTable>["entries"];
  /** Since when it has been in its state, with no I/O command. */
  idleSince: number;
  lastOperational: number;
}

class PowerStates implements Capability {
  readonly features: Record<number, Feature> = {
    [FeatureId.PowerManagement]: {
      savedAs: () => "powerManagement",
      get: (_call, settings, select) => {
        if (select === FeatureSelect.Current) this.#catchUp(settings);
        return settings.values.powerManagement;
      },
      set: (call) => this.#setState(call),
    },
    [FeatureId.AutonomousPowerTransition]: {
      offered: ({ device }) => device.profile.nvme.apst,
      get: ({ data }, settings) => {
        const { autonomous, transitions } = this.#activityOf(settings);
        scatter(data, transitionTable.encode({ entries: transitions }));
        return Number(autonomous);
      },
      set: (call) => this.#setTransitions(call),
    },
  };
  readonly #states: readonly PowerState[];
  readonly #activities = new WeakMap<Settings, Activity>();

  constructor(private readonly device: Device) {
    this.#states = statesOf(device.profile.nvme.powerStates);
  }

  reportOn({ settings }: ControllerState): { powerState: number; apst: boolean } {
    this.#catchUp(settings);
    return { powerState: stateIn(settings), apst: this.#activityOf(settings).autonomous };
  }

  describeController(bytes: Buffer): void {
    powerFields.write(bytes, {
      stateCount0Based: this.#states.length - 1,
      autonomousTransitions: this.device.profile.nvme.apst,
      states: [...this.#states],
    });
  }

  /** An I/O command wakes the controller. An admin command does not, so a host can ask which state it is in. */
  beforeCommand({ settings }: ControllerState, { queueId }: Request): undefined {
    if (queueId === 0) return;
    const activity = this.#activityOf(settings);
    if (activity.autonomous) activity.idleSince = this.device.parts.clock.now();
    if (this.#isResting(stateIn(settings))) this.#enter(settings, activity.lastOperational);
  }

  #isResting(state: number): boolean {
    return this.#states[state]?.nonOperational === true;
  }

  #activityOf(settings: Settings): Activity {
    let activity = this.#activities.get(settings);
    if (!activity) {
      activity = { autonomous: false, transitions: [], idleSince: 0, lastOperational: 0 };
      this.#activities.set(settings, activity);
    }
    return activity;
  }

  #enter(settings: Settings, state: number): void {
    if (!this.#isResting(stateIn(settings))) this.#activityOf(settings).lastOperational = stateIn(settings);
    settings.values.powerManagement = (settings.values.powerManagement & WORKLOAD_HINT) | state;
  }

  /** Makes the transitions that have fallen due, so that none needs a timer. Each leads to a deeper state. */
  #catchUp(settings: Settings): void {
    const activity = this.#activityOf(settings);
    while (activity.autonomous) {
      const { target = 0, idleMs = 0 } = activity.transitions[stateIn(settings)] ?? {};
      const due = activity.idleSince + idleMs;
      if (idleMs === 0 || target <= stateIn(settings) || due > this.device.parts.clock.now()) return;
      activity.idleSince = due;
      this.#enter(settings, target);
    }
  }

  #setState({ controller: { settings }, command: { cdw11 } }: AdminCall): void {
    const state = cdw11 & POWER_STATE_MASK;
    checkField(state < this.#states.length, `the last power state is ${this.#states.length - 1}`);
    this.#enter(settings, state);
    settings.values.powerManagement = cdw11 & (WORKLOAD_HINT | POWER_STATE_MASK);
    this.#activityOf(settings).idleSince = this.device.parts.clock.now();
  }

  #setTransitions({ controller: { settings }, command, data }: AdminCall): void {
    const { entries } = transitionTable.decode(gather(data, transitionTable.size));
    for (const [state, { target, idleMs }] of entries.slice(0, this.#states.length).entries()) {
      checkField(idleMs === 0 || this.#isResting(target), `state ${state} does not lead to a non-operational state`);
    }
    this.#catchUp(settings);
    const activity = this.#activityOf(settings);
    activity.autonomous = (command.cdw11 & FEATURE_ENABLED) !== 0;
    activity.transitions = entries;
    activity.idleSince = this.device.parts.clock.now();
  }
}

function stateIn({ values }: Settings): number {
  return values.powerManagement & POWER_STATE_MASK;
}

export const powerStates: CapabilityModule<PowerStates> = {
  offered: ({ nvme }) => nvme.powerStates > 1,
  create: (device) => new PowerStates(device),
};
