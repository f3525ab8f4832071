import { randomBytes } from "node:crypto";
import { onTestFinished } from "vitest";
import { DiskFolder } from "../../src/files/disk-folder.js";
import { createMediaPool } from "../../src/media/pool.js";
import { Secret } from "../../src/support/secret.js";
import { cutAt } from "../addon/xts-oracle.js";
import { scratchFolder } from "../support/scratch.js";

/** A lock view of unlocked extents that end at these LBAs, each under a key of its own. */
export function viewEndingAt(...ends) {
  const extents = ends.map((end, index) => {
    const key = new Secret(randomBytes(64));
    return { start: ends[index - 1] ?? 0, end, read: "media", writable: true, key, owner: `Range${index}` };
  });
  return { extents, readShadow: async (offset, length) => Buffer.alloc(length, offset / 512 + 1) };
}

/** One namespace's media, with whole buffers in and out. */
export function openMedia({ blockSize = 512, view = viewEndingAt(2 ** 40), folder = new DiskFolder(scratchFolder()) }) {
  const media = createMediaPool(folder).open(1, blockSize);
  onTestFinished(() => media.close());
  return {
    media,
    view,
    folder,
    async write(lba, bytes, cuts = []) {
      await media.write(view, lba, bytes.length / blockSize, { map: () => cutAt(bytes, cuts) });
    },
    async read(lba, blocks, cuts = []) {
      const bytes = Buffer.alloc(blocks * blockSize, 0xee);
      await media.read(view, lba, blocks, { map: () => cutAt(bytes, cuts) });
      return bytes;
    },
  };
}
