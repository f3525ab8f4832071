import { NvmeError } from "../../nvme/error.js";
import type { CompletionQueueSpec, Controller, MemoryQueues, SubmissionQueueSpec } from "../../nvme/ports.js";
import { COMMAND_SIZE } from "../../nvme/spec/command.js";
import { PAGE_SIZE } from "../../nvme/spec/registers.js";
import { Status } from "../../nvme/spec/status.js";
import type { GuestMemory } from "../memory/guest-memory.js";
import { type Polled, Poller } from "../memory/poller.js";
import type { Doorbell, ShadowBuffers } from "./doorbell.js";
import type { DoorbellPage } from "./doorbell-page.js";
import { type Bus, CompletionQueue, SubmissionQueue } from "./queues.js";
import { PcieRequest } from "./request.js";
import { SharedPages } from "./shared-pages.js";

/** How long one queue is served before the next. */
const TURN_MS = 0.25;

/** The rest of the PCI function, as the queues see it. */
interface QueueHost extends Pick<Controller, "submit" | "reportDoorbellError"> {
  interrupt(vector: number): void;
}

/** A controller's queues: takes commands from them in turn, and announces completions a batch at a time. */
export class QueueEngine implements MemoryQueues, Bus, Polled {
  mastering = false;
  readonly #host: QueueHost;
  readonly #submissions = new Map<number, SubmissionQueue>();
  readonly #completions = new Map<number, CompletionQueue>();
  readonly #poller = new Poller(this);
  /** Whether the last round left something for the next. */
  #unfinished = false;
  #polling = false;
  #shadow: ShadowBuffers | undefined;
  #page: DoorbellPage | undefined;

  constructor(
    readonly memory: GuestMemory,
    readonly vectors: number,
    host: QueueHost,
  ) {
    this.#host = host;
  }

  createCompletionQueue(spec: CompletionQueueSpec): void {
    const queue = new CompletionQueue(spec, this);
    if (!queue.isMapped) throw new NvmeError("InvalidField", "the completion queue lies outside writable memory");
    this.#connect(queue.head);
    this.#completions.set(spec.id, queue);
  }

  createSubmissionQueue(spec: SubmissionQueueSpec): void {
    const completions = this.#completions.get(spec.completionQueueId);
    if (!completions) throw new NvmeError("InvalidCompletionQueue", "the completion queue does not exist");
    const queue = new SubmissionQueue(spec, completions, this);
    if (!queue.isMapped) throw new NvmeError("InvalidField", "the submission queue lies outside the guest's memory");
    this.#connect(queue.tail);
    this.#submissions.set(spec.id, queue);
  }

  deleteCompletionQueue(id: number): void {
    this.#completions.delete(id);
  }

  deleteSubmissionQueue(id: number): void {
    for (const request of this.#submissions.get(id)?.outstanding ?? []) {
      request.complete(Status.AbortedQueueDeletion, 0);
    }
    this.#submissions.delete(id);
  }

