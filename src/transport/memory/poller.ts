/** The longest that an empty queue is watched. Waking a sleeping process takes about as long. */
const MAX_WINDOW_MS = 0.1;
const MIN_WINDOW_MS = MAX_WINDOW_MS / 8;

export interface Polled {
  /** Does some of the work that is there. False if there was none. */
  poll(): boolean;
  /** Asks the host for a notification of the next work. False if some has come meanwhile. */
  rest(): boolean;
}

/**
 * Looks at a queue on every turn of the event loop while it is busy, and for a moment longer if that has lately paid off.
 * A queue that stays quiet costs nothing.
 */
export class Poller {
  readonly #queue: Polled;
  #window = 0;
  #lastWork = 0;
  #scheduled = false;

  constructor(queue: Polled) {
    this.#queue = queue;
  }

  /** The host has sent a notification. */
  wake(): void {
    if (this.#scheduled) return;
    const wouldHaveCaught = performance.now() - this.#lastWork < MAX_WINDOW_MS;
    if (wouldHaveCaught) this.#window = MAX_WINDOW_MS;
    else this.#window = this.#window > MIN_WINDOW_MS ? this.#window / 2 : 0;
    this.#turn();
  }

  /** Makes sure of one more look, on the event loop's next turn. */
  schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(this.#turn);
  }

  readonly #turn = (): void => {
    this.#scheduled = true;
    const worked = this.#queue.poll();
    const now = performance.now();
    if (worked) this.#lastWork = now;
    this.#scheduled = false;
    if (now - this.#lastWork < this.#window || !this.#queue.rest()) this.schedule();
  };
}
