// Linux's driver and stock tools meet the failures that bug reports describe, and the controller's traits.
import { expect, test } from "vitest";
import { useGuest } from "./harness.js";

const guest = useGuest({
  profile: {
    identity: { oui: 0x002538, eui64: true, pciSubsystemVendorId: 0x144d, pciSubsystemId: 0xa801 },
    namespaces: [{ size: "16M" }],
    nvme: { maxNamespaceId: 32, sanitizeActions: ["block-erase"], formatScope: "all" },
  },
});

// A controller that Linux has given up and found again may get another number.
const CTRL = "$(echo /dev/nvme[0-9])";
const DISK = "$(echo /dev/nvme[0-9]n[0-9])";
const READ = `dd if=${DISK} of=/dev/null bs=512 skip=999 count=1 iflag=direct`;
const nvmeJson = (command) => guest.json(`nvme ${command} --output-format=json`);
const clear = () => guest.host("fault", "clear");

async function findAgain() {
  await guest.sh(`device=$(realpath "$(dirname "$(grep -l 0x010802 /sys/bus/pci/devices/*/class)")")
    echo 1 >"$device/remove"; echo 1 >"\${device%/*}/rescan"`);
  await guest.until(`${READ} 2>/dev/null`);
}

test("Linux and nvme-cli see the profile's identifiers and limits", async () => {
  expect(await nvmeJson(`id-ctrl ${CTRL}`)).toMatchObject({ ieee: 0x002538, ssvid: 0x144d, nn: 32, mnan: 16, fna: 5 });
  expect(await guest.sh("cat /sys/block/nvme0n1/eui /sys/class/nvme/nvme0/device/subsystem_device")).toMatch(
    /^00 25 38 .*\n0xa801$/,
  );
  expect(await guest.refused(`nvme sanitize ${CTRL} -a 4`)).toContain("Invalid Field");
  expect(await guest.sh("dmesg --level=warn+")).not.toMatch(/nvme/i);
});

test("nvme-cli is told what a namespace would need", async () => {
  await guest.refused(`nvme create-ns ${CTRL} --nsze=${2 ** 32} --ncap=${2 ** 32} --flbas=0`);
  expect((await nvmeJson(`error-log ${CTRL} -e 1`)).errors[0].cs).toBe(2 ** 41);
});

test("a Format is refused until a power cycle, and one log page fails with More", async () => {
  await guest.fault("--opcode", "format-nvm", "--status", "access-denied", "--until", "power-cycle");
  await guest.fault("--log", "3", "--status", "internal-error", "--more");
  expect(await guest.refused(`nvme format ${DISK} --force`)).toContain("Access Denied");
  expect(await guest.refused(`nvme smart-log ${CTRL} >/dev/null; nvme fw-log ${CTRL}`)).toContain("0x6006");
  await guest.sh(`power-cycle; nvme format ${DISK} --force`);
});

test("nvme sed sees a Level 0 whose bytes were replaced", async () => {
  const locked = () => guest.sh(`nvme sed discover ${DISK} | grep Locked`);
  expect(await locked()).toMatch(/: no$/);
  await guest.fault("--protocol", "1", "--comid", "1", "--replace", "68:0f");
  expect(await locked()).toMatch(/: yes$/);
});

test("an overrun reaches the memory of the program that asked", async () => {
  // nvme-cli gives a buffer of 1,024 bytes, and the command asks for 512.
  const tail = () =>
    guest.sh(
      `nvme admin-passthru ${CTRL} --opcode=2 --cdw10=0x7f0081 --data-len=1024 --read --raw-binary | tail -c 512 | tr -cd Z | wc -c`,
    );
  expect(await tail()).toBe("0");
  await guest.fault("--log", "0x81", "--overrun", "100");
  expect(await tail()).toBe("100");
});

test("Linux waits out a retry delay, and a controller that is slow to become ready", async () => {
  const struck = await guest.fault(
    "--lba",
    "999",
    "--times",
    "1",
    "--status",
    "command-interrupted",
    "--retry-delay",
    "1500",
  );
  await guest.fault("--slow-ready", "1500");
  for (const script of [`nvme reset ${CTRL}`, READ]) {
    const start = performance.now();
    await guest.sh(script);
    expect(performance.now() - start, script).toBeGreaterThan(1400);
  }
  expect(await struck()).toBe(1);
});

test("a sanitize is stuck as reported, then fails, and another mends the drive", async () => {
  const logSays = (pattern) => guest.until(`nvme sanitize-log ${CTRL} | grep -E '${pattern}' >/dev/null`);
  await guest.fault("--stuck-sanitize", "--until", "power-cycle");
  await guest.fault("--failed-sanitize", "--nth", "1");
  await guest.sh(`nvme sanitize ${CTRL} -a 2`);
  await logSays("SPROG.* 655$");
  expect(await guest.refused(`nvme sanitize ${CTRL} -a 1`)).toContain("Sanitize In Progress");
  await guest.sh("power-cycle");
  await logSays("SSTAT.* 0x3$");
  await guest.refused(READ);
  await guest.sh(`nvme sanitize ${CTRL} -a 2`);
  await logSays("SSTAT.* 0x101$");
  await guest.sh(READ);
});

test("Linux gives up a controller that is never ready", async () => {
  const struck = await guest.fault("--never-ready");
  await guest.sh(`nvme reset ${CTRL} &>/dev/null &`);
  await expect.poll(struck, { timeout: 60_000 }).toBe(1);
  await guest.sh("grep -q 'Device not ready; aborting initialisation' <(timeout 60 dmesg --follow)");
  await clear();
  await findAgain();
});

test("Linux notices a surprise removal under I/O, and finds the drive again", async () => {
  await guest.fault("--lba", "999", "--remove");
  await guest.sh("for queue in /sys/block/nvme*/queue; do echo 1000 >$queue/io_timeout; done");
  await guest.refused(READ);
  expect(await guest.sh("dmesg")).toContain("controller is down; will reset: CSTS=0xffffffff, PCI_STATUS=0xffff");
  await clear();
  await findAgain();
});
