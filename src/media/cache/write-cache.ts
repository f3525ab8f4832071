// A write cache that is really volatile. It holds, as ciphertext and in memory alone, just the blocks that a power loss
// would take; the others go straight to the files. So a killed process, a stopped one and a power cycle all lose the same.
import { SerialQueue } from "../../support/serial-queue.js";
import { MiB } from "../../support/size.js";
import type { Backing, BlockLayout } from "../backing.js";
import { CachedBacking, type SharedCache } from "./cached-backing.js";
import type { Usage } from "./dirty-runs.js";
import { losingShare } from "./fate.js";

/** For all namespaces together. Runs are counted too, since a deallocation holds no bytes. */
export const CACHE_LIMITS: Readonly<Usage> = { bytes: 64 * MiB, runs: 32_768 };
/** Writing back in batches spreads the cost of finding the oldest runs. */
const FULLNESS_AFTER_EVICTION = 7 / 8;

export class WriteCache implements SharedCache {
  readonly usage: Usage = { bytes: 0, runs: 0 };
  readonly #members = new Set<CachedBacking>();
  readonly #turns = new SerialQueue();
  #waiting = 0;
  #sequence = 0;
  #powerCycles = 0;

  constructor(
    private readonly share: number,
    private readonly seed: number,
    private readonly limits: Readonly<Usage> = CACHE_LIMITS,
  ) {}

  get isIdle(): boolean {
    return this.#waiting === 0;
  }

  get isFull(): boolean {
    return this.#exceeds(this.usage, 1);
  }

  inFrontOf(files: Backing, id: number, { stride, atomicBlocks }: BlockLayout): Backing {
    const isLost = losingShare(this.share, `${this.seed} ${this.#powerCycles} ${id}`);
    const member = new CachedBacking(files, stride, atomicBlocks * stride, isLost, this);
    this.#members.add(member);
    return member;
  }

  powerOn(powerCycles: number): void {
    this.#powerCycles = powerCycles;
  }

  /** Returns the number of blocks lost. No operation may be under way. */
  powerOff(): number {
    return [...this.#members].reduce((blocks, member) => blocks + member.drop(), 0);
  }

  closed(member: CachedBacking): void {
    this.#members.delete(member);
  }

  nextSequence(): number {
    return this.#sequence++;
  }

  inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    this.#waiting++;
    return this.#turns.run(work).finally(() => this.#waiting--);
  }

  async makeRoom(): Promise<void> {
    if (!this.isFull) return;
    const left = { ...this.usage };
    let newestEvicted = -1;
    const runs = [...this.#members].flatMap(({ dirty }) => dirty.all);
    for (const { sequence, ciphertext } of runs.sort((one, other) => one.sequence - other.sequence)) {
      if (!this.#exceeds(left, FULLNESS_AFTER_EVICTION)) break;
      left.runs--;
      left.bytes -= ciphertext?.length ?? 0;
      newestEvicted = sequence;
    }
    for (const member of this.#members) await member.writeBackUpTo(newestEvicted);
  }

  #exceeds({ bytes, runs }: Usage, fullness: number): boolean {
    return bytes >= this.limits.bytes * fullness || runs >= this.limits.runs * fullness;
  }
}
