import type { Clock } from "../support/clock.js";
import { MethodError } from "./error.js";

/**
 * The time that a revert spends on removing data. The host's IF-SEND ends when that begins, and a reset or a power loss
 * cuts it short, with the SP as it was (Opal 2.30 5.1.2.2).
 */
export class SlowRevert {
  #interrupt: ((cause: string) => void) | undefined;
  readonly #waiting = new Set<() => void>();
  /** The resets that wait for their turn. A power loss stays for good. */
  readonly #resets: string[] = [];
  #finishing: Promise<unknown> = Promise.resolve();

  constructor(private readonly clock: Clock) {}

  get running(): boolean {
    return this.#interrupt !== undefined;
  }

  /** Settles with `work`, or as soon as a revert is taking its time. */
  async untilBegun(work: Promise<void>): Promise<void> {
    let release = (): void => {};
    const begun = new Promise<void>((resolve) => {
      release = resolve;
    });
    this.#waiting.add(release);
    if (this.running) release();
    await Promise.race([work, begun]).finally(() => this.#waiting.delete(release));
  }

  /** Runs `finish` once the time has passed. */
  take<T>(milliseconds: number, finish: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const cancel = this.clock.after(milliseconds, () => {
        const finishing = finish().finally(() => {
          this.#interrupt = undefined;
        });
        this.#interrupt = () => {};
        this.#finishing = finishing.then(resolve, reject);
      });
      this.#interrupt = (cause) => {
        cancel();
        this.#interrupt = undefined;
        reject(new MethodError("FAIL", `${cause} interrupted the revert (Opal 2.30 5.1.2.3)`));
      };
      for (const release of this.#waiting) release();
      if (this.#resets[0]) this.#interrupt(this.#resets[0]);
    });
  }

  /** Wraps a reset that must wait for the method under way, so that it waits for no revert's time. */
  interrupting(cause: string, reset: () => Promise<void>): () => Promise<void> {
    this.#resets.push(cause);
    this.#interrupt?.(cause);
    return () => {
      this.#resets.shift();
      return reset();
    };
  }

  /** No revert takes effect after this has settled. */
  async powerOff(): Promise<void> {
    this.#resets.push("a power loss");
    this.#interrupt?.("a power loss");
    await this.#finishing;
  }
}
