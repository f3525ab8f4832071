// A record of the requests under way, in memory that the front-end keeps for the next process (vhost-user, "Inflight I/O
// tracking"). The front-end may write anything there, so nothing read from it is trusted.
import { addon, type Mapping } from "../../addon/addon.js";
import { MAX_QUEUES, MAX_RING_SIZE } from "./limits.js";

/** Of a ring's header, and of each descriptor's state after it. */
const ENTRY_SIZE = 16;
const WORDS_PER_ENTRY = ENTRY_SIZE / 2;
const DWORDS_PER_ENTRY = ENTRY_SIZE / 4;
// The header, in 16-bit words.
const VERSION = 4;
const DESCRIPTOR_COUNT = 5;
const LAST_BATCH_HEAD = 6;
const USED_INDEX = 7;
// A descriptor's state, in 16-bit words, and then its counter, in dwords.
const IN_FLIGHT = 0;
const NEXT = 3;
const COUNTER = 2;

const FORMAT_VERSION = 1;
/** Our own, after the last ring: the first byte is the write-cache mode. */
const TRAILER_SIZE = 16;

export interface InflightShape {
  readonly queues: number;
  readonly ringSize: number;
}

/** Throws if no device could have such rings. */
export function inflightSize({ queues, ringSize }: InflightShape): number {
  if (queues < 1 || queues > MAX_QUEUES || ringSize < 1 || ringSize > MAX_RING_SIZE) {
    throw new Error(`requests cannot be tracked for ${queues} rings of ${ringSize} entries`);
  }
  return queues * ENTRY_SIZE * (1 + ringSize) + TRAILER_SIZE;
}

export class InflightArea {
  readonly trailer: Uint8Array;
  readonly #shape: InflightShape;
  readonly #mapping: Mapping;
  readonly #buffer: ArrayBuffer;

  /** The descriptor stays the caller's. */
  constructor(fd: number, { size, offset, ...shape }: InflightShape & { size: number; offset: number }) {
    const needed = inflightSize(shape);
    if (size < needed) throw new Error(`an inflight area has ${size} bytes, and its rings need ${needed}`);
    if (offset % ENTRY_SIZE !== 0) throw new Error("an inflight area starts at a misaligned place in its file");
    this.#shape = shape;
    this.#mapping = new (addon().Mapping)(fd, offset, needed, true);
    this.#buffer = this.#mapping.window(0, needed);
    this.trailer = new Uint8Array(this.#buffer, needed - TRAILER_SIZE);
  }

  /** Undefined if the area was not made for such a ring. */
  recordOf(index: number, size: number): InflightRecord | undefined {
    const { queues, ringSize } = this.#shape;
    if (index >= queues || size > ringSize) return undefined;
    return new InflightRecord(this.#buffer, index * ENTRY_SIZE * (1 + ringSize), size);
  }

  close(): void {
    this.#mapping.unmap();
  }
}

/** One ring's part. The steps are ordered so that the process may be killed between any two stores. */
export class InflightRecord {
  readonly #words: Uint16Array;
  readonly #dwords: Uint32Array;
  #counter = 0;

  constructor(
    buffer: ArrayBuffer,
    offset: number,
    private readonly size: number,
  ) {
    this.#words = new Uint16Array(buffer, offset, (1 + size) * WORDS_PER_ENTRY);
    this.#dwords = new Uint32Array(buffer, offset, (1 + size) * DWORDS_PER_ENTRY);
  }

  /** The heads that were taken and never handed back, oldest first. */
  recover(usedIndex: number): number[] {
    const words = this.#words;
    if (words[VERSION] !== FORMAT_VERSION) {
      words.fill(0);
      words[DESCRIPTOR_COUNT] = this.size;
      words[USED_INDEX] = usedIndex;
      Atomics.store(words, VERSION, FORMAT_VERSION);
      return [];
    }
    // The last batch may have reached the driver before its marks were cleared.
    this.batchPublished(usedIndex);
    const found: { head: number; counter: number }[] = [];
    for (let head = 0; head < this.size; head++) {
      if (!words[(1 + head) * WORDS_PER_ENTRY + IN_FLIGHT]) continue;
      const at = (1 + head) * DWORDS_PER_ENTRY + COUNTER;
      found.push({ head, counter: (this.#dwords[at] as number) + (this.#dwords[at + 1] as number) * 2 ** 32 });
    }
    found.sort((one, other) => one.counter - other.counter);
    this.#counter = (found.at(-1)?.counter ?? -1) + 1;
    return found.map(({ head }) => head);
  }

  taken(head: number): void {
    const at = (1 + head) * DWORDS_PER_ENTRY + COUNTER;
    this.#dwords[at] = this.#counter;
    this.#dwords[at + 1] = this.#counter++ / 2 ** 32;
    this.#words[(1 + head) * WORDS_PER_ENTRY + IN_FLIGHT] = 1;
  }

  /** Call it before the used index moves past this head's entry. */
  addToBatch(head: number): void {
    this.#words[(1 + head) * WORDS_PER_ENTRY + NEXT] = this.#words[LAST_BATCH_HEAD] as number;
    this.#words[LAST_BATCH_HEAD] = head;
  }

  /** The used index has moved on to this. */
  batchPublished(usedIndex: number): void {
    const words = this.#words;
    let head = words[LAST_BATCH_HEAD] as number;
    for (let left = (usedIndex - (words[USED_INDEX] as number)) & 0xffff; left > 0 && head < this.size; left--) {
      this.forget(head);
      head = words[(1 + head) * WORDS_PER_ENTRY + NEXT] as number;
    }
    words[USED_INDEX] = usedIndex;
  }

  forget(head: number): void {
    this.#words[(1 + head) * WORDS_PER_ENTRY + IN_FLIGHT] = 0;
  }
}
