import type { Stretch } from "../files/folder.js";
import { UnderWay } from "../support/under-way.js";
import type { Backing, BlockLayout } from "./backing.js";
import { Claims } from "./claims.js";
import { type Media, MediaError, type Pending } from "./media.js";
import type { Scratch } from "./scratch.js";

/** The part of a namespace's media that needs no key. */
export class StoredBlocks implements Omit<Media, "read" | "write"> {
  protected readonly claims = new Claims();
  protected readonly underWay = new UnderWay();
  protected readonly blockSize: number;
  protected readonly stride: number;
  /** In bytes of data. */
  protected readonly atomicSize: number;
  #closed = false;

  constructor(
    protected readonly backing: Backing,
    { blockSize, stride, atomicBlocks }: BlockLayout,
    protected readonly scratch: Scratch,
  ) {
    this.blockSize = blockSize;
    this.stride = stride;
    this.atomicSize = atomicBlocks * blockSize;
  }

  deallocate(lba: number, blocks: number): Pending {
    this.checkOpen("write");
    const start = lba * this.stride;
    const end = start + blocks * this.stride;
    // The buffer is not used, but holding one bounds the number of claims.
    const punch = (buffer: Uint8Array): Promise<void> =>
      this.claims.run(start, end, true, () => this.backing.punch(start, end)).finally(() => this.scratch.give(buffer));
    return this.underWay.track(this.scratch.take().then(punch));
  }

  flush(): Pending {
    this.checkOpen("write");
    return this.backing.sync();
  }

  flushBlocks(ranges: readonly { lba: number; blocks: number }[]): Pending {
    this.checkOpen("write");
    const { stride } = this;
    return this.backing.sync(ranges.map(({ lba, blocks }) => ({ start: lba * stride, end: (lba + blocks) * stride })));
  }

  async written(): Promise<Stretch[]> {
    this.checkOpen("read");
    const joined: Stretch[] = [];
    for (const stretch of await this.backing.written()) {
      const start = Math.floor(stretch.start / this.stride) * this.blockSize;
      const earlier = start <= (joined.at(-1)?.end ?? -1) ? joined.pop() : undefined;
      const end = Math.ceil(stretch.end / this.stride) * this.blockSize;
      joined.push({ start: earlier?.start ?? start, end: Math.max(earlier?.end ?? 0, end) });
    }
    return joined;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.underWay.settled();
    await this.backing.close();
  }

  protected checkOpen(kind: "read" | "write"): void {
    if (this.#closed) throw new MediaError(kind, "the namespace's media is closed");
  }
}
