import { closeSync } from "node:fs";
import { addon } from "../../addon/addon.js";
import { watchEvent } from "../../addon/event.js";
import type { Clock } from "../../support/clock.js";
import { errorMessage } from "../../support/errors.js";
import { KiB } from "../../support/size.js";
import { Poller } from "../memory/poller.js";
import type { Disk } from "./disk.js";
import { HeldRequests } from "./held-requests.js";
import type { InflightRecord } from "./inflight.js";
import type { MemoryTable } from "./memory-table.js";
import { Ring, type RingSetup } from "./ring.js";

/** QEMU waits for a stop for ever, with the guest frozen, so requests that take longer than this are given up. */
export const STOP_TIMEOUT_MS = 5000;
/**
 * After this much the driver hears of what is done, and can refill the ring while other queues get their turn. Waking it
 * more often would cost more than the requests do.
 */
const REQUESTS_PER_TURN = 16;
const BYTES_PER_TURN = 512 * KiB;

export interface QueueContext {
  readonly memory: MemoryTable;
  readonly disk: Disk;
  readonly clock: Clock;
  /** False while another front-end has the disk. */
  readonly hasDisk: boolean;
  broken(index: number, reason: string): void;
}

/** One virtqueue: when its ring is looked at, and when its driver is told. */
export class Queue {
  enabled = false;
  readonly #index: number;
  readonly #context: QueueContext;
  readonly #poller = new Poller({ poll: () => this.#poll(), rest: () => this.#rest() });
  readonly #held: HeldRequests;
  readonly #events: { call?: number; error?: number } = {};
  /** Present from the start to the stop. */
  #setup: RingSetup | undefined;
  #ring: Ring | undefined;
  #generation = -1;
  #stopWatchingKicks: (() => void) | undefined;
  #drained: (() => void) | undefined;

  constructor(index: number, context: QueueContext) {
    this.#index = index;
    this.#context = context;
    this.#held = new HeldRequests(index, context.memory.log, () => this.#poller.schedule());
  }

  get isRunning(): boolean {
    return this.#setup !== undefined;
  }

  /** The available index of the next chain to take. */
  get next(): number {
    return this.#held.next;
  }

  set next(index: number) {
    this.#held.next = index;
  }

  get usedIndex(): number {
    return this.#held.usedIndex;
  }

  /** Takes the descriptor over. */
  setEvent(kind: "call" | "error", fd: number | undefined): void {
    const old = this.#events[kind];
    if (old !== undefined) closeSync(old);
    this.#events[kind] = fd;
    if (kind === "call" && this.isRunning) this.#signal("call");
  }

  /** Takes the descriptor over. */
  setKick(fd: number): void {
    const stopWatching = watchEvent(fd, () => this.#poller.wake());
    this.#stopWatchingKicks?.();
    this.#stopWatchingKicks = stopWatching;
  }

  /** False if the ring is not in shared memory. */
  start(setup: RingSetup, record: InflightRecord | undefined): boolean {
    const ring = Ring.find(this.#context.memory, setup);
    if (!ring) return false;
    this.#setup = setup;
    this.#generation = -1;
    this.#held.resume(ring, record);
    // A process before this one may have died between using a chain and saying so, to the driver or in the log.
    this.#signal("call");
    this.markUsedRing();
    this.look();
    return true;
  }

  markUsedRing(): void {
    this.#currentRing()?.markUsedRing();
  }

  /** Looks at the ring soon, since a kick may have come while it could not be served. */
  look(): void {
    this.#poller.schedule();
  }

  /** Lets the requests under way end, or gives them up. Undefined if there are none. */
  drain(): Promise<void> | undefined {
    if (this.#held.isEmpty) return undefined;
    return new Promise((resolve) => {
      const cancelTimer = this.#context.clock.after(STOP_TIMEOUT_MS, () => this.#giveUp());
      this.#drained = () => {
        this.#drained = undefined;
        cancelTimer();
        resolve();
      };
    });
  }

  stop(): void {
    this.#giveUp();
    this.#currentRing()?.askForKick(this.next);
    this.#stopWatchingKicks?.();
    this.#setup = this.#ring = this.#stopWatchingKicks = undefined;
  }

  close(): void {
    this.stop();
    this.setEvent("call", undefined);
    this.setEvent("error", undefined);
  }

  /** The requests under way are taken again when the ring is next served. */
  #giveUp(): void {
    const any = !this.#held.isEmpty;
    this.#held.putBack(this.#currentRing());
    if (any) this.#context.disk.queueDropped();
    this.#drained?.();
  }

  get #takesRequests(): boolean {
    return this.enabled && this.#context.hasDisk && !this.#drained;
  }

  #currentRing(): Ring | undefined {
    const { memory } = this.#context;
    if (this.#setup && this.#generation !== memory.guest.generation) {
      this.#generation = memory.guest.generation;
      this.#ring = Ring.find(memory, this.#setup);
    }
    return this.#ring;
  }

  #poll(): boolean {
    const ring = this.#currentRing();
    if (!ring) return false;
    const held = this.#held;
    try {
      const firstUsed = held.usedIndex;
      const took = this.#takeRequests(ring);
      held.handBack(ring);
      if (held.isEmpty) this.#drained?.();
      if (held.usedIndex === firstUsed) return took;
      if (ring.wantsInterrupt(firstUsed, held.usedIndex)) this.#signal("call");
      return true;
    } catch (error) {
      this.#break(error);
      return false;
    }
  }

  #rest(): boolean {
    const ring = this.#currentRing();
    if (!ring || !this.#takesRequests) return true;
    ring.askForKick(this.next);
    return !this.#held.hasWork(ring);
  }

  #takeRequests(ring: Ring): boolean {
    const takeable = this.#takesRequests ? this.#held.takeable(ring) : 0;
    if (takeable === 0) return false;
    const { disk } = this.#context;
    ring.declineKicks();
    try {
      for (let left = Math.min(takeable, REQUESTS_PER_TURN), bytes = 0; left > 0 && bytes < BYTES_PER_TURN; left--) {
        const request = this.#held.take(ring);
        disk.start(request);
        bytes += request.chain.readable + request.chain.writable;
      }
    } finally {
      disk.endBatch();
    }
    return true;
  }

  #break(error: unknown): void {
    this.stop();
    this.#signal("call");
    this.#signal("error");
    this.#context.broken(this.#index, errorMessage(error));
  }

  #signal(kind: "call" | "error"): void {
    const fd = this.#events[kind];
    if (fd !== undefined) addon().signalEvent(fd);
  }
}
