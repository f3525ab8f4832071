import { closeSync } from "node:fs";
import { addon } from "../../addon/addon.js";
import { watchEvent } from "../../addon/event.js";
import type { Clock } from "../../support/clock.js";
import { errorMessage } from "../../support/errors.js";
import { KiB } from "../../support/size.js";
import { Poller } from "../memory/poller.js";
import { BlockRequest } from "./block-request.js";
import { RingError } from "./chain.js";
import type { Disk } from "./disk.js";
import type { MemoryTable } from "./memory-table.js";
import { Ring, type RingSetup } from "./ring.js";
import { BlockStatus } from "./virtio.js";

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
  broken(index: number, reason: string): void;
}

/**
 * One virtqueue. Requests run side by side but are handed back strictly in order. The used index then says which are done,
 * and a front-end that resumes from it after this process was killed loses none.
 */
export class Queue {
  /** The available index of the next chain to take. */
  next = 0;
  enabled = false;
  readonly #index: number;
  readonly #context: QueueContext;
  readonly #poller = new Poller({ poll: () => this.#poll(), rest: () => this.#rest() });
  /** Taken and not yet handed back, oldest first. */
  readonly #held: BlockRequest[] = [];
  readonly #events: { call?: number; error?: number } = {};
  /** Present from the start to the stop. */
  #setup: RingSetup | undefined;
  #ring: Ring | undefined;
  #generation = -1;
  #usedIndex = 0;
  #stopWatchingKicks: (() => void) | undefined;
  #drained: (() => void) | undefined;

  constructor(index: number, context: QueueContext) {
    this.#index = index;
    this.#context = context;
  }

  get isRunning(): boolean {
    return this.#setup !== undefined;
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
  start(setup: RingSetup): boolean {
    const ring = Ring.find(this.#context.memory, setup);
    if (!ring) return false;
    this.#setup = setup;
    this.#generation = -1;
    this.#usedIndex = ring.usedIndex;
    // A process before this one may have died between using a chain and saying so.
    this.#signal("call");
    this.look();
    return true;
  }

  /** Looks at the ring soon, since a kick may have come while it could not be served. */
  look(): void {
    this.#poller.schedule();
  }

  /** Lets the requests under way end, then stops. */
  async drain(): Promise<void> {
    if (this.#held.length > 0) {
      const cancel = await new Promise<() => void>((resolve) => {
        const cancelTimer = this.#context.clock.after(STOP_TIMEOUT_MS, () => resolve(cancelTimer));
        this.#drained = () => resolve(cancelTimer);
      });
      cancel();
    }
    this.stop();
  }

  /** Gives up the requests under way, so that they are taken again after a restart. */
  stop(): void {
    const dropped = this.#held.splice(0);
    this.next = (this.next - dropped.length) & 0xffff;
    for (const request of dropped) request.abandoned = true;
    if (dropped.length > 0) this.#context.disk.queueDropped();
    this.#drained?.();
    this.#currentRing()?.askForKick(this.next);
    this.#stopWatchingKicks?.();
    this.#setup = this.#ring = this.#stopWatchingKicks = this.#drained = undefined;
  }

  close(): void {
    this.stop();
    this.setEvent("call", undefined);
    this.setEvent("error", undefined);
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
    try {
      const firstUsed = this.#usedIndex;
      const took = this.#takeRequests(ring);
      this.#handBack(ring);
      if (this.#held.length === 0) this.#drained?.();
      if (this.#usedIndex === firstUsed) return took;
      if (ring.wantsInterrupt(firstUsed, this.#usedIndex)) this.#signal("call");
      return true;
    } catch (error) {
      this.#break(error);
      return false;
    }
  }

  #rest(): boolean {
    const ring = this.#currentRing();
    if (!ring || !this.enabled || this.#drained) return true;
    ring.askForKick(this.next);
    return !ring.offersBeyond(this.next) && this.#held[0]?.status === undefined;
  }

  #takeRequests(ring: Ring): boolean {
    const waiting = this.enabled && !this.#drained ? ring.waiting(this.next, this.#held.length) : 0;
    if (waiting === 0) return false;
    const { disk } = this.#context;
    ring.declineKicks();
    try {
      for (let left = Math.min(waiting, REQUESTS_PER_TURN), bytes = 0; left > 0 && bytes < BYTES_PER_TURN; left--) {
        const chain = ring.chainAt(this.next);
        const request = new BlockRequest(chain, this.#index, this.#requestEnded);
        this.next = (this.next + 1) & 0xffff;
        this.#held.push(request);
        disk.start(request);
        bytes += chain.readable + chain.writable;
      }
    } finally {
      disk.endBatch();
    }
    return true;
  }

  readonly #requestEnded = (): void => this.#poller.schedule();

  #handBack(ring: Ring): void {
    let count = 0;
    for (const { chain, status, written } of this.#held) {
      if (status === undefined) break;
      if (!chain.putLastByte(status)) throw new RingError("a request's status lies outside the guest's memory");
      ring.putUsed(this.#usedIndex + count++, chain.head, status === BlockStatus.Ok ? written + 1 : 1);
    }
    if (count === 0) return;
    this.#held.splice(0, count);
    this.#usedIndex = (this.#usedIndex + count) & 0xffff;
    ring.publishUsed(this.#usedIndex);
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
