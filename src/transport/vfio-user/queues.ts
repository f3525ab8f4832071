import type { CompletionQueueSpec, SubmissionQueueSpec } from "../../nvme/ports.js";
import { COMMAND_SIZE } from "../../nvme/spec/command.js";
import { COMPLETION_SIZE } from "../../nvme/spec/completion.js";
import { PAGE_SIZE } from "../../nvme/spec/registers.js";
import type { GuestMemory } from "../memory/guest-memory.js";
import { Doorbell } from "./doorbell.js";
import { InterruptPacer } from "./interrupt-pacer.js";
import { SharedPages } from "./shared-pages.js";

/** What queues and their commands need from the function that they belong to. */
export interface Bus {
  readonly memory: GuestMemory;
  /** Bus Master Enable: whether guest memory may be touched at all. */
  readonly mastering: boolean;
  invalidDoorbellValue(): void;
  /** A completion wants its interrupt, or waits for room. */
  completed(): void;
  /** Asks for another round over the queues. */
  wake(): void;
}

/** A command under way, as its queue sees it. */
interface Outstanding {
  complete(status: number, result: number): void;
  abandon(): void;
}

function distance(from: number, to: number, entries: number): number {
  return to >= from ? to - from : to + entries - from;
}

export class SubmissionQueue {
  readonly id: number;
  readonly entries: number;
  readonly pages: SharedPages;
  readonly tail: Doorbell;
  readonly outstanding = new Set<Outstanding>();
  head = 0;
  deleted = false;

  constructor(
    { id, entries, address }: SubmissionQueueSpec,
    readonly completions: CompletionQueue,
    readonly bus: Bus,
  ) {
    this.id = id;
    this.entries = entries;
    this.pages = new SharedPages(bus.memory, address, false);
    this.tail = new Doorbell(2 * id, (tail) => {
      const valid = tail < entries && distance(this.head, tail, entries) >= this.length;
      if (!valid) bus.invalidDoorbellValue();
      return valid;
    });
  }

  get isMapped(): boolean {
    return this.pages.covers(this.entries * COMMAND_SIZE);
  }

  /** Commands not yet taken. */
  get length(): number {
    return distance(this.head, this.tail.value, this.entries);
  }
}

interface Completion {
  readonly queue: SubmissionQueue;
  readonly commandId: number;
  readonly status: number;
  readonly result: number;
}

export class CompletionQueue {
  readonly entries: number;
  readonly vector: number | undefined;
  readonly head: Doorbell;
  /** Absent where no interrupt may be delayed (NVMe 1.4, 5.21.1.8), or none is raised. */
  readonly pacer: InterruptPacer | undefined;
  /** Slots promised to commands under way. */
  reserved = 0;
  /** Entries posted since the last interrupt. */
  unannounced = 0;
  readonly #bus: Bus;
  readonly #pages: SharedPages;
  #tail = 0;
  #phase = 1;
  /** Completions that found the queue unmapped, or (an asynchronous event reserves no slot) full. */
  readonly #held: Completion[] = [];

  constructor({ id, entries, address, vector }: CompletionQueueSpec, bus: Bus) {
    this.entries = entries;
    this.vector = vector;
    this.pacer = id === 0 || vector === undefined ? undefined : new InterruptPacer();
    this.#bus = bus;
    this.#pages = new SharedPages(bus.memory, address, true);
    this.head = new Doorbell(2 * id + 1, (head) => {
      const valid = head < entries && distance(this.head.value, head, entries) <= this.length;
      if (!valid) bus.invalidDoorbellValue();
      return valid;
    });
  }

  get isMapped(): boolean {
    return this.#pages.covers(this.entries * COMPLETION_SIZE);
  }

  /** Entries that the host is not known to have consumed. */
  get length(): number {
    return distance(this.head.value, this.#tail, this.entries);
  }

  /** Whether one more command may be taken. If not, the host will ring when it has made room. */
  get hasRoom(): boolean {
    return this.#held.length === 0 && this.#hasFreeSlots(this.reserved + 1);
  }

  post(queue: SubmissionQueue, commandId: number, status: number, result: number): void {
    if (this.#held.length > 0 || !this.#write(queue, commandId, status, result)) {
      this.#held.push({ queue, commandId, status, result });
    }
  }

  postHeld(): void {
    for (let next = this.#held[0]; next; next = this.#held[0]) {
      if (!this.#write(next.queue, next.commandId, next.status, next.result)) return;
      this.#held.shift();
    }
  }

  #hasFreeSlots(count: number): boolean {
    if (this.length + count < this.entries) return true;
    if (!this.head.refresh() && this.head.arm()) return false;
    if (this.length + count < this.entries) return true;
    // The head moved, but not far enough. Look again in the next round.
    this.#bus.wake();
    return false;
  }

  #write(queue: SubmissionQueue, commandId: number, status: number, result: number): boolean {
    const offset = this.#tail * COMPLETION_SIZE;
    const page = this.#bus.mastering && this.#hasFreeSlots(1) ? this.#pages.at(offset) : undefined;
    if (!page) return false;
    const first = (offset % PAGE_SIZE) / 4;
    page.dwords[first] = result;
    page.dwords[first + 1] = 0;
    page.dwords[first + 2] = queue.head | (queue.id << 16);
    // The phase tag publishes the entry and its data, so it comes last.
    Atomics.store(page.dwords, first + 3, commandId | (this.#phase << 16) | (status << 17));
    if (++this.#tail === this.entries) {
      this.#tail = 0;
      this.#phase ^= 1;
    }
    this.unannounced++;
    return true;
  }
}
