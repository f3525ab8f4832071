// A guest of its own sleeps, reboots and powers off. `vm` serves one drive, which loses power in S3 alone. Another loses
// it whenever Linux puts it in D3. A laptop's drive sits behind a root port, so that it has a link with ASPM.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { createDirectory } from "../../../src/drive/directory.js";
import { vfioUserDevice } from "../../../src/vm/attachment.js";
import { spawnCli } from "../../support/cli.js";
import { testProfile } from "../../support/drive.js";
import { Agent } from "../agent.js";
import { blocksOf } from "../blocks.js";
import { sedutilOf } from "../sedutil.js";

/** cryptsetup gives the first partition range 1. Range 2 lies beyond it. */
const PARTITION = { start: 2048, length: 65536 };
const OTHER_RANGE = 131072;
const MODULES = ["nls_ascii", "nls_utf8", "nls_cp437"];

const guest = new Agent();
const inFolder = (name) => join(guest.folder, name);
const [disk, mapped] = ["/dev/nvme0n1", "/dev/mapper/secret"].map((device) => blocksOf(guest, device));
const sedutil = sedutilOf(guest);
const unlockOtherRange = () => sedutil.run("--setLockingRange 2 RW admin-pin");
const stops = [() => guest.stop()];

afterAll(() => Promise.all(stops.map((stop) => stop())));

/** Gives QEMU's options for a drive that loses power in D3. */
async function served(name, placement) {
  const socket = inFolder(`${name}.sock`);
  const server = spawnCli(["serve", inFolder(name), "--vfio-user", socket, "--power-loss-on", "d3"]);
  stops.push(() => server.stop());
  await vi.waitUntil(() => server.ended || server.stderr.includes("ready"), { timeout: 60_000 });
  return ["-device", vfioUserDevice(socket, placement)];
}

beforeAll(async () => {
  for (const name of ["sleep", "second", "d3", "laptop"]) {
    const nvme = name === "laptop" ? { aspm: true, powerStates: 5, apst: true, hostMemoryBuffer: "64K" } : {};
    (await createDirectory(inFolder(name), testProfile({ identity: { serial: name }, nvme }))).release();
  }
  mkdirSync(inFolder("share"));
  const more = [
    ...(await served("d3")),
    ...["-device", "pcie-root-port,id=link,chassis=1", ...(await served("laptop", { bus: "link" }))],
    ...["-action", "reboot=reset"],
  ];
  await guest.start([
    ...["sleep", "--drive", "second", "--power-loss-on", "sleep", "--share", "share"],
    ...more.map((word) => `--qemu-arg=${word}`),
  ]);
});

/** How often each drive lost power during the work. */
async function powerLossesIn(work) {
  const count = async () => {
    const logs = await guest.sh("for n in 0 1 2; do nvme smart-log /dev/nvme$n; done");
    return [...logs.matchAll(/^power_cycles\s*: (\d+)/gm)].map(([, cycles]) => Number(cycles));
  };
  const before = await count();
  await work();
  const [sleep, second, d3] = (await count()).map((cycles, index) => cycles - before[index]);
  return { sleep, second, d3 };
}

/** The alarm must not ring before the guest is asleep, which takes long on a busy host. */
const suspend = (mode) => guest.sh(`rtcwake --mode ${mode} --seconds 3`);

test("the drives are numbered in the order given, and udev names their disks", async () => {
  const names = await guest.sh("readlink -f /dev/disk/by-id/nvme-opaldrive_{sleep,second,d3,d3_1}");
  expect(names).toBe("/dev/nvme0n1\n/dev/nvme1n1\n/dev/nvme2n1\n/dev/nvme2n1");
});

test("cryptsetup opens one range, whose key the kernel saves, and sedutil another", async () => {
  await guest.sh(`echo ${PARTITION.start},${PARTITION.length} | sfdisk --quiet --lock /dev/nvme0n1; udevadm settle
    partition=/dev/disk/by-id/nvme-opaldrive_sleep-part1
    printf '%s\\n' passphrase admin-pin |
      cryptsetup --batch-mode luksFormat --hw-opal-only --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --sector-size 512 $partition
    echo passphrase | cryptsetup open $partition secret`);
  expect(await guest.sh("readlink -f /dev/disk/by-id/dm-name-secret")).toBe("/dev/dm-0");
  await sedutil.run(`--setupLockingRange 2 ${OTHER_RANGE} 1024 admin-pin`);
  await sedutil.run("--enableLockingRange 2 admin-pin");
  await mapped.write(0, "saved");
  await disk.write(OTHER_RANGE, "not saved");
});

test.each(MODULES)("S3 cuts the power, and only the saved range comes back; then %s loads", async (module) => {
  await unlockOtherRange();
  expect(await disk.read(OTHER_RANGE)).toBe("not saved");
  expect(await powerLossesIn(() => suspend("mem"))).toEqual({ sleep: 1, second: 1, d3: 1 });
  expect(await mapped.read(0)).toBe("saved");
  await disk.expectLocked(OTHER_RANGE);

  // Both the working directory and the modules are folders of the host.
  writeFileSync(inFolder(`share/${module}`), module);
  await guest.sh(`modprobe $(<${module}); grep ^${module} /proc/modules >loaded`);
  expect(readFileSync(inFolder("share/loaded"), "utf8")).toContain(module);
});

test("s2idle wakes, having cut the power of the drive that loses it in D3 and of no other", async () => {
  await unlockOtherRange();
  expect(await powerLossesIn(() => suspend("freeze"))).toEqual({ sleep: 0, second: 0, d3: 1 });
  expect([await mapped.read(0), await disk.read(OTHER_RANGE)]).toEqual(["saved", "not saved"]);
  const sleeps = (await guest.sh("dmesg")).match(/(?<=PM: suspend entry \()\w+/g);
  expect(sleeps).toEqual(["deep", "deep", "deep", "s2idle"]);
  expect(await guest.sh("dmesg --level=warn+")).not.toMatch(/ACPI (BIOS )?Error|nvme.*(timeout|reset)/);
});

test("with ASPM on, s2idle keeps a drive out of D3, and it wakes with its memory buffer", async () => {
  const powerCycles = async () => (await guest.json("nvme smart-log /dev/nvme3 -o json")).power_cycles;
  const before = await powerCycles();
  await guest.sh("echo powersave >/sys/module/pcie_aspm/parameters/policy; dmesg --clear");
  await suspend("freeze");
  await guest.sh("for disk in /dev/nvme?n1; do dd if=$disk of=/dev/null count=1 iflag=direct; done");
  expect(await powerCycles()).toBe(before);
  expect((await guest.sh("dmesg")).match(/nvme\d(?=: .*poll queues)/g).sort()).toEqual(["nvme0", "nvme1", "nvme2"]);
  expect(await guest.sh("nvme get-feature /dev/nvme3 --feature-id=0x0d")).toMatch(/Current value: ?(0x)?0*1\b/);
  expect(await guest.sh("dmesg --level=warn+")).not.toMatch(/nvme/);
});

test("the first drive passes a warm reboot unlocked", async () => {
  expect(await powerLossesIn(() => guest.sh("reboot -f"))).toEqual({ sleep: 0, second: 0, d3: 0 });
  expect(await guest.sh("cat /sys/power/suspend_stats/success")).toBe("0");
  expect(await disk.read(OTHER_RANGE)).toBe("not saved");
});

test("and locks in its next sleep, after which the guest powers off in good order", async () => {
  await suspend("mem");
  await disk.expectLocked(OTHER_RANGE);
  expect({ status: await guest.finish(), stderr: guest.stderr }).toEqual({ status: 0, stderr: "" });
});