  configureShadowDoorbells(doorbells: number, eventIndexes: number): void {
    const shadow = {
      doorbells: new SharedPages(this.memory, doorbells, false),
      eventIndexes: new SharedPages(this.memory, eventIndexes, true),
    };
    if (doorbells === eventIndexes || !shadow.doorbells.at(0) || !shadow.eventIndexes.at(0)) {
      throw new NvmeError("InvalidField", "the doorbell buffers are not two pages of the guest's memory");
    }
    this.#shadow = shadow;
    for (const queue of this.#submissions.values()) queue.tail.useShadow(shadow);
    for (const queue of this.#completions.values()) queue.head.useShadow(shadow);
  }

  usePage(page: DoorbellPage): void {
    this.#page = page;
    for (const queue of this.#submissions.values()) queue.tail.useRegisters(page.dwords);
    for (const queue of this.#completions.values()) queue.head.useRegisters(page.dwords);
    this.wake();
  }

  /** Drops every queue, and the commands under way with them. */
  clear(): void {
    for (const queue of this.#submissions.values()) {
      queue.deleted = true;
      for (const request of queue.outstanding) request.abandon();
    }
    this.#submissions.clear();
    this.#completions.clear();
    this.#shadow = undefined;
  }

  /** A write to a doorbell register. `index` counts them from the admin queue's tail. */
  ring(index: number, value: number): void {
    if (!this.#submissions.has(0)) return;
    const id = index >> 1;
    const doorbell = index & 1 ? this.#completions.get(id)?.head : this.#submissions.get(id)?.tail;
    if (doorbell) doorbell.write(value & 0xffff);
    else this.#host.reportDoorbellError("register");
    this.#poller.wake();
  }

  /**
   * Whether a queue whose vector is not in `mask` has entries that the host has yet to consume. It also asks for the
   * host's next head update by register, shadow doorbells or not: only a register access makes QEMU release the pin.
   */
  hasUnconsumed(mask: number): boolean {
    let found = false;
    for (const queue of this.#completions.values()) {
      if (queue.vector === undefined) continue;
      if (this.mastering && !queue.head.arm()) queue.head.arm();
      found ||= queue.length > 0 && ((mask >>> queue.vector) & 1) === 0;
    }
    return found;
  }

  /** QEMU may take an interrupt from its eventfd only once Bus Master Enable is off, and then drops it. */
  repeatInterrupts(): void {
    for (const { vector, length } of this.#completions.values()) {
      if (vector !== undefined && length > 0) this.#host.interrupt(vector);
    }
  }

  completed(): void {
    // A round under way announces what completes during it.
    if (!this.#polling) this.wake();
  }

  invalidDoorbellValue(): void {
    this.#host.reportDoorbellError("value");
  }

  wake(): void {
    this.#page?.noteWork();
    this.#unfinished = true;
    this.#poller.schedule();
  }

  poll(): boolean {
    this.#unfinished = false;
    if (!this.mastering) return false;
    this.#polling = true;
    let worked = false;
    for (const queue of this.#completions.values()) queue.postHeld();
    for (const queue of this.#submissions.values()) {
      if (this.#takeCommands(queue)) worked = true;
      this.#announce(queue.completions);
    }
    for (const queue of this.#completions.values()) this.#announce(queue);
    this.#polling = false;
    if (worked) this.#page?.noteWork();
    return worked;
  }

  rest(): boolean {
    if (this.#unfinished) return false;
    if (!this.mastering || this.#submissions.size === 0) return true;
    let armed = true;
    for (const queue of this.#submissions.values()) armed = queue.tail.arm() && armed;
    return armed && (this.#page?.pause(this.#look) ?? true);
  }

  readonly #look = (): void => this.#poller.wake();

  #connect(doorbell: Doorbell): void {
    if (this.#page) {
      doorbell.useRegisters(this.#page.dwords);
      this.wake();
    }
    if (this.#shadow) doorbell.useShadow(this.#shadow);
  }

  #takeCommands(queue: SubmissionQueue): boolean {
    const { completions } = queue;
    let deadline: number | undefined;
    while (!queue.deleted) {
      if (queue.length === 0) queue.tail.refresh();
      const offset = queue.head * COMMAND_SIZE;
      const page = queue.length > 0 && completions.hasRoom ? queue.pages.at(offset) : undefined;
      if (!page) break;
      deadline ??= performance.now() + TURN_MS;
      const request = new PcieRequest(queue, page, offset % PAGE_SIZE);
      queue.head = (queue.head + 1) % queue.entries;
      this.#host.submit(request);
      // The host can refill one half of its queue while we work on the other.
      const hasBatch = completions.unannounced >= Math.max(2, completions.pacer?.goal ?? 0);
      if (hasBatch || performance.now() > deadline) {
        this.wake();
        break;
      }
    }
    return deadline !== undefined;
  }

  #announce(queue: CompletionQueue): void {
    if (queue.unannounced === 0) return;
    if (queue.pacer?.isDue(queue.unannounced, performance.now()) === false) {
      this.wake();
      return;
    }
    queue.unannounced = 0;
    if (queue.vector !== undefined) this.#host.interrupt(queue.vector);
  }
}
