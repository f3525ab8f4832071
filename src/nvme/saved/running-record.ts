import type { SavedField } from "./field.js";
import type { SavedState } from "./saved-state.js";

/** A saved field that changes at once and is saved soon after. However fast it changes, at most one save of it waits. */
export class RunningRecord<T> {
  /** Assigned directly, it rides along with the next commit. */
  value: T;
  #lastSave: Promise<void> = Promise.resolve();
  #nextSave: Promise<void> | undefined;

  constructor(
    private readonly saved: SavedState,
    field: SavedField<T>,
  ) {
    this.value = saved.get(field);
    saved.supply(field, () => this.value);
  }

  /** Settles once it is saved, or has failed to be. */
  set(value: T): Promise<void> {
    this.value = value;
    this.#nextSave ??= this.#lastSave.then(() => {
      this.#nextSave = undefined;
      this.#lastSave = this.saved.save();
      return this.#lastSave;
    });
    return this.#nextSave;
  }
}
