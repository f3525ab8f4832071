// What Linux keeps through a power cut, on a drive whose write cache is really volatile.
import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { useGuest } from "./harness.js";

const guest = useGuest({ profile: { namespaces: [{ size: "32M" }], nvme: { cacheLoss: 0.5 } } });

const DISK = "/dev/nvme0n1";
const REPEATS = 2000;
const MAKE_FILESYSTEM = `mkfs.ext4 -q -F -b 4096 -E nodiscard,lazy_itable_init=0,lazy_journal_init=0 ${DISK}`;

const digestOf = (name) => createHash("md5").update(`${name} `.repeat(REPEATS)).digest("hex");

/**
 * Writes files until the drive has had so many commands, and gives the names of those whose fsync returned. A host that
 * loses power sends no more, so from then to the power cycle the drive refuses all.
 */
async function writeUntilCut(prefix, commands, mountOptions) {
  const refuseAll = ["--times", "1000000", "--status", "internal-error", "--until", "power-cycle"];
  await guest.sh(`mount -t ext4 -o ${mountOptions} ${DISK} /mnt`);
  await guest.host("fault", "add", "--nsid", "1", "--nth", String(commands), ...refuseAll);
  const names = await guest.sh(`for name in ${prefix}-{1..99}; do
      printf "$name %.0s" {1..${REPEATS}} >/mnt/$name && printf '%9999s' >/mnt/never-synced &&
        sync /mnt/$name || break
      echo $name
    done
    umount /mnt
    power-cycle`);
  return names.split("\n").filter(Boolean);
}

/** Linux replays the journal, and then e2fsck may find nothing to mend. Gives each file's digest. */
async function recover() {
  const sums = await guest.sh(`mount -t ext4 ${DISK} /mnt
    (cd /mnt; shopt -s nullglob; md5sum /dev/null cut*)
    umount /mnt
    e2fsck -f -n ${DISK} >&2`);
  return Object.fromEntries(sums.split("\n").map((line) => line.split("  ").reverse()));
}

const whole = (names) => Object.fromEntries(names.map((name) => [name, digestOf(name)]));

test("ext4 survives twenty power cuts, with every file that was synced", async () => {
  await guest.sh(MAKE_FILESYSTEM);
  const synced = [];
  for (let cut = 0; cut < 20; cut++) {
    // An fsync is about five commands, so that the cuts fall on each of them.
    synced.push(...(await writeUntilCut(`cut${cut}`, 12 + cut, "barrier")));
    expect(await recover(), `cut ${cut}`).toMatchObject(whole(synced));
  }
  expect(synced.length).toBeGreaterThan(20);
});

test("without its barriers it loses such files", async () => {
  await guest.sh(MAKE_FILESYSTEM);
  const synced = await writeUntilCut("cut", 30, "nobarrier");
  expect(synced.length).toBeGreaterThan(0);
  const { stdout } = await guest.run(`mount -t ext4 ${DISK} /mnt; md5sum /mnt/cut* || true; umount /mnt`);
  expect(synced.filter((name) => !stdout.includes(digestOf(name)))).not.toEqual([]);
});

test("a writer that does not flush loses about the profile's share of its blocks, and one that does loses none", async () => {
  const blocksLost = async (flags) =>
    Number(
      await guest.sh(`dd if=/dev/zero of=${DISK} bs=512K count=1 oflag=direct conv=fsync status=none
        printf '%524288s' | dd of=${DISK} bs=512K iflag=fullblock oflag=direct ${flags} status=none
        power-cycle
        dd if=${DISK} bs=512K count=1 iflag=direct status=none | tr -d ' ' | wc -c`),
    ) / 512;
  expect(Math.abs((await blocksLost("")) - 512)).toBeLessThan(100);
  expect(await blocksLost("conv=fsync")).toBe(0);
});
