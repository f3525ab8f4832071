// A guest with 6 GiB, whose RAM lies on both sides of the 4 GiB line, sees the drive over PCIe and as a virtio disk.
import { describe, expect, onTestFinished, test } from "vitest";
import { blocksOf } from "./blocks.js";
import { verifyWithFio } from "./fio.js";
import { useGuest } from "./harness.js";
import { sedutilOf } from "./sedutil.js";

const NVME = "/dev/nvme0n1";
/** The root disk comes before it. */
const VIRTIO = "/dev/vdb";

const guest = useGuest({ doors: ["pcie", "virtio"] });
const [nvme, virtio] = [NVME, VIRTIO].map((device) => blocksOf(guest, device));
const sedutil = sedutilOf(guest);

test("the guest has 6 GiB and two processors, each with a queue on both doors", async () => {
  expect(Number(await guest.sh("awk '/MemTotal/ { print $2 }' /proc/meminfo"))).toBeGreaterThan(5.5 * 2 ** 20);
  expect(await guest.sh("nproc; ls /sys/block/nvme0n1/mq; ls /sys/block/vdb/mq")).toBe("2\n0\n1\n0\n1");
});

describe.each([NVME, VIRTIO])("%s", (device) => {
  const disk = blocksOf(guest, device);

  test("passes fio with verification", () => verifyWithFio(guest, device));

  test.each(["blkdiscard", "blkdiscard --zeroout"])("%s clears its blocks and no others", async (clear) => {
    for (const lba of [7, 8, 15, 16]) await disk.write(lba, "data");
    await guest.sh(`${clear} --force --offset 4096 --length 4096 ${device}`);
    for (const lba of [8, 15]) expect(await disk.read(lba)).toBe("\0".repeat(512));
    for (const lba of [7, 16]) expect(await disk.read(lba)).toBe("data");
  });
});

test("a locked range refuses reads and writes on both doors, and moves no data", async () => {
  await sedutil.setUp("owner");
  onTestFinished(() => sedutil.run("--revertTPer owner"));
  await sedutil.run("--setupLockingRange 1 2048 1024 owner");
  await sedutil.run("--enableLockingRange 1 owner");
  await nvme.write(2047, "open");
  await virtio.write(2048, "secret");

  await sedutil.run("--setLockingRange 1 LK owner");
  for (const disk of [nvme, virtio]) {
    await disk.expectLocked(2048);
    // Half of this one is outside the range.
    await disk.expectLocked(2047, 2);
  }
  for (const device of [NVME, VIRTIO]) await guest.refused(`blkdiscard --force --zeroout -o 1M -l 4096 ${device}`);

  await sedutil.run("--setLockingRange 1 RW owner");
  for (const disk of [nvme, virtio]) expect([await disk.read(2047), await disk.read(2048)]).toEqual(["open", "secret"]);
});

describe("faults", () => {
  test("a media error reaches the reader of that block alone", async () => {
    for (const lba of [100, 101]) await nvme.write(lba, "fine");
    await guest.fault("--opcode", "read", "--lba", "100", "--status", "unrecovered-read-error");
    expect(await guest.refused(`nvme read ${NVME} --start-block=100 --data-size=512`)).toContain(
      "Unrecovered Read Error",
    );
    for (const disk of [nvme, virtio]) {
      await disk.expectReadRefused(100);
      expect(await disk.read(101)).toBe("fine");
    }
  });

  test("a lost completion leads Linux through abort and reset to recovery", async () => {
    await nvme.write(200, "recovered");
    const setTimeout = (ms) => guest.sh(`echo ${ms} >/sys/block/nvme0n1/queue/io_timeout`);
    await setTimeout(1500);
    onTestFinished(() => setTimeout(30_000));
    await guest.sh("dmesg --clear");
    const struck = await guest.fault("--opcode", "read", "--lba", "200", "--nth", "1", "--lose-completion");

    expect(await nvme.read(200)).toBe("recovered");
    expect(await struck()).toBe(1);
    expect(await guest.sh("dmesg")).toMatch(/timeout, aborting.*Abort status: 0x0.*timeout, reset controller/s);
    expect(await guest.sh("cat /sys/class/nvme/nvme0/state")).toBe("live");
  });
});
