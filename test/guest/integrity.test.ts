// Linux's integrity code and nvme-cli on the `integrity` profile.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { blocksOf } from "./blocks.js";
import { useGuest } from "./harness.js";
import { sedutilOf } from "./sedutil.js";

const DISK = "/dev/nvme0n1";
const INTEGRITY = "/sys/block/nvme0n1/integrity";
/** EILSEQ, which is how Linux reports protection information that is wrong. */
const PROTECTION_ERROR = "Invalid or incomplete multibyte or wide character";

const guest = useGuest({ profile: "integrity" });
const disk = blocksOf(guest, DISK);
const format = (flags) => guest.sh(`nvme format ${DISK} --force ${flags}`);

/**
 * Gives the control words of the reads and writes that Linux sent for fio, from its own trace. 1000h asks for a check of
 * the guard, 400h for one of the reference tag, and 2000h is PRACT: without it, the kernel made the protection information.
 */
async function controlsUnderFio() {
  const output = await guest.sh(`mountpoint -q /sys/kernel/tracing || mount -t tracefs none /sys/kernel/tracing
    cd /sys/kernel/tracing; : >trace; echo 1 >events/nvme/nvme_setup_cmd/enable
    trap 'echo 0 >events/nvme/nvme_setup_cmd/enable' EXIT
    fio --name=job --filename=${DISK} --size=4m --direct=1 --ioengine=libaio --iodepth=8 --rw=randwrite \
      --bssplit=4k/50:12k/30:68k/15:512k/5 --randseed=$RANDOM --verify=crc32c --verify_fatal=1 --verify_state_save=0 >&2
    sed -nE 's/.*nvme_cmd_(read|write) .*ctrl=(0x[0-9a-f]+).*/\\1 \\2/p' trace | sort -u`);
  return output.split("\n");
}

/** Reads 4 KiB, which must fail, and gives what the kernel then said. */
async function refusedRead(page) {
  const output = await guest.refused(
    `dmesg --clear; dd if=${DISK} of=/dev/null bs=4K skip=${page} count=1 iflag=direct`,
  );
  expect(output).toContain(PROTECTION_ERROR);
  return guest.sh("dmesg");
}

test.each([
  ["512+8, type 1, as it is made", undefined, "T10-DIF-TYPE1-CRC", "0x1400"],
  ["4096+8, type 3", "--lbaf=3 --pi=3", "T10-DIF-TYPE3-CRC", "0x1000"],
  ["4096+64, type 2, with a 64-bit guard that comes last", "--lbaf=5 --pi=2", "EXT-DIF-TYPE1-CRC64", "0x1400"],
  ["4096+16, type 1, inline, which Linux leaves to the drive", "--lbaf=4 --pi=1 --ms=1", "none", "0x3400"],
])("fio runs with every block checked on %s", async (_, flags, profile, control) => {
  if (flags) await format(flags);
  expect(await guest.sh(`cat ${INTEGRITY}/format`)).toBe(profile);
  expect(await controlsUnderFio()).toEqual([`read ${control}`, `write ${control}`]);
  expect(await guest.sh("dmesg --level=warn+")).not.toMatch(/nvme/i);
});

test.each([
  ["guard", "guard tag error at sector 8 "],
  ["reference-tag", "ref tag error at location 8 "],
])("the kernel finds a %s that was spoilt on its way from the drive", async (field, complaint) => {
  await format("--lbaf=2 --pi=1");
  await disk.write(8, "sound");
  await guest.fault("--opcode", "read", "--lba", "8", "--times", "1", "--spoil", field);
  expect(await refusedRead(1)).toContain(complaint);
  expect(await disk.read(8)).toBe("sound");
});

test("the drive finds a guard that was spoilt on its way to the media, until the block is written again", async () => {
  await guest.fault("--opcode", "write", "--lba", "17", "--times", "1", "--spoil", "guard");
  await disk.write(17, "spoilt");
  expect(await refusedRead(2)).toMatch(/sct 0x2 \/ sc 0x82.*protection error/s);
  const { errors } = await guest.json("nvme error-log /dev/nvme0 --log-entries=1 --output-format=json");
  expect(errors).toMatchObject([{ lba: 17 }]);
  await disk.write(17, "mended");
  expect(await disk.read(17)).toBe("mended");
});

test("a locked range gives up no metadata, and the folder holds none in the clear", async () => {
  const SECRET = "metadata that a lock hides".padEnd(64, ".");
  const transfer = (verb, lba, file) =>
    `nvme ${verb} ${DISK} --start-block=${lba} --data-size=4096 --data=/tmp/block --metadata-size=64 --metadata=${file}`;
  const metadataAt = (lba) => `: >/tmp/found; ${transfer("read", lba, "/tmp/found")} >&2; cat /tmp/found`;
  const sedutil = sedutilOf(guest);
  await format("--lbaf=5 --pi=0");
  await sedutil.setUp("owner");
  await sedutil.run("--setupLockingRange 1 8 8 owner");
  await sedutil.run("--enableLockingRange 1 owner");
  await guest.sh(`printf %4096s >/tmp/block; printf %s '${SECRET}' >/tmp/secret; printf %64s >/tmp/other
    ${transfer("write", 7, "/tmp/secret")}; ${transfer("write", 8, "/tmp/secret")}; power-cycle`);

  expect(await guest.sh(metadataAt(7))).toBe(SECRET);
  for (const script of [metadataAt(8), transfer("compare", 8, "/tmp/secret"), transfer("write", 8, "/tmp/other")]) {
    expect(await guest.refused(script)).toContain("Access Denied");
  }
  await sedutil.run("--setLockingRange 1 RW owner");
  expect(await guest.sh(metadataAt(8))).toBe(SECRET);

  const files = readdirSync(guest.dir).filter((name) => /\.(bin|json)$/.test(name));
  expect(files).toContainEqual(expect.stringContaining("metadata"));
  expect(files.filter((name) => readFileSync(join(guest.dir, name)).includes(SECRET.slice(0, 16)))).toEqual([]);
});
