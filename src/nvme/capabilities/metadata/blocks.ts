import type { Pending } from "../../../media/media.js";
import { ownData } from "../../block-range.js";
import { type MetadataSettings, metadataOfPattern, protectionLayoutOf } from "../../lba-formats.js";
import type { Namespace } from "../../namespace.js";
import type { ProtectionLayout } from "../../spec/protection.js";

/** What a command needs of a namespace with metadata, as it was when the command was admitted. */
export interface Target extends Pick<Namespace, "media" | "view" | "blockSize"> {
  readonly settings: MetadataSettings;
  /** Undefined if the metadata holds no protection information. */
  readonly protection: ProtectionLayout | undefined;
}

export function targetOf({ media, view, blockSize }: Namespace, settings: MetadataSettings): Target {
  return { media, view, blockSize, settings, protection: protectionLayoutOf(settings) };
}

/** Blocks and their metadata in the drive's own memory, where no host can change them between a check and their use. */
export class Blocks {
  private constructor(
    readonly target: Target,
    readonly count: number,
    readonly data: Buffer,
    readonly metadata: Buffer,
  ) {}

  /** As deallocated blocks read. */
  static blank(target: Target, count: number): Blocks {
    const metadata = metadataOfPattern({ metadata: target.settings }, 0, count);
    return new Blocks(target, count, Buffer.alloc(count * target.blockSize), metadata);
  }

  /** It shares their memory. */
  part(first: number, count: number): Blocks {
    const cut = (bytes: Buffer, size: number): Buffer => bytes.subarray(first * size, (first + count) * size);
    const { target } = this;
    return new Blocks(target, count, cut(this.data, target.blockSize), cut(this.metadata, target.settings.size));
  }

  dataOf(index: number): Buffer {
    const { blockSize } = this.target;
    return this.data.subarray(index * blockSize, (index + 1) * blockSize);
  }

  metadataOf(index: number): Buffer {
    const { size } = this.target.settings;
    return this.metadata.subarray(index * size, (index + 1) * size);
  }

  /** For blocks that are still blank. */
  load(lba: number): Pending {
    const { media, view } = this.target;
    return media.read(view, lba, this.count, ownData(this.data), this.metadata);
  }

  store(lba: number): Pending {
    const { media, view } = this.target;
    return media.write(view, lba, this.count, ownData(this.data), this.metadata);
  }
}
