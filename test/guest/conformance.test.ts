import { expect, test } from "vitest";
import { useGuest } from "./harness.js";

const guest = useGuest();

/** An emulated guest needs minutes for all cases. These use each kind of command that Linux treats in its own way. */
const CASES = [
  "opal/protocol/short-receive",
  "opal/protocol/send-too-long",
  "opal/reset",
  "opal/ranges/every-command",
  "opal/mbr/read",
  "sum/owner",
  "cnl/discovery",
  "cnl/namespaces/delete-all",
  "cnl/namespaces/format-other",
  "cnl/namespaces/revert-sp-keep",
  "protection",
];

test("a mounted drive is refused, and keeps its data", async () => {
  await guest.sh("mkfs.ext4 -q /dev/nvme0n1; mkdir -p /mnt; mount /dev/nvme0n1 /mnt; echo kept >/mnt/file");
  expect(await guest.refused("opaldrive conformance /dev/nvme0 --destroy-data")).toContain("/dev/nvme0n1 is mounted");
  expect(await guest.sh("umount /mnt; mount /dev/nvme0n1 /mnt; cat /mnt/file; umount /mnt")).toBe("kept");
});

test("the cases pass through Linux's driver, and leave the drive as it came", async () => {
  const before = (await guest.status()).namespaces;
  const report = await guest.json(`head -c 32 /dev/urandom >/run/key
    opaldrive conformance /dev/nvme0 --destroy-data --json ${CASES.map((pattern) => `--only ${pattern}`).join(" ")} \\
      --power-cycle-command power-cycle --rpmb-key-file /run/key --program-rpmb-key || true`);
  expect(report.cases.filter(({ outcome }) => outcome === "failed")).toEqual([]);
  expect(report).toMatchObject({ stopped: null, reverted: true });
  expect(report.passed).toBeGreaterThan(45);
  expect((await guest.status()).namespaces).toEqual(before);
});
