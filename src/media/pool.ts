import type { Folder } from "../files/folder.js";
import { EncryptedMedia } from "./encrypted-media.js";
import type { MediaPool } from "./media.js";
import { Scratch } from "./scratch.js";
import { parseSegmentName, Segments } from "./segments.js";

export function createMediaPool(folder: Folder): MediaPool {
  const scratch = new Scratch();
  return {
    open: (id, blockSize) => new EncryptedMedia(new Segments(folder, id), blockSize, scratch),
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
