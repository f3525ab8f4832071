// What the tools guest offers beyond its boot. Those of `vm`'s flags that need a boot of their own are in own-boot/.
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { SCRIPTS } from "../../src/vm/parts.js";
import { useGuest } from "./harness.js";
import { PACKAGES } from "./machine.js";
import { sedutilOf } from "./sedutil.js";

const guest = useGuest();
const sedutil = sedutilOf(guest);

test("--package has added a program, in a file system that now needs no mirror", async () => {
  expect(await guest.sh("blkpr --version")).toContain("util-linux");
  const env = { ...process.env, OPALDRIVE_PACKAGES: PACKAGES.toSorted().join(" "), OPALDRIVE_MIRROR: "copy:/nothing" };
  const built = await promisify(execFile)("bash", [join(SCRIPTS, "build.sh"), "packages"], { env });
  expect(built).toEqual({ stdout: expect.stringContaining("/packages-"), stderr: "" });
});

test.each([
  ["a disk that is held open", "exec 3</dev/nvme0n1", "/dev/nvme0n1"],
  ["a mounted file", "mount /dev/nvme0n1 /mnt", "/mnt/file"],
])("after power-cycle, Linux does not answer from memory for %s", async (_, hold, file) => {
  onTestFinished(() => guest.run("umount /mnt || true; sedutil-cli -n --revertTPer owner /dev/nvme0"));
  await sedutil.setUp("owner");
  await sedutil.run("--enableLockingRange 0 owner");
  await guest.sh("mkfs.ext4 -qF /dev/nvme0n1 4M; mount /dev/nvme0n1 /mnt; echo secret >/mnt/file; umount /mnt");
  const read = `head -c 1 ${file} >/dev/null`;
  expect(await guest.sh(`${hold}; ${read}; power-cycle; ${read} || echo refused`)).toBe("refused");
});

test("nvme show-regs maps the registers while the driver has them", async () => {
  const { ver } = await guest.json("nvme id-ctrl /dev/nvme0 --output-format=json");
  const registers = await guest.json("nvme show-regs /dev/nvme0 --output-format=json");
  expect(registers).toMatchObject({ vs: ver, csts: 1 });
  expect(registers.cc & 1).toBe(1);
});

test("nvme effects-log lists the commands", async () => {
  const effects = await guest.sh("nvme effects-log /dev/nvme0");
  expect(effects).toMatch(/ACS129 +\[Security Send *\] 0000/);
  expect(effects).toMatch(/IOCS1 +\[Write *\] 00000003/);
});
