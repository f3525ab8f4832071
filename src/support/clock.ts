/** Time, handed in so that tests can drive it. */
export interface Clock {
  /** Milliseconds that only go forward. */
  now(): number;
  /** Calls back once, later. Returns the function that cancels it. The wait keeps no process alive. */
  after(milliseconds: number, callback: () => void): () => void;
}

/** Node runs a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => performance.now(),
  after(milliseconds, callback) {
    const timer = setTimeout(callback, Math.min(milliseconds, LONGEST_TIMER_MS)).unref();
    return () => clearTimeout(timer);
  },
};
