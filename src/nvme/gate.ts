/** Knows which jobs are under way, and can make new ones wait. */
export class Gate {
  readonly #running = new Set<Promise<unknown>>();
  #holds = 0;
  #opening: Promise<void> | undefined;
  #open: (() => void) | undefined;

  /** Undefined while the gate is open. Otherwise wait for it, and then look again. */
  get opening(): Promise<void> | undefined {
    return this.#opening;
  }

  track<T>(job: Promise<T>): Promise<T> {
    const forget = (): boolean => this.#running.delete(job);
    this.#running.add(job);
    job.then(forget, forget);
    return job;
  }

  /** Settles when the jobs now under way have ended, well or badly. */
  async drain(): Promise<void> {
    await Promise.allSettled(this.#running);
  }

  /** Closes the gate until the function returned is called. Holds may overlap. */
  hold(): () => void {
    this.#holds++;
    this.#opening ??= new Promise((resolve) => {
      this.#open = resolve;
    });
    return () => {
      if (--this.#holds > 0) return;
      this.#opening = undefined;
      this.#open?.();
    };
  }

  async holdDuring(work: () => Promise<void>): Promise<void> {
    const release = this.hold();
    try {
      await work();
    } finally {
      release();
    }
  }
}
