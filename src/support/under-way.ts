/** Asynchronous work that has not ended, for whoever must wait for it before closing. */
export class UnderWay {
  readonly #work = new Set<Promise<unknown>>();

  get isIdle(): boolean {
    return this.#work.size === 0;
  }

  track<T>(work: Promise<T>): Promise<T> {
    const forget = (): boolean => this.#work.delete(work);
    this.#work.add(work);
    work.then(forget, forget);
    return work;
  }

  /** Waits for the work tracked so far, however it ends. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.#work);
  }
}
