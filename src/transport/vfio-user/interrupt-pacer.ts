/** A host that adds nothing for this long is taken to be waiting for its interrupt. */
const PATIENCE_MS = 0.25;
const MAX_DELAY_MS = 1;
/** Each measurement leaves the host idle for `PATIENCE_MS`, so they are rare. */
const MEASURE_EVERY_MS = 10;

/**
 * Decides when a completion queue interrupts. An interrupt costs a guest more than a command does, so a host that keeps
 * many commands outstanding gets one for every half of them. Its depth is measured by holding an interrupt back until it
 * stops submitting. A host that has one command outstanding at a time never waits.
 */
export class InterruptPacer {
  /** How many completions make an interrupt. */
  goal = 1;
  #count = 0;
  #firstAt = 0;
  #latestAt = 0;
  #measuredAt = Number.NEGATIVE_INFINITY;

  /** `count` completions, at least one, await an interrupt. Ask again soon, until the answer is yes. */
  isDue(count: number, now: number): boolean {
    if (this.#count === 0) this.#firstAt = now;
    if (count > this.#count) this.#latestAt = now;
    this.#count = count;
    if (count >= this.goal) {
      if (count > 1 && now - this.#measuredAt >= MEASURE_EVERY_MS) {
        this.#measuredAt = now;
        this.goal = Number.POSITIVE_INFINITY;
      }
    } else if (now - this.#latestAt >= PATIENCE_MS) {
      this.goal = Math.max(1, count >> 1);
    } else if (now - this.#firstAt >= MAX_DELAY_MS) {
      this.goal = count;
    } else {
      return false;
    }
    this.#count = 0;
    return true;
  }
}
