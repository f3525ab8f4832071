import type { Change, Store } from "../../store/store.js";
import type { Clock } from "../../support/clock.js";
import { errorMessage } from "../../support/errors.js";
import type { Log } from "../../support/log.js";
import type { SavedField } from "./field.js";
import type { Counters, NvmeState } from "./records.js";

/** The part of the state that changes only by a commit. */
export type CommittedState = Omit<NvmeState, "counters" | "powered">;

/** The saved state. Its counters and what is `note`d run ahead of the disk, and ride along with every commit. */
export class SavedState {
  readonly counters: Counters;
  /** Whether the drive was on when the state was last saved before it was loaded. */
  readonly lostPower: boolean;
  #state: CommittedState;
  #noted: object = {};
  readonly #suppliers: (() => object)[] = [];
  readonly #followers: (() => void)[] = [];
  /** What each change under way has been given so far. */
  readonly #pending = new WeakMap<Change, CommittedState>();
  #powered = false;
  #countedUntil: number;
  /** What the SMART log showed at the last commit. */
  #savedReadings = "";

  constructor(
    private readonly store: Store,
    loaded: NvmeState,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    const { counters, powered, ...state } = loaded;
    this.counters = { ...counters };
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

  get<T>(field: SavedField<T>): T {
    return field.in(field.key in this.#noted ? this.#noted : this.#state);
  }

  /** The committed value, kept up to date. It is cheaper to read than `get`, for a hook on the I/O path. */
  follow<T>(field: SavedField<T>): { readonly value: T } {
    const cell = { value: field.in(this.#state) };
    this.#followers.push(() => {
      cell.value = field.in(this.#state);
    });
    return cell;
  }

  /** For a record that holds at once and is not worth failing a command for. Never `put` such a field. */
  note<T>(field: SavedField<T>, value: T): Promise<void> {
    this.#noted = { ...this.#noted, ...field.set(value) };
    return this.save();
  }

  /** For counters of a capability's own: every commit asks for their value. Never `put` or `note` such a field. */
  supply<T>(field: SavedField<T>, read: () => T): void {
    this.#suppliers.push(() => field.set(read()));
  }

  /** The patch holds the core's keys, or is what `SavedField.set` gives. Patches to one change add up. */
  put(change: Change, patch: Partial<CommittedState>): void {
    const next = { ...(this.#pending.get(change) ?? this.#state), ...patch };
    this.#pending.set(change, next);
    this.#countTime();
    const ahead: object = Object.assign({}, this.#noted, ...this.#suppliers.map((supply) => supply()));
    change.put("nvme", { ...next, ...ahead, powered: this.#powered, counters: { ...this.counters } });
    const readings = this.#readings();
    change.onCommit(() => {
      this.#state = next;
      for (const update of this.#followers) update();
      this.#savedReadings = readings;
    });
  }

  /** Saves what runs ahead. That is not worth failing anything for, so this never rejects. */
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
