import type { Stretch } from "../files/folder.js";
import type { LockView } from "../siis/lock-view.js";
import { UnderWay } from "../support/under-way.js";
import { Claims } from "./claims.js";
import type { DataBuffer } from "./data-buffer.js";
import type { Media, Pending } from "./media.js";

/**
 * A long transfer moves in chunks, and an atomic write (AWUN) could land between two of them and be seen in part. So here
 * each command waits for the earlier ones that it conflicts with.
 */
export class OrderedMedia implements Media {
  readonly #claims = new Claims();
  readonly #underWay = new UnderWay();

  constructor(private readonly media: Media) {}

  read(view: LockView, lba: number, blocks: number, data: DataBuffer, metadata?: Uint8Array): Pending {
    return this.#inOrder(lba, blocks, false, () => this.media.read(view, lba, blocks, data, metadata));
  }

  write(view: LockView, lba: number, blocks: number, data: DataBuffer, metadata?: Uint8Array): Pending {
    return this.#inOrder(lba, blocks, true, () => this.media.write(view, lba, blocks, data, metadata));
  }

  deallocate(lba: number, blocks: number): Pending {
    return this.#inOrder(lba, blocks, true, () => this.media.deallocate(lba, blocks));
  }

  flush(): Pending {
    return this.media.flush();
  }

  flushBlocks(ranges: readonly { lba: number; blocks: number }[]): Pending {
    return this.media.flushBlocks(ranges);
  }

  written(): Promise<Stretch[]> {
    return this.media.written();
  }

  async close(): Promise<void> {
    await this.#underWay.settled();
    await this.media.close();
  }

  #inOrder(lba: number, blocks: number, writes: boolean, work: () => Pending): Pending {
    const end = lba + blocks;
    if (!this.#claims.isFree(lba, end, writes)) {
      return this.#underWay.track(this.#claims.run(lba, end, writes, async () => work()));
    }
    const pending = work();
    return pending && this.#claims.run(lba, end, writes, () => pending);
  }
}
