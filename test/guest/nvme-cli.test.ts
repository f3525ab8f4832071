// Stock nvme-cli, smartctl and Linux's driver judge the controller.
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { blocksOf } from "./blocks.js";
import { expectVerified, fioCommand } from "./fio.js";
import { useGuest } from "./harness.js";

const guest = useGuest({ profile: { namespaces: [{ size: "64M" }] } });
const disk = blocksOf(guest, "/dev/nvme0n1");
const nvmeJson = (command) => guest.json(`nvme ${command} --output-format=json`);
const ZEROS = "\0".repeat(512);

test("Linux has no complaint at probe, and sends nothing that the drive refuses", async () => {
  expect(await guest.sh("dmesg | grep -i nvme")).toContain("2/0/0 default/read/poll queues");
  expect(await guest.sh("dmesg --level=warn+")).not.toMatch(/nvme/i);
  expect(await nvmeJson("smart-log /dev/nvme0")).toMatchObject({ critical_warning: 0, num_err_log_entries: 0 });
});

test("device-self-test passes, and smartctl -x reads every log", async () => {
  await guest.sh("nvme device-self-test /dev/nvme0 --self-test-code=1");
  await guest.until("nvme self-test-log /dev/nvme0 | grep 'Current operation *: 0$' >/dev/null");
  await disk.write(0, "counted");
  const report = await guest.json("smartctl -x --json /dev/nvme0");
  expect(report).toMatchObject({
    model_name: "opaldrive",
    smart_status: { passed: true },
    nvme_smart_health_information_log: { power_cycles: 1, host_writes: 1, num_err_log_entries: 0 },
    nvme_self_test_log: { table: [{ self_test_code: { value: 1 }, self_test_result: { value: 0 } }] },
  });
  expect(report.smartctl.messages).toBeUndefined();
});

test("compare, verify, copy and write-uncor do as they say", async () => {
  await disk.write(10, "ten");
  await guest.sh(`nvme copy /dev/nvme0n1 --slbs=10 --blocks=0 --sdlba=20
    printf %-512s ten >/tmp/ten
    nvme compare /dev/nvme0n1 --start-block=20 --block-count=0 --data-size=512 --data=/tmp/ten
    nvme write-uncor /dev/nvme0n1 --start-block=20 --block-count=0`);
  expect(await guest.refused("nvme verify /dev/nvme0n1 --start-block=20")).toContain("Unrecovered Read Error");
  await disk.expectReadRefused(20);
  await disk.write(20, "mended");
  await guest.sh("nvme verify /dev/nvme0n1 --start-block=20");
});

test("format changes the block size, and erases", async () => {
  const format = (flags) => guest.sh(`nvme format /dev/nvme0n1 --force ${flags} >&2; blockdev --getss /dev/nvme0n1`);
  await disk.write(0, "before");
  expect([await format("--lbaf=1 --ses=1"), await format("--lbaf=0 --ses=2")]).toEqual(["4096", "512"]);
  expect(await disk.read(0)).toBe(ZEROS);
});

test.each([
  ["crypto erase", "--sanact=start-crypto-erase", ZEROS],
  ["block erase", "--sanact=start-block-erase", ZEROS],
  ["overwrite", "--sanact=start-overwrite --ovrpat=0x65706977 --no-dealloc", "wipe".repeat(128)],
])("sanitize by %s completes", async (_, flags, left) => {
  await disk.write(0, "before");
  await guest.sh(`nvme sanitize /dev/nvme0 ${flags}`);
  await guest.until("nvme sanitize-log /dev/nvme0 | grep -E 'SSTAT.* 0x1[0-9a-f][19]$' >/dev/null");
  expect(await disk.read(0)).toBe(left);
});

test("reset and subsystem-reset under fio lose nothing", async () => {
  const MIB_PER_JOB = 32;
  // Linux expects a subsystem reset to drop the link, and otherwise notices it only when a command times out.
  const script = `dmesg --clear
    until [[ -e /tmp/stop ]]; do ${fioCommand("/dev/nvme0n1", MIB_PER_JOB)} >/tmp/fio; done &
    for reset in true 'nvme subsystem-reset /dev/nvme0' true; do
      until read -r _ writes </sys/block/nvme0n1/inflight && ((writes > 0)); do kill -0 $!; done
      $reset >&2
      nvme reset /dev/nvme0 >&2
    done
    touch /tmp/stop
    wait $!
    cat /tmp/fio`;
  expectVerified(await guest.json(script), MIB_PER_JOB);
  expect((await guest.sh("dmesg")).match(/default\/read\/poll queues/g)).toHaveLength(3);
});

test("the driver can be unbound and bound again", async () => {
  await disk.write(0, "kept");
  await guest.sh(`device=$(basename "$(readlink /sys/class/nvme/nvme0/device)"); cd /sys/bus/pci/drivers/nvme
    echo $device >unbind; echo $device >bind`);
  await guest.until("test -e /dev/nvme0n1");
  expect(await disk.read(0)).toBe("kept");
});

