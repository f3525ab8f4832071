import type { Clock } from "../../support/clock.js";
import { KEEP_ALIVE_STEP_MS } from "../limits.js";

/** A traffic based Keep Alive Timer: it expires after a whole period without any command. */
export class KeepAlive {
  trafficSeen = false;
  #timeout = 0;
  #cancel: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly expired: () => void,
  ) {}

  /** In milliseconds; 0 for none. */
  get timeout(): number {
    return this.#timeout;
  }

  set timeout(milliseconds: number) {
    this.#timeout = Math.min(Math.ceil(milliseconds / KEEP_ALIVE_STEP_MS) * KEEP_ALIVE_STEP_MS, 0xffffffff);
    this.restart();
  }

  restart(): void {
    this.#cancel?.();
    this.trafficSeen = false;
    if (this.#timeout === 0) return;
    this.#cancel = this.clock.after(this.#timeout, () => (this.trafficSeen ? this.restart() : this.expired()));
  }
}
