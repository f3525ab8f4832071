// Reads and writes of single 512-byte blocks in a guest, past its page cache.
import { expect } from "vitest";
import { shellWords } from "../../src/vm/shell.js";

const BLOCK = 512;

export function blocksOf(guest, device) {
  // Linux reports Access Denied as ENODATA; virtio has one status for every failure.
  const refusal = device.includes("nvme") ? "No data available" : "Input/output error";
  const reading = (lba, count) =>
    `dd if=${device} bs=${count * BLOCK} skip=${lba * BLOCK}B count=1 iflag=direct status=noxfer`;
  const writing = (lba, text, count) =>
    `printf %-${count * BLOCK}s ${shellWords([text])} | dd of=${device} bs=${count * BLOCK} seek=${lba * BLOCK}B iflag=fullblock oflag=direct status=none`;

  return {
    write: (lba, text) => guest.sh(writing(lba, text, 1)),

    async read(lba) {
      const bytes = Buffer.from(await guest.sh(`${reading(lba, 1)} | base64`), "base64");
      expect(bytes).toHaveLength(BLOCK);
      return bytes.toString("latin1").trimEnd();
    },

    /** With these conversions dd clears its buffer, and passes it on as the failed read left it. */
    async expectReadRefused(lba, count = 1) {
      const { stdout, stderr } = await guest.run(`${reading(lba, count)} conv=noerror,sync`);
      expect(stderr).toContain(refusal);
      expect(stdout).toBe("\0".repeat(count * BLOCK));
    },

    async expectWriteRefused(lba, count = 1) {
      expect(await guest.refused(writing(lba, "refused", count))).toContain(refusal);
    },

    async expectLocked(lba, count = 1) {
      await this.expectReadRefused(lba, count);
      await this.expectWriteRefused(lba, count);
    },
  };
}
