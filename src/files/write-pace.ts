/** A write into the page cache takes a small part of this. */
const QUICK_MS = 1;
const PROOFS_NEEDED = 16;
/** After a slow write on the thread that serves every queue, none is tried there for so many times as long. */
const RESPITE = 20;

/** Whether writes may skip the trip to another thread, on a file system that cannot promise not to wait. */
export class WritePace {
  #proofs = 0;
  #distrustedUntil = 0;

  get isQuick(): boolean {
    return this.#proofs >= PROOFS_NEEDED;
  }

  /** A batch of writes on another thread. The times are in milliseconds. */
  sawBatch(started: number, ended: number, writes: number): void {
    const isProof = ended - started <= QUICK_MS * writes && started >= this.#distrustedUntil;
    this.#proofs = isProof ? this.#proofs + writes : 0;
  }

  sawInline(started: number, ended: number): void {
    if (ended - started <= QUICK_MS) return;
    this.#proofs = 0;
    this.#distrustedUntil = ended + RESPITE * (ended - started);
  }
}
