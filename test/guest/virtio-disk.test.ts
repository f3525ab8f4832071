// What Linux makes of the vhost-user door's configuration.
import { expect, test } from "vitest";
import { useGuest } from "./harness.js";

const guest = useGuest({ doors: ["virtio"], profile: { nvme: { cacheLoss: "all" } } });

test("Linux reads the topology", async () => {
  const sizes = await guest.sh("cd /sys/block/vdb/queue; cat {logical,physical}_block_size {minimum,optimal}_io_size");
  expect(sizes.split("\n")).toEqual(["512", "512", "4096", "131072"]);
});

test("a write that is not flushed outlives a power cut only while the write cache is switched off", async () => {
  async function survives(mode, block) {
    await guest.sh(`echo '${mode}' >/sys/block/vdb/cache_type
      printf %-4096s kept | dd of=/dev/vdb bs=4096 seek=${block} iflag=fullblock oflag=direct`);
    await guest.host("power-cycle");
    return (await guest.sh(`dd if=/dev/vdb bs=4096 skip=${block} count=1 iflag=direct`)).startsWith("kept");
  }
  expect(await guest.sh("cat /sys/block/vdb/cache_type")).toBe("write back");
  expect([await survives("write through", 1), await survives("write back", 2)]).toEqual([true, false]);
});