test("a restored snapshot brings back the disk of a namespace that had been made anew", async () => {
  await disk.write(0, "saved");
  const uuid = await guest.sh("cat /sys/block/nvme0n1/uuid");
  await guest.host("snapshot", "save", "before");
  await guest.sh(`nvme delete-ns /dev/nvme0 --namespace-id=1
    nvme create-ns /dev/nvme0 --nsze=2048 --ncap=2048 --flbas=0
    nvme attach-ns /dev/nvme0 --namespace-id=1 --controllers=1`);
  expect(await guest.sh("cat /sys/block/nvme0n1/uuid")).not.toBe(uuid);
  await guest.host("snapshot", "restore", "before");
  await guest.until(`grep -qs ${uuid} /sys/block/nvme0n1/uuid && test -e /dev/nvme0n1`);
  expect(await disk.read(0)).toBe("saved");
});

test("the drive is still there after `serve` was suspended for longer than QEMU waits by default", async () => {
  const registers = "od -N 16 -t x1 /sys/class/nvme/nvme0/device/config";
  const before = await guest.sh(registers);
  guest.signalDrive("SIGSTOP");
  const during = guest.sh(registers);
  await sleep(6000);
  guest.signalDrive("SIGCONT");
  expect(await during).toBe(before);
  expect(await disk.read(0)).toBe("saved");
});

// The exit statuses of nvme-cli 2.13's rpmb command mean nothing, so these go by what it prints.
describe("RPMB and write protection", () => {
  const rpmb = async (flags, key = "key") =>
    (await guest.run(`cd /tmp; nvme rpmb /dev/nvme0 --keyfile=${key} ${flags}`)).output;
  const protect = (nsid, state) =>
    `nvme set-feature /dev/nvme0 --namespace-id=${nsid} --feature-id=0x84 --value=${state}`;
  const readOnlyFlags = () => guest.sh("cat /sys/block/nvme0n[1-4]/ro | tr -d '\\n'");

  // One at a time: Linux numbers the disks that one scan finds in any order.
  test("create-ns and attach-ns add a disk for each state", async () => {
    await guest.sh(`for nsid in 2 3 4; do
      nvme create-ns /dev/nvme0 --nsze=2048 --ncap=2048 --flbas=0
      nvme attach-ns /dev/nvme0 --namespace-id=$nsid --controllers=1
    done`);
    expect(await guest.sh("cat /sys/block/nvme0n*/nsid")).toBe("1\n2\n3\n4");
  });

  test("nvme rpmb programs a key, and writes only with it", async () => {
    await guest.sh(`modprobe -a algif_hash hmac; cd /tmp
      head -c 32 /dev/urandom >key; head -c 32 /dev/urandom >wrong; head -c 8192 /dev/urandom >data`);
    expect(await rpmb("--cmd=program-key")).not.toMatch(/fail/i);
    expect(await rpmb("--cmd=write-data --msgfile=data --blocks=16", "wrong")).toContain("Written 0 sectors");
    expect(await rpmb("--cmd=write-data --msgfile=data --blocks=16")).toContain("Written 16 sectors out of 16");
    expect(await rpmb("--cmd=read-counter")).toContain("Write Counter is: 3");
    await rpmb("--cmd=read-data --msgfile=back --blocks=16");
    await guest.sh("cmp /tmp/data /tmp/back");
  });

  test("the guarded states need their permits, and Linux marks each protected disk read-only", async () => {
    for (const state of [2, 3]) expect(await guest.refused(protect(4, state))).toContain("Feature Not Changeable");
    await guest.sh("{ printf '\\0\\0\\3'; head -c 509 /dev/zero; } >/tmp/permits");
    expect(await rpmb("--cmd=write-config --msgfile=permits")).not.toMatch(/fail/i);
    await guest.sh([protect(1, 1), protect(1, 0), protect(2, 1), protect(3, 2), protect(4, 3)].join("\n"));
    expect(await readOnlyFlags()).toBe("0111");
    expect(await guest.refused("dd if=/dev/zero of=/dev/nvme0n2 count=1")).toContain("Operation not permitted");
    expect(await guest.refused("nvme write-zeroes /dev/nvme0n3")).toContain("Write Protected");
    expect(await guest.refused("nvme sanitize /dev/nvme0 --sanact=2")).toContain("Write Protected");
  });

  test("a reset releases none, and a power cycle state 2 alone", async () => {
    await guest.sh("nvme reset /dev/nvme0; nvme ns-rescan /dev/nvme0");
    expect(await readOnlyFlags()).toBe("0111");
    // From the host, so that only the drive's event can tell Linux.
    await guest.host("power-cycle");
    await guest.until("grep -q 0 /sys/block/nvme0n3/ro");
    expect(await readOnlyFlags()).toBe("0101");
    await blocksOf(guest, "/dev/nvme0n3").write(0, "released");
    expect(await guest.refused(protect(4, 0))).toContain("Feature Not Changeable");
  });
});
