import type { Decoded } from "../../support/layout.js";
import type { InflightArea } from "./inflight.js";
import { MAX_QUEUES, MAX_RING_SIZE } from "./limits.js";
import { HAS_PROTOCOL_FEATURES, type ringAddresses } from "./protocol.js";
import { Queue, type QueueContext } from "./queue.js";
import type { RingSetup } from "./ring.js";
import { Feature } from "./virtio.js";

type Addresses = Decoded<typeof ringAddresses>;

/** A queue, and what the front-end has said of its ring so far. */
interface Slot {
  readonly queue: Queue;
  size?: number;
  addresses?: Addresses;
  /** From the last start, with the used ring's address in the guest. */
  started?: { readonly setup: RingSetup; readonly address: number | undefined };
}

/** What a start came to. "new" is the ring's first on this connection. */
export type Start = "new" | "again" | "running" | "not shared";

/** The rings of one front-end, as its messages set them up. A method throws if it cannot do as it is told. */
export class Rings {
  readonly #slots = new Map<number, Slot>();
  #inflight: InflightArea | undefined;

  constructor(private readonly context: QueueContext) {}

  get isRunning(): boolean {
    return [...this.#slots.values()].some(({ queue }) => queue.isRunning);
  }

  queue(index: number): Queue {
    return this.#slot(index).queue;
  }

  each(act: (queue: Queue) => void): void {
    for (const { queue } of this.#slots.values()) act(queue);
  }

  /** Where a ring lies in its guest and how far it has got, as text to compare. Undefined if it never ran. */
  position(index: number): string | undefined {
    const slot = this.#slots.get(index);
    return slot?.started && `${slot.started.address} ${slot.started.setup.size} ${slot.queue.usedIndex}`;
  }

  /** `open` is not called if a ring runs. */
  setInflight(open: () => InflightArea): InflightArea {
    if (this.isRunning) throw new Error("the inflight area cannot change while a ring runs");
    const area = open();
    this.#inflight?.close();
    this.#inflight = area;
    return area;
  }

  setSize(index: number, size: number): void {
    const slot = this.#stoppedSlot(index);
    if (size === 0 || size > MAX_RING_SIZE || (size & (size - 1)) !== 0) {
      throw new Error(`a ring's size must be a power of two up to ${MAX_RING_SIZE}, not ${size}`);
    }
    slot.size = size;
  }

  setBase(index: number, base: number): void {
    this.#stoppedSlot(index).queue.next = base & 0xffff;
  }

  /** While the ring runs, only its logging may change. */
  setAddresses(addresses: Addresses): void {
    const { index, descriptors, used, available } = addresses;
    const slot = this.#slot(index);
    const old = slot.addresses;
    if (old?.descriptors !== descriptors || old.used !== used || old.available !== available) this.#stoppedSlot(index);
    slot.addresses = addresses;
    if (slot.started && slot.queue.isRunning) slot.started.setup.logAddress = logAddressOf(addresses);
  }

  /** A front-end may save the guest's memory once a ring is disabled, so the requests under way end first. */
  setEnabled(index: number, enabled: boolean): Promise<void> | undefined {
    const queue = this.queue(index);
    queue.enabled = enabled;
    if (!enabled) return queue.drain();
    queue.look();
    return undefined;
  }

  /** Takes the descriptor that `takeKick` gives over. */
  start(index: number, features: bigint, takeKick: () => number): Start {
    const slot = this.#slot(index);
    const { queue, size, addresses, started } = slot;
    if (!size || !addresses) throw new Error("a ring was started before it was set up");
    queue.setKick(takeKick());
    if (queue.isRunning) return "running";
    if (!(features & HAS_PROTOCOL_FEATURES)) queue.enabled = true;
    const eventIndex = (features & Feature.EventIndex) !== 0n;
    const setup = { size, addresses, eventIndex, logAddress: logAddressOf(addresses) };
    const record = features & Feature.InOrder ? undefined : this.#inflight?.recordOf(index, size);
    if (!queue.start(setup, record)) return "not shared";
    slot.started = { setup, address: this.context.memory.guestAddress(addresses.used) };
    return started ? "again" : "new";
  }

  /** Gives the available index to go on from. */
  stop(index: number): Promise<number> {
    const queue = this.queue(index);
    return Promise.resolve(queue.drain()).then(() => {
      queue.stop();
      return queue.next;
    });
  }

  close(): void {
    this.each((queue) => queue.close());
    this.#inflight?.close();
  }

  #stoppedSlot(index: number): Slot {
    const slot = this.#slot(index);
    if (slot.queue.isRunning) throw new Error(`ring ${index} cannot change while it runs`);
    return slot;
  }

  #slot(index: number): Slot {
    if (index >= MAX_QUEUES) throw new Error(`there is no ring ${index}`);
    const slot = this.#slots.get(index) ?? { queue: new Queue(index, this.context) };
    this.#slots.set(index, slot);
    return slot;
  }
}

function logAddressOf({ logged, logAddress }: Addresses): number | undefined {
  return logged ? logAddress : undefined;
}
