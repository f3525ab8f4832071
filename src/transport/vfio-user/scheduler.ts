/** The longest that the door goes on looking for commands after the last one. */
const MAX_POLL_MS = 0.25;
const MIN_POLL_MS = 0.03;

export interface Rounds {
  /** Serves every queue for a while. Says whether there was anything to do. */
  serve(): boolean;
  /** Whether new commands can be seen without the host ringing. */
  canPoll(): boolean;
  /** Asks the host to ring for its next command. False if one came meanwhile. */
  arm(): boolean;
}

/**
 * Runs one round in each turn of the event loop while there is work, then polls briefly, then sleeps. The time spent
 * polling doubles whenever a little more would have saved the guest a doorbell write, and halves when it would not.
 */
export class Scheduler {
  readonly #rounds: Rounds;
  #next: NodeJS.Immediate | undefined;
  #running = false;
  #woken = false;
  #lastWork = 0;
  #pollMs = 0;

  constructor(rounds: Rounds) {
    this.#rounds = rounds;
  }

  wake(): void {
    this.#woken = true;
    if (!this.#running) this.#next ??= setImmediate(this.#run);
  }

  stop(): void {
    clearImmediate(this.#next);
    this.#next = undefined;
  }

  readonly #run = (): void => {
    const started = performance.now();
    const idleMs = started - this.#lastWork;
    this.#next = undefined;
    this.#woken = false;
    this.#running = true;
    const worked = this.#rounds.serve();
    this.#running = false;
    if (worked) {
      if (idleMs > this.#pollMs) this.#adapt(idleMs);
      this.#lastWork = performance.now();
    }
    const polling = idleMs < this.#pollMs && this.#rounds.canPoll();
    if (worked || this.#woken || polling || !this.#rounds.arm()) this.wake();
  };

  #adapt(idleMs: number): void {
    if (idleMs < MAX_POLL_MS) this.#pollMs = Math.min(MAX_POLL_MS, Math.max(MIN_POLL_MS, 2 * this.#pollMs));
    else this.#pollMs = this.#pollMs > MIN_POLL_MS ? this.#pollMs / 2 : 0;
  }
}
