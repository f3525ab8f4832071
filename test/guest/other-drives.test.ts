// The suite judges two drives that are not ours. docs/other-drives.md traces each failure, and is what a run is held to.
import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { runCli } from "../support/cli.js";
import { sharedMachine } from "./machine.js";
import { serveQemuNvme } from "./qemu-nvme.js";

const NQN = "nqn.2014-08.org.nvmexpress:other";
const PAGE = readFileSync(new URL("../../docs/other-drives.md", import.meta.url), "utf8");

/** A later release may mend its faults, so the failures need only be among those of the page's section. */
async function expectOnlyKnownFailures(target, heading, leastPassed) {
  const section = PAGE.split("\n## ").find((text) => text.startsWith(heading));
  const { stdout, stderr } = await runCli(["conformance", target, "--destroy-data", "--json"]);
  expect(stdout, stderr).not.toBe("");
  const report = JSON.parse(stdout);
  expect(report.cases.filter(({ id, outcome }) => outcome === "failed" && !section.includes(`\`${id}\``))).toEqual([]);
  expect(report).toMatchObject({ stopped: null, reverted: true });
  expect(report.passed).toBeGreaterThanOrEqual(leastPassed);
  return report.cases.filter(({ outcome }) => outcome === "passed").map(({ id }) => id);
}

test("QEMU's nvme, through its registers and queues", async () => {
  const passed = await expectOnlyKnownFailures(`vfio-user:${await serveQemuNvme()}`, "QEMU", 115);
  expect(passed).toEqual(expect.arrayContaining(["nvme/completions/interrupt", "nvme/format/block-size"]));
});

test("Linux's nvmet, over TCP", async () => {
  const guest = await sharedMachine("qemu");
  const monitor = (line) => guest.monitor.execute("human-monitor-command", { "command-line": line });
  const [subsystem, port] = [`subsystems/${NQN}`, "ports/4420"].map((path) => `/sys/kernel/config/nvmet/${path}`);
  await guest.sh(`modprobe -a nvmet-tcp loop
    [[ -d /sys/kernel/config/nvmet ]] || mount -t configfs none /sys/kernel/config
    truncate -s 32M /run/nvmet.img
    mkdir ${subsystem} ${subsystem}/namespaces/1 ${port}
    cd ${subsystem}
    echo 1 >attr_allow_any_host; losetup --find --show /run/nvmet.img >namespaces/1/device_path; echo 1 >namespaces/1/enable
    cd ${port}
    echo tcp >addr_trtype; echo ipv4 >addr_adrfam; echo 10.0.2.15 >addr_traddr; echo 4420 >addr_trsvcid
    ln -s ${subsystem} subsystems/`);
  await monitor("hostfwd_add opaldrive tcp:127.0.0.1:0-:4420");
  const [, forwarded] = /HOST_FORWARD\] +\d+ +127\.0\.0\.1 +(\d+) +\S+ +4420/.exec(await monitor("info usernet"));
  onTestFinished(async () => {
    await monitor(`hostfwd_remove opaldrive tcp:127.0.0.1:${forwarded}`);
    await guest.sh(`loop=$(<${subsystem}/namespaces/1/device_path)
      rm ${port}/subsystems/*; rmdir ${port} ${subsystem}/namespaces/1 ${subsystem}
      losetup --detach $loop; rm /run/nvmet.img`);
  });
  expect(await expectOnlyKnownFailures(`tcp://127.0.0.1:${forwarded}`, "Linux", 45)).toContain("protection/io");
});
