// A machine with no other disk boots from the drive, with the options that `qemu-args` prints, pasted into a shell.
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { obstacleToKvm } from "../../../src/vm/kvm.js";
import { buildParts } from "../../../src/vm/parts.js";
import { shellWords } from "../../../src/vm/shell.js";
import { cli, startServe } from "../../support/cli.js";
import { scratchFolder } from "../../support/scratch.js";

const ACCELERATOR = obstacleToKvm() ? "tcg" : "kvm";
const BARE_MACHINE = `-machine q35 -accel ${ACCELERATOR} -nodefaults -display none -serial stdio -no-reboot`;

const parts = await buildParts("qemu", "qemu-7.2", "boot-disks");

const qemuOf = (part) => join(parts[part], "bin/qemu-system-x86_64");

/** A served drive that holds the small system. Its sockets' names need quoting for both the shell and QEMU. */
async function servedSystem(...doors) {
  const folder = scratchFolder();
  const dir = join(folder, "drive");
  await cli("import", dir, join(parts["boot-disks"], "system.img"));
  const flags = doors.flatMap((door, index) => [door, join(folder, `it's a "$door", no. ${index}`)]);
  return { dir, server: await startServe(dir, ...flags) };
}

/** Gives all that the machine said, once it has ended. */
function startMachine(qemu, options) {
  const running = promisify(execFile)("sh", ["-c", `exec ${shellWords([qemu])} ${BARE_MACHINE} ${options}`]);
  onTestFinished(() => running.child.kill("SIGKILL"));
  return running.catch((failure) => failure);
}

async function boot(qemu, dir, more = "") {
  const { stdout, stderr } = await startMachine(qemu, `${more} ${await cli("qemu-args", dir, "--qemu", qemu)}`);
  return stdout + stderr;
}

// SeaBIOS boots over PCIe in the example of docs/guest.md, and in the pre-boot tour.
test("over vhost-user on QEMU 7.2, and then over PCIe through OVMF, which finds what the first boot wrote", async () => {
  const { dir } = await servedSystem("--vhost-user", "--vfio-user");
  expect(await boot(qemuOf("qemu-7.2"), dir)).toContain("system: boot 1, through BIOS, with the root on /dev/vda2");
  const ovmf = `-bios ${shellWords([join(parts.qemu, "tree/usr/share/ovmf/OVMF.fd")])}`;
  expect(await boot(qemuOf("qemu"), dir, ovmf)).toContain(
    "system: boot 2, through UEFI, with the root on /dev/nvme0n1p2",
  );
});

test("a QEMU that does not share its memory with the PCIe door gets one line, with the cause and the cure", async () => {
  const { dir, server } = await servedSystem("--vfio-user");
  const options = await cli("qemu-args", dir, "--qemu", qemuOf("qemu"));
  startMachine(qemuOf("qemu"), options.replace(/-object \S+ -machine \S+/, ""));

  const complaints = () => server.stderr.split("\n").filter((line) => line.includes("share=on"));
  await expect.poll(complaints, { timeout: 60_000 }).not.toEqual([]);
  await server.stop();
  expect(complaints()).toEqual([expect.stringMatching(/QEMU .*memory.*-object memory-backend-memfd/)]);
});
