/** Time, handed in so that tests can drive it. */
export interface Clock {
  /** Milliseconds that only go forward. */
  now(): number;
  /** Calls back once, later. Returns the function that cancels it. Only an `awaited` wait keeps a process alive. */
  after(milliseconds: number, callback: () => void, options?: { awaited: boolean }): () => void;
}

/** Node runs a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => performance.now(),
  after(milliseconds, callback, options) {
    const timer = setTimeout(callback, Math.min(milliseconds, LONGEST_TIMER_MS));
    if (!options?.awaited) timer.unref();
    return () => clearTimeout(timer);
  },
};
