import type { Folder } from "../files/folder.js";
import type { Backing } from "./backing.js";
import { WriteCache } from "./cache/write-cache.js";
import { EncryptedMedia } from "./encrypted-media.js";
import type { MediaPool } from "./media.js";
import { MetadataMedia, sealedSizeOf } from "./metadata/metadata-media.js";
import { PairedFiles } from "./metadata/paired-files.js";
import { Scratch } from "./scratch.js";
import { parseSegmentName, Segments } from "./segments.js";

/** `loss` is the share of unflushed blocks that a power loss takes. Where it takes none, there is no cache. */
export function writeCacheFor(loss: "none" | "all" | number, seed: number, atomicSize = 0): WriteCache | undefined {
  return loss === "none" || loss === 0 ? undefined : new WriteCache(loss === "all" ? 1 : loss, seed, atomicSize);
}

export function createMediaPool(folder: Folder, cache?: WriteCache): MediaPool {
  const scratch = new Scratch();
  return {
    open(id, blockSize, metadataSize = 0) {
      const cached = (files: Backing, stride: number): Backing =>
        cache?.inFrontOf(files, id, blockSize, stride) ?? files;
      const blocks = new Segments(folder, id);
      if (metadataSize === 0) return new EncryptedMedia(cached(blocks, blockSize), blockSize, scratch);
      const sealedSize = sealedSizeOf(metadataSize);
      const records = new PairedFiles(blocks, new Segments(folder, id, "metadata"), blockSize, sealedSize);
      return new MetadataMedia(cached(records, blockSize + sealedSize), blockSize, metadataSize, scratch);
    },
    powerOn: (powerCycles) => cache?.powerOn(powerCycles),
    powerOff: () => cache?.powerOff() ?? 0,
    async keepOnly(ids) {
      const orphans = (await folder.list()).filter((name) => {
        const segment = parseSegmentName(name);
        return segment !== undefined && !ids.includes(segment.id);
      });
      await Promise.all(orphans.map((name) => folder.remove(name)));
      if (orphans.length > 0) await folder.sync();
    },
  };
}
