import type { Decoded } from "../../support/layout.js";
import { asDataView, Chain, RingError } from "./chain.js";
import type { MemoryTable } from "./memory-table.js";
import type { ringAddresses } from "./protocol.js";
import { DESCRIPTOR_SIZE, SUPPRESS_NOTIFICATIONS } from "./virtio.js";

// Places in either ring, in 16-bit words. The other side's event index follows the entries.
const FLAGS = 0;
const INDEX = 1;
const ENTRIES = 2;
const WORDS_PER_USED_ENTRY = 4;

export interface RingSetup {
  readonly size: number;
  readonly addresses: Decoded<typeof ringAddresses>;
  readonly eventIndex: boolean;
  /** Where the dirty log has the used ring, while that is logged. */
  logAddress: number | undefined;
}

/** How far `index` is ahead of `other`; ring indexes wrap at 2^16. */
function ahead(index: number, other: number): number {
  return (index - other) & 0xffff;
}

/** A split virtqueue's memory (Virtio 1.2, 2.7), for as long as the memory table stays as it is. Atomics order the accesses. */
export class Ring {
  private constructor(
    private readonly setup: RingSetup,
    private readonly memory: MemoryTable,
    private readonly descriptors: DataView,
    private readonly available: Uint16Array,
    private readonly used: Uint16Array,
  ) {}

  /** Undefined if part of the ring is not in the table. */
  static find(memory: MemoryTable, setup: RingSetup): Ring | undefined {
    const { size, addresses, eventIndex } = setup;
    const words = (address: number, entryWords: number): Uint16Array | undefined => {
      const count = ENTRIES + entryWords + Number(eventIndex);
      const bytes = memory.viewAtUserAddress(address, 2 * count);
      return bytes && bytes.byteOffset % 2 === 0 ? new Uint16Array(bytes.buffer, bytes.byteOffset, count) : undefined;
    };
    const descriptors = memory.viewAtUserAddress(addresses.descriptors, size * DESCRIPTOR_SIZE);
    const available = words(addresses.available, size);
    const used = words(addresses.used, size * WORDS_PER_USED_ENTRY);
    return descriptors && available && used && new Ring(setup, memory, asDataView(descriptors), available, used);
  }

  get usedIndex(): number {
    return Atomics.load(this.used, INDEX);
  }

  /** The number of chains from `next` on, given that the device holds `held` before it. */
  waiting(next: number, held: number): number {
    const count = ahead(Atomics.load(this.available, INDEX), next);
    if (count + held > this.setup.size) throw new RingError("the driver offers more chains than the ring holds");
    return count;
  }

  offersBeyond(next: number): boolean {
    return Atomics.load(this.available, INDEX) !== next;
  }

  headAt(index: number): number {
    return this.available[ENTRIES + (index % this.setup.size)] as number;
  }

  /** For a place that the driver has offered and not had back, so that it neither reads nor writes it meanwhile. */
  restoreHead(index: number, head: number): void {
    if (this.headAt(index) === head) return;
    const entry = ENTRIES + (index % this.setup.size);
    this.available[entry] = head;
    const address = this.memory.guestAddress(this.setup.addresses.available);
    if (address !== undefined && this.memory.log.coversBuffers) this.memory.log.mark(address + 2 * entry, 2);
  }

  chain(head: number): Chain {
    return new Chain(this.memory.guest, this.descriptors, head);
  }

  putUsed(index: number, head: number, written: number): void {
    const entry = ENTRIES + (index % this.setup.size) * WORDS_PER_USED_ENTRY;
    this.used[entry] = head;
    this.used[entry + 1] = 0;
    this.used[entry + 2] = written;
    this.used[entry + 3] = written >>> 16;
    this.#markUsed(entry, WORDS_PER_USED_ENTRY);
  }

  /** Shows the driver the used entries up to this index. */
  publishUsed(index: number): void {
    Atomics.store(this.used, INDEX, index);
    this.#markUsed(INDEX, 1);
  }

  /** Whether the driver wants an interrupt for the used entries from `from` up to `to` (2.7.7). */
  wantsInterrupt(from: number, to: number): boolean {
    if (!this.setup.eventIndex) return !(Atomics.load(this.available, FLAGS) & SUPPRESS_NOTIFICATIONS);
    return ahead(Atomics.load(this.available, ENTRIES + this.setup.size), from) < ahead(to, from);
  }

  /** Asks for a kick when the chain at `next` is offered (2.7.10). */
  askForKick(next: number): void {
    if (this.setup.eventIndex) {
      Atomics.store(this.used, this.used.length - 1, next);
      this.#markUsed(this.used.length - 1, 1);
    }
    Atomics.store(this.used, FLAGS, 0);
    this.#markUsed(FLAGS, 1);
  }

  /** With an event index, the one left behind already has this effect. */
  declineKicks(): void {
    if (this.setup.eventIndex) return;
    this.used[FLAGS] = SUPPRESS_NOTIFICATIONS;
    this.#markUsed(FLAGS, 1);
  }

  markUsedRing(): void {
    this.#markUsed(0, this.used.length);
  }

  #markUsed(word: number, count: number): void {
    const { logAddress } = this.setup;
    if (logAddress !== undefined) this.memory.log.mark(logAddress + 2 * word, 2 * count);
  }
}
