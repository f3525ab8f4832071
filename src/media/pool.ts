import type { Folder } from "../files/folder.js";
import type { Backing } from "./backing.js";
import { WriteCache } from "./cache/write-cache.js";
import { EncryptedMedia } from "./encrypted-media.js";
import type { MediaPool } from "./media.js";
import { MetadataMedia, sealedSizeOf } from "./metadata/metadata-media.js";
import { PairedFiles } from "./metadata/paired-files.js";
import { OrderedMedia } from "./ordered-media.js";
import { Scratch } from "./scratch.js";
import { parseSegmentName, Segments } from "./segments.js";
import { WriteJournal } from "./write-journal.js";

/** `loss` is the share of unflushed blocks that a power loss takes. Where it takes none, there is no cache. */
export function writeCacheFor(loss: "none" | "all" | number, seed: number): WriteCache | undefined {
  return loss === "none" || loss === 0 ? undefined : new WriteCache(loss === "all" ? 1 : loss, seed);
}

/** A write of up to `atomicSize` bytes is whole or absent after a power loss or a kill. */
export function createMediaPool(folder: Folder, cache?: WriteCache, atomicSize = 0): MediaPool {
  const scratch = new Scratch();
  return {
    open(id, blockSize, metadataSize = 0) {
      const sealedSize = metadataSize > 0 ? sealedSizeOf(metadataSize) : 0;
      const layout = { blockSize, stride: blockSize + sealedSize, atomicBlocks: Math.floor(atomicSize / blockSize) };
      const blocks = new Segments(folder, id);
      let backing: Backing = blocks;
      if (sealedSize > 0)
        backing = new PairedFiles(blocks, new Segments(folder, id, "metadata"), blockSize, sealedSize);
      if (layout.atomicBlocks > 1) backing = new WriteJournal(backing, new Segments(folder, id, "journal"), layout);
      if (cache) backing = cache.inFrontOf(backing, id, layout);
      const media =
        sealedSize > 0
          ? new MetadataMedia(backing, layout, metadataSize, scratch)
          : new EncryptedMedia(backing, layout, scratch);
      return layout.atomicBlocks > 1 ? new OrderedMedia(media) : media;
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
