interface Claim {
  readonly start: number;
  readonly end: number;
  readonly writes: boolean;
  readonly done: Promise<void>;
}

/** Keeps work that waits for the disk from overlapping other work, so that no block is ever seen half written. */
export class Claims {
  readonly #claims: Claim[] = [];

  isFree(start: number, end: number, writes: boolean): boolean {
    for (const claim of this.#claims) if (conflicts(claim, start, end, writes)) return false;
    return true;
  }

  /** Runs `work` once all earlier work that conflicts with it has ended. */
  run(start: number, end: number, writes: boolean, work: () => Promise<void>): Promise<void> {
    const earlier = this.#claims.filter((claim) => conflicts(claim, start, end, writes));
    const done = earlier.length === 0 ? work() : Promise.allSettled(earlier.map((claim) => claim.done)).then(work);
    const claim = { start, end, writes, done };
    const release = (): void => void this.#claims.splice(this.#claims.indexOf(claim), 1);
    this.#claims.push(claim);
    done.then(release, release);
    return done;
  }
}

function conflicts(claim: Claim, start: number, end: number, writes: boolean): boolean {
  return claim.start < end && start < claim.end && (writes || claim.writes);
}
