import type { Stretch } from "../../files/folder.js";
import type { Backing } from "../backing.js";
import type { Pending } from "../media.js";
import { clipped, type DirtyRun, DirtyRuns, type Usage } from "./dirty-runs.js";
import { type IsLost, splitByFate } from "./fate.js";

/** What the namespaces share. */
export interface SharedCache {
  readonly usage: Usage;
  readonly isFull: boolean;
  /** Whether no work has its turn or waits for one. */
  readonly isIdle: boolean;
  /** Work that waits for the disk takes turns, so that none finds a block on its way between cache and files. */
  inTurn<T>(work: () => T | Promise<T>): Promise<T>;
  /** Writes the oldest runs back if the cache is full. Call it in turn. */
  makeRoom(): Promise<void>;
  nextSequence(): number;
  closed(member: CachedBacking): void;
}

/** One namespace's files, with its part of the write cache laid over them. */
export class CachedBacking implements Backing {
  readonly dirty: DirtyRuns;

  constructor(
    private readonly files: Backing,
    private readonly blockSize: number,
    /** A command of up to so many bytes is never torn. */
    private readonly atomicSize: number,
    private readonly isLost: IsLost,
    private readonly cache: SharedCache,
  ) {
    this.dirty = new DirtyRuns(cache.usage);
  }

  tryRead(buffer: Uint8Array, position: number): boolean {
    if (!this.cache.isIdle || !this.files.tryRead(buffer, position)) return false;
    this.#layOver(buffer, position);
    return true;
  }

  read(buffer: Uint8Array, position: number): Promise<void> {
    return this.cache.inTurn(async () => {
      await this.files.read(buffer, position);
      this.#layOver(buffer, position);
    });
  }

  tryWrite(ciphertext: Uint8Array, start: number): boolean {
    if (!this.cache.isIdle || this.cache.isFull) return false;
    const stretch = { start, end: start + ciphertext.length };
    const { lost, kept } = this.#divide(stretch, ciphertext);
    if (kept.length > 0 || this.#atomicWritesCutBy(stretch).length > 0) return false;
    this.dirty.replace(stretch, lost);
    return true;
  }

  write(ciphertext: Uint8Array, start: number): Promise<void> {
    return this.#change({ start, end: start + ciphertext.length }, ciphertext);
  }

  punch(start: number, end: number): Promise<void> {
    return this.#change({ start, end }, undefined);
  }

  sync(only?: readonly Stretch[]): Pending {
    if (this.cache.isIdle && this.dirty.all.length === 0) return this.files.sync();
    const writeBack = (): Promise<void> =>
      only
        ? this.#writeBack(only.flatMap((each) => [...this.#atomicWritesCutBy(each), each]))
        : this.writeBackUpTo(Infinity);
    return this.cache.inTurn(writeBack).then(() => this.files.sync());
  }

  written(): Promise<Stretch[]> {
    return this.cache.inTurn(async () => {
      const cached = this.dirty.all.flatMap(({ start, end, ciphertext }) => (ciphertext ? [{ start, end }] : []));
      return [...(await this.files.written()), ...cached].sort((one, other) => one.start - other.start);
    });
  }

  async close(): Promise<void> {
    await this.cache.inTurn(() => {
      this.drop();
      this.cache.closed(this);
    });
    await this.files.close();
  }

  /** Forgets what is dirty, and returns how many blocks that was. */
  drop(): number {
    const runs = this.dirty.all;
    this.dirty.remove(runs);
    return runs.reduce((blocks, { start, end }) => blocks + (end - start) / this.blockSize, 0);
  }

  /** Call it in turn. If it fails the runs stay dirty, so nothing that was acknowledged is lost. */
  async writeBackUpTo(sequence: number): Promise<void> {
    const runs = this.dirty.all.filter((run) => run.sequence <= sequence);
    await this.#store(runs);
    this.dirty.remove(runs);
  }

  async #writeBack(stretches: readonly Stretch[]): Promise<void> {
    for (const stretch of stretches) {
      await this.#store(this.dirty.within(stretch));
      this.dirty.replace(stretch, []);
    }
  }

  #change(stretch: Stretch, ciphertext: Uint8Array | undefined): Promise<void> {
    return this.cache.inTurn(async () => {
      await this.cache.makeRoom();
      // Were a part of one overwritten here, the rest could later reach the files without it.
      await this.#writeBack(this.#atomicWritesCutBy(stretch));
      const { lost, kept } = this.#divide(stretch, ciphertext);
      await this.#store(kept);
      this.dirty.replace(stretch, lost);
    });
  }

  /** The runs of a change that a power loss would take, and the others. */
  #divide(stretch: Stretch, ciphertext: Uint8Array | undefined): Record<"lost" | "kept", DirtyRun[]> {
    const size = stretch.end - stretch.start;
    const atomic = size > this.blockSize && size <= this.atomicSize ? stretch : undefined;
    const whole = { ...stretch, ciphertext, atomic, sequence: this.cache.nextSequence() };
    const isLost = atomic ? (): boolean => this.isLost(atomic.start / this.blockSize) : this.isLost;
    const { lost, kept } = splitByFate(stretch, this.blockSize, isLost);
    return { lost: lost.map((part) => clipped(whole, part)), kept: kept.map((part) => clipped(whole, part)) };
  }

  /** The dirty atomic writes that lie partly inside a stretch. */
  #atomicWritesCutBy(stretch: Stretch): Stretch[] {
    const isCut = ({ start, end }: Stretch): boolean => start < stretch.start || end > stretch.end;
    return this.dirty.within(stretch).flatMap(({ atomic }) => (atomic && isCut(atomic) ? [atomic] : []));
  }

  /** Deallocations go first, since on a full disk they make room for the rest. */
  async #store(runs: readonly DirtyRun[]): Promise<void> {
    for (const { start, end, ciphertext } of runs) if (!ciphertext) await this.files.punch(start, end);
    const writes = runs.flatMap((run) => (run.ciphertext ? [this.files.write(run.ciphertext, run.start)] : []));
    // The memory is another's once this settles, so wait for all even if one fails.
    await Promise.allSettled(writes);
    await Promise.all(writes);
  }

  #layOver(buffer: Uint8Array, position: number): void {
    for (const { start, end, ciphertext } of this.dirty.within({ start: position, end: position + buffer.length })) {
      if (ciphertext) buffer.set(ciphertext, start - position);
      else buffer.fill(0, start - position, end - position);
    }
  }
}
