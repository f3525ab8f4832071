// Debian 12's QEMU 7.2 has no vfio-user. Its guest sees the drive as a virtio disk, and connects to it over NVMe/TCP.
import { beforeEach, describe, expect, test } from "vitest";
import { HOST_FROM_GUEST } from "../../src/vm/attachment.js";
import { blocksOf } from "./blocks.js";
import { cryptsetupStory } from "./cryptsetup.js";
import { expectVerified, fioCommand, verifyWithFio } from "./fio.js";
import { useGuest } from "./harness.js";
import { PSID, revertIfTestFails, sedutilOf } from "./sedutil.js";

const NVME = "/dev/nvme0n1";
const VIRTIO = "/dev/vdb";

const guest = useGuest({ qemu: "qemu-7.2", doors: ["tcp", "virtio"], profile: { identity: { psid: PSID } } });

async function reconnect(flags) {
  await guest.sh("nvme disconnect-all");
  await guest.until("[ ! -e /sys/class/nvme/nvme0 ]");
  const address = `--transport=tcp --traddr=${HOST_FROM_GUEST} --trsvcid=${guest.port}`;
  await guest.sh(`nvme connect-all ${address} --reconnect-delay=1 ${flags}`);
  // The discovery controller has taken the first name.
  return guest.until("compgen -G '/dev/nvme*n1'");
}

test("vhost-user passes fio with verification", () => verifyWithFio(guest, VIRTIO));

test("a guest whose channels would not outlive a sleep is refused one", async () => {
  expect(await guest.refused("echo mem >/sys/power/state")).toContain("Read-only file system");
});

describe("NVMe/TCP", () => {
  beforeEach(() => revertIfTestFails(guest));

  test("sedutil locks both doors at a power cycle, and unlocks them", async () => {
    const sedutil = sedutilOf(guest);
    const disks = [NVME, VIRTIO].map((device) => blocksOf(guest, device));
    expect(await guest.sh("sedutil-cli --scan")).toMatch(/^\/dev\/nvme0 +2 +opaldrive/m);
    await sedutil.setUp("owner");
    await sedutil.run("--enableLockingRange 0 owner");
    await disks[0].write(0, "secret");
    await guest.sh("power-cycle");
    for (const disk of disks) await disk.expectLocked(0);
    await sedutil.expectRefused("--setLockingRange 0 RW wrong");
    await sedutil.run("--setLockingRange 0 RW owner");
    for (const disk of disks) expect(await disk.read(0)).toBe("secret");
    await sedutil.run("--revertTPer owner");
  });

  test("cryptsetup --hw-opal-only formats, opens, closes and erases", () => cryptsetupStory(guest, "--hw-opal-only"));
});

test.each(["write", "read"])("fio on both doors rides out a drive that is killed during a %s", async (opcode) => {
  const MIB_PER_JOB = 8;
  const runs = [
    { device: NVME, startMib: 0, report: "/tmp/tcp.json" },
    { device: VIRTIO, startMib: 256, report: "/tmp/virtio.json" },
  ];
  // The drive sits on the commands for one stretch, so it dies with some unanswered and later ones answered.
  const strikes = [];
  for (const { startMib } of runs) {
    strikes.push(await guest.fault("--opcode", opcode, "--lba", `${(startMib + 2) * 2048}+4096`, "--delay", "60000"));
  }
  // Until its error recovery has run, Linux resends at once into the dead socket, which can use up its five retries.
  await guest.sh("dmesg --clear; echo 255 >/sys/module/nvme_core/parameters/max_retries");
  for (const { device, startMib, report } of runs) {
    // Linux's nvme-tcp may send from the submitter's own context, and then gives it the dead socket's SIGPIPE.
    await guest.sh(`trap '' PIPE; rm -f ${report}.done
      { ${fioCommand(device, MIB_PER_JOB, startMib)} >${report} || true; : >${report}.done; } &`);
  }
  for (const struck of strikes) await expect.poll(struck, { timeout: 60_000 }).toBeGreaterThan(0);

  await guest.killAndRestartDrive();
  await guest.until(runs.map(({ report }) => `[[ -e ${report}.done ]]`).join(" && "));
  for (const { report } of runs) expectVerified(await guest.json(`cat ${report}`), MIB_PER_JOB);
  expect(await guest.sh("dmesg")).toContain("Successfully reconnected");
});

test.each([
  ["no digests", ""],
  ["header and data digests", "--hdr-digest --data-digest"],
])("after nvme connect-all with %s, fio's verification passes", async (_, flags) => {
  await verifyWithFio(guest, await reconnect(flags), 4);
});
