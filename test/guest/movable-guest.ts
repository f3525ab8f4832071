// A small guest that can be saved and migrated, which the tools guest cannot: QEMU refuses while 9p is mounted.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { packCpio } from "../../src/vm/cpio.js";
import { obstacleToKvm } from "../../src/vm/kvm.js";
import { findModules, loadOrder } from "../../src/vm/modules.js";
import { buildParts } from "../../src/vm/parts.js";
import { shellWords } from "../../src/vm/shell.js";
import { scratchFolder } from "../support/scratch.js";
import { qemuOfPart } from "./machine.js";
import { Monitor } from "./monitor.js";

export const PATIENCE = { timeout: 60_000, interval: 50 };

/** The script runs in busybox's shell, on the serial port, with the tools guest's root at /root. */
const init = (script) => `#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir -p /dev /proc /sys /root
mount -t devtmpfs dev /dev
exec </dev/console >/dev/console 2>&1
for module in /modules/*; do insmod $module; done
mount -t ext4 -o ro,noload /dev/vda /root
mount --bind /dev /root/dev
mount -t proc proc /root/proc
mount -t sysfs sys /root/sys
${script}
`;

/** Gives a function that starts one more QEMU for the guest. `options` is shell text, as `qemu-args` prints it. */
export async function movableGuest(part, options, script) {
  const { kernel, root, tools } = await buildParts("kernel", "root", "tools");
  const modules = loadOrder(findModules(kernel), ["virtio_pci", "virtio_blk", "crc32c_generic", "ext4"]);
  const initramfs = join(scratchFolder(), "initramfs");
  const files = new Map([
    ["init", Buffer.from(init(script))],
    ["bin/busybox", readFileSync(join(tools, "bin/busybox"))],
    ...modules.map((path, index) => [`modules/${100 + index}-${basename(path)}`, readFileSync(path)]),
  ]);
  writeFileSync(initramfs, packCpio(files));
  const machine = [
    ...["-machine", "q35,sata=off,smbus=off", "-accel", obstacleToKvm() ? "tcg" : "kvm", "-cpu", "Westmere"],
    ...["-smp", "2", "-serial", "stdio", "-no-reboot", "-kernel", join(kernel, "vmlinuz"), "-initrd", initramfs],
    ...["-append", "console=ttyS0 quiet panic=-1 no_timer_check tsc=reliable cryptomgr.notests mitigations=off"],
    ...["-drive", `if=none,id=root,format=raw,readonly=on,file.locking=off,file.filename=${join(root, "root.img")}`],
    ...["-device", "virtio-blk-pci,drive=root"],
  ];
  return (...more) => startQemu(part, `${shellWords([...machine, ...more])} ${options}`);
}

export async function startQemu(part, options) {
  const path = join(scratchFolder(), "monitor");
  const words = [await qemuOfPart(part), "-nodefaults", "-display", "none", "-qmp", `unix:${path},server=on,wait=off`];
  const qemu = new Qemu(spawn("sh", ["-c", `exec ${shellWords(words)} ${options}`]));
  await qemu.until(() => existsSync(path));
  qemu.monitor = await Monitor.connect(path);
  return qemu;
}

class Qemu {
  /** From the serial port, and from QEMU itself. */
  output = "";
  #process;
  #closed;

  constructor(child) {
    this.#process = child;
    this.#closed = once(child, "close");
    onTestFinished(() => child.kill("SIGKILL") && this.#closed);
    child.stdin.on("error", () => {});
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (this.output += text));
  }

  /** Fails with the output if QEMU ends first. */
  async until(holds) {
    const ended = () => this.#process.exitCode !== null || this.#process.signalCode !== null;
    await expect.poll(async () => ended() || (await holds()) || this.output, PATIENCE).toBe(true);
    expect(ended(), this.output).toBe(false);
  }

  type(text) {
    this.#process.stdin.write(text);
  }

  /** While the guest runs. */
  async migrateTo(uri) {
    await this.monitor.execute("migrate-set-parameters", { "max-bandwidth": 2 ** 30, "downtime-limit": 1000 });
    await this.monitor.execute("migrate", { uri });
    const state = () => this.monitor.execute("query-migrate");
    await this.until(async () => /completed|failed/.test((await state()).status));
    expect(await state()).toMatchObject({ status: "completed" });
  }

  isLoaded() {
    return this.until(async () => (await this.monitor.execute("query-status")).status !== "inmigrate");
  }

  get ram() {
    const folder = `/proc/${this.#process.pid}/fd`;
    const paths = readdirSync(folder).map((name) => join(folder, name));
    return readFileSync(paths.find((path) => readlinkSync(path).includes("memory-backend-memfd")));
  }

  async quit() {
    this.#process.kill();
    await this.#closed;
  }
}
