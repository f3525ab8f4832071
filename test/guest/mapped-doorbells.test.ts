import { expect, test } from "vitest";
import { verifyWithFio } from "./fio.js";
import { plugDrive } from "./harness.js";
import { sharedMachine } from "./machine.js";

test("Linux passes fio's verification and a controller reset with the doorbell page mapped", async () => {
  const guest = await plugDrive({ mappedDoorbells: true });
  const bar = Number((await guest.sh("cat /sys/class/nvme/nvme0/device/resource")).split(" ")[0]);
  const { monitor } = await sharedMachine("qemu");
  const map = await monitor.execute("human-monitor-command", { "command-line": "info mtree -f" });
  expect(map).toMatch(new RegExp(`${(bar + 0x1000).toString(16)}-0*${(bar + 0x1fff).toString(16)} .*ramd.*mmaps`));
  await guest.sh("nvme reset /dev/nvme0");
  await verifyWithFio(guest, "/dev/nvme0n1", 4);
  expect(await guest.sh("dmesg")).not.toMatch(/timeout/);
});
