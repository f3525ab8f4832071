import type { Profile } from "../profile/schema.js";
import type { Change, Store } from "../store/store.js";
import type { Clock } from "../support/clock.js";
import { errorMessage } from "../support/errors.js";
import type { Log } from "../support/log.js";
import { type Counters, type NvmeState, nvmeStateSchema } from "./state.js";

/** The part of the state that changes only by a commit. */
export type CommittedState = Omit<NvmeState, "counters" | "selfTests" | "powered">;

/** The saved state. Its records of health run ahead of the disk, and ride along with every commit. */
export class Ledger {
  readonly counters: Counters;
  selfTests: NvmeState["selfTests"];
  /** Whether the drive was on when the state was last saved before it was loaded. */
  readonly lostPower: boolean;
  #state: CommittedState;
  #powered = false;
  #countedUntil: number;
  /** What the SMART log showed at the last commit. */
  #savedReadings = "";

  constructor(
    private readonly store: Store,
    profile: Profile,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    const { counters, selfTests, powered, ...state } = store.load("nvme", nvmeStateSchema(profile));
    this.counters = { ...counters };
    this.selfTests = selfTests;
    this.lostPower = powered;
    this.#state = state;
    this.#countedUntil = clock.now();
  }

  get state(): CommittedState {
    return this.#state;
  }

  get powerOnHours(): number {
    this.#countTime();
    return Math.floor(this.counters.powerOnSeconds / 3600);
  }

  /** Call it at most once for a change. */
  put(change: Change, patch: Partial<CommittedState>): void {
    const next = { ...this.#state, ...patch };
    this.#countTime();
    change.put("nvme", { ...next, powered: this.#powered, counters: { ...this.counters }, selfTests: this.selfTests });
    const readings = this.#readings();
    change.onCommit(() => {
      this.#state = next;
      this.#savedReadings = readings;
    });
  }

  /** Saves the records of health. They are not worth failing anything for, so this never rejects. */
  async save(): Promise<void> {
    if (this.#powered) await this.#save();
  }

  /** So an idle drive writes to its folder once an hour, and no more. */
  async saveIfCounted(): Promise<void> {
    if (this.#readings() !== this.#savedReadings) await this.save();
  }

  powerOn(): Promise<void> {
    this.#powered = true;
    return this.#save();
  }

  /** The last save: after it the folder may be another's. */
  powerOff(): Promise<void> {
    this.#powered = false;
    return this.#save();
  }

  #save(): Promise<void> {
    return this.store
      .update((change) => this.put(change, {}))
      .catch((error: unknown) => this.log.warn(`the SMART counters were not saved: ${errorMessage(error)}`));
  }

  #readings(): string {
    return JSON.stringify({ ...this.counters, powerOnSeconds: this.powerOnHours });
  }

  #countTime(): void {
    const seconds = Math.floor((this.clock.now() - this.#countedUntil) / 1000);
    this.counters.powerOnSeconds += seconds;
    this.#countedUntil += seconds * 1000;
  }
}
