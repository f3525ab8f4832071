import type { Clock } from "../../support/clock.js";
import type { Log } from "../../support/log.js";
import type { Rings } from "./rings.js";
import type { WriteCacheMode } from "./write-cache-mode.js";

const PATIENCE_MS = 1000;

/** A front-end, as one of those that want the disk. */
export interface Claimant {
  readonly rings: Pick<Rings, "isRunning" | "position">;
  readonly writeCache: WriteCacheMode;
  setHasDisk(hasDisk: boolean): void;
}

/**
 * Lets one front-end at a time use the disk, while others set themselves up. The disk passes on when its holder leaves, or
 * when another starts a ring just where the holder stopped it, as the destination of a migration does. That is the same
 * guest, so it does not count as a disconnection.
 */
export class Handover {
  /** Each with whether it has had the disk. */
  readonly #connected = new Map<Claimant, boolean>();
  #holder: Claimant | undefined;
  /** The holder, or the last one. */
  #latest: Claimant | undefined;
  /** The holder has left, and it is not yet known whether its guest has. */
  #undecided = false;
  #cancelWarning: (() => void) | undefined;

  constructor(
    private readonly disconnected: () => void,
    private readonly log: Log,
    private readonly clock: Clock,
  ) {}

  join(claimant: Claimant): void {
    this.#connected.set(claimant, false);
  }

  /** It has started this ring, and has no other running. */
  claim(claimant: Claimant, index: number): void {
    if (claimant === this.#holder) return;
    const latest = this.#latest;
    if (latest && !latest.rings.isRunning && latest.rings.position(index) === claimant.rings.position(index)) {
      claimant.writeCache.inherit(latest.writeCache);
      this.#undecided = false;
      this.#give(claimant);
    } else if (this.#holder) {
      this.#cancelWarning ??= this.clock.after(PATIENCE_MS, () => this.#warn());
    } else this.#give(claimant);
  }

  /** `abruptly` says that it left with rings running, which the source of a migration never does. */
  leave(claimant: Claimant, abruptly: boolean): void {
    const held = claimant === this.#holder;
    this.#connected.delete(claimant);
    if (held) {
      this.#holder = undefined;
      this.#undecided = true;
    } else if (this.#holder) return;
    const waiting = this.#waiting();
    const mayBeDestination = [...this.#connected.values()].includes(false) && !(held && abruptly);
    if (waiting) this.#give(waiting);
    else if (!mayBeDestination && (this.#undecided || this.#connected.size === 0)) this.#decideGone();
  }

  #waiting(): Claimant | undefined {
    return [...this.#connected.keys()].find((each) => each !== this.#holder && each.rings.isRunning);
  }

  #warn(): void {
    this.#cancelWarning = undefined;
    if (!this.#waiting()) return;
    this.log.warn("vhost-user: the disk serves one client at a time; another's requests wait until the first has left");
  }

  #decideGone(): void {
    this.#undecided = false;
    this.disconnected();
  }

  #give(claimant: Claimant): void {
    if (this.#undecided) this.#decideGone();
    this.#holder?.setHasDisk(false);
    this.#holder = this.#latest = claimant;
    this.#connected.set(claimant, true);
    claimant.setHasDisk(true);
  }
}
