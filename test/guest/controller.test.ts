// What docs/controller.md describes, judged by Linux and nvme-cli.
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { useGuest } from "./harness.js";

const CONTROLLER = "/sys/class/nvme/nvme0";
const PAGE = readFileSync(new URL("../../docs/controller.md", import.meta.url), "utf8");
/** The page's own lines that make fw.bin, of revision 2.0. */
const MAKE_IMAGE = PAGE.match(/(?<=^guest# ).*>fw\.bin.*/gm).join("\n");

async function expectNoComplaint(guest) {
  expect(await guest.sh("dmesg --level=warn+")).not.toMatch(/nvme/i);
}

describe("the laptop profile", () => {
  const guest = useGuest({ profile: "laptop" });
  const power = async () => (await guest.status()).power[0];

  test("Linux programs APST and lends memory, and does so again after a reset", async () => {
    expect(await guest.sh("dmesg")).toContain("allocated 8 MiB host memory buffer");
    const table = await guest.sh("nvme get-feature /dev/nvme0 --feature-id=0x0c --human-readable");
    expect(table).toMatch(/APSTE\): Enabled.*?ITPT\): 100 ms\s+.*?ITPS\): 3.*ITPT\): 2000 ms\s+.*?ITPS\): 4/s);
    await expect.poll(power, { timeout: 60_000 }).toMatchObject({ powerState: 4, apst: true, hostMemory: 8 * 2 ** 20 });
    await expectNoComplaint(guest);
    await guest.sh("dd if=/dev/nvme0n1 of=/dev/null bs=4k count=16 iflag=direct; nvme reset /dev/nvme0");
    expect(await power()).toMatchObject({ apst: true, hostMemory: 8 * 2 ** 20 });
  });

  test("the link reports its speed and ASPM", async () => {
    const link = await guest.sh(`lspci -vv -s $(<${CONTROLLER}/address)`);
    expect(link).toMatch(/LnkCap:.*Speed 8GT\/s, Width x4, ASPM L0s L1/);
    expect(link).toMatch(/LnkSta:\s+Speed 8GT\/s, Width x4/);
  });

  test("fw-commit under I/O takes Linux through its activation path to the new revision", async () => {
    const events = "/sys/kernel/tracing/events/nvme/nvme_async_event";
    const { jobs } = await guest.json(`cd /tmp; dmesg --clear
      ${MAKE_IMAGE}
      nvme fw-download /dev/nvme0 --fw=fw.bin >&2
      [[ -e ${events} ]] || mount -t tracefs none /sys/kernel/tracing
      echo 1 >${events}/enable
      writes() { read -r _ _ _ _ count _ </sys/block/nvme0n1/stat; echo $count; }
      fio --output-format=json --name=job --filename=/dev/nvme0n1 --size=1m --direct=1 --ioengine=libaio --iodepth=8 \\
        --rw=randwrite --verify=crc32c --verify_fatal=1 --verify_state_save=0 --time_based --runtime=600 >fio.json &
      await '(($(writes) > 300))'
      nvme fw-commit /dev/nvme0 --slot=2 --action=3 >&2
      await '[[ $(<${CONTROLLER}/firmware_rev) == 2.0* ]]'
      paused=$(writes)
      await '(($(writes) > paused + 600))'
      kill -INT $!; wait $! || true
      echo 0 >${events}/enable
      sed -n '/^{/,$p' fio.json`);
    expect(jobs[0].error).toBe(0);
    expect(jobs[0].read.io_bytes).toBeGreaterThan(0);
    expect(await guest.sh("cat /sys/kernel/tracing/trace")).toContain("NVME_AEN=0x030102");
    expect(await guest.sh("nvme fw-log /dev/nvme0")).toMatch(/afi +: 0x2.*frs2.*\(2\.0/s);
    // Linux names its queues at each reset.
    expect(await guest.sh("dmesg")).not.toContain("poll queues");
    expect(await guest.host("status")).toMatch(/Firmware +2\.0, from slot 2/);
    expect(guest.log).not.toContain("host memory buffer");
    await expectNoComplaint(guest);
  });
});

describe("NVMe 2.1 with every log", () => {
  const nvme = {
    version: "2.1",
    retryDelaysMs: [500],
    mediaReadyMs: 1000,
    telemetry: true,
    persistentEventLog: true,
    lbaStatus: true,
    smartByNamespace: true,
    reportUsage: true,
    atomicWriteSize: "16K",
    preferredWriteSize: "8K",
  };
  const guest = useGuest({ profile: { namespaces: [{ size: "64M" }], nvme } });

  test("Linux takes the sizes, and waits out a namespace that is not ready", async () => {
    const limits = "physical_block_size minimum_io_size optimal_io_size atomic_write_unit_max_bytes";
    expect(await guest.sh(`cd /sys/block/nvme0n1/queue; cat ${limits}`)).toBe("8192\n8192\n8192\n16384");
    await guest.sh(`nvme admin-passthru /dev/nvme0 --opcode=0xc0
      dd if=/dev/urandom of=/dev/nvme0n1 bs=1M count=2 oflag=direct`);
    expect(await guest.sh("nvme error-log /dev/nvme0")).toContain("Namespace Not Ready");
    await expectNoComplaint(guest);
  });

  test("nvme-cli reads each structure and log", async () => {
    const show = (command) => guest.sh(`nvme ${command}`);
    expect(await guest.json("nvme id-ns /dev/nvme0n1 -o json")).toMatchObject({ nuse: 4096, nawupf: 31, npwg: 15 });
    expect(await show("cmdset-ind-id-ns /dev/nvme0n1")).toMatch(/nstat\s+: 0x1/);
    expect(await show("supported-log-pages /dev/nvme0")).toMatch(/Telemetry Host.*Persistent Event.*LBA Status/s);
    expect(await show("fid-support-effects-log /dev/nvme0")).toMatch(/FID 84 -> .*100005/);
    expect(await show("effects-log /dev/nvme0")).toContain("Get LBA Status");
    expect(await guest.json("nvme smart-log /dev/nvme0 -n 1 -o json")).toMatchObject({ data_units_written: 5 });

    await show("write-uncor /dev/nvme0n1 --start-block=70000 --block-count=7");
    const asked = "get-lba-status /dev/nvme0 --namespace-id=1 --start-lba=0 --max-dw=5 --action=0x11";
    expect(await show(asked)).toMatch(/NLSD\): 1.*DSLBA: 0x0*11170, NLB: 0x0*7\b/s);
    expect(await show("lba-status-log /dev/nvme0")).toMatch(/Logical Blocks: 8.*RSLBA\[0\]: 70000/s);

    await guest.fault("--smart-warning", "reliability");
    for (const [flag, reason] of [
      ["", "the host asked"],
      ["--controller-init", "critical warning 04h"],
    ]) {
      const log = await show(`telemetry-log /dev/nvme0 ${flag} -O /tmp/log; wc -c </tmp/log; tr -cd ' -~' </tmp/log`);
      expect(log).toMatch(new RegExp(`^5120\n.*${reason}`));
    }

    await show("format /dev/nvme0n1 --force");
    const events = await show("persistent-event-log /dev/nvme0 -a 1; nvme persistent-event-log /dev/nvme0 -a 0");
    expect(events).toMatch(/Format NVM Completion.*Format NVM Start.*Critical Warning.*Power-on or Reset/s);
  });
});
