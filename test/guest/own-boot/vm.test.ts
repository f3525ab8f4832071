// The vm command itself: its streams, its shell, its signals, and a kernel of one's own.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { buffer, text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { findModules } from "../../../src/vm/modules.js";
import { buildParts } from "../../../src/vm/parts.js";
import { shellWords } from "../../../src/vm/shell.js";
import { CLI, cli, runCli, spawnCli } from "../../support/cli.js";
import { commandLines, expectNothingLeft, PATIENCE, workplace } from "./workplace.js";

const parts = await buildParts("qemu", "kernel", "root");

test("passes on arguments, input, both outputs and the exit status, exactly, under one's own kernel and flags", async () => {
  const { folder, dir, env } = workplace();
  const debian = findModules(parts.kernel);
  const modules = join(folder, "staged/lib/modules", basename(debian));
  cpSync(debian, modules, { recursive: true });
  writeFileSync(join(modules, "mine"), "my modules\n");
  symlinkSync(join(parts.kernel, "vmlinuz"), join(folder, "bzImage"));
  mkdirSync(join(folder, "a, b"));
  writeFileSync(join(folder, "a, b/in"), "from the host\n");
  await cli("create", join(folder, "second"), "--namespace", "2M");
  const flags = [
    ...["--drive", "second"],
    ...["--transport", "virtio", "--kernel", "bzImage", "--modules", "staged", "--share", "a, b", "--append", "mine=1"],
    ...["--console", "console.log", "--qemu-arg=-smbios", "--qemu-arg=type=1,serial=my-board", "--timeout", "3600"],
  ];

  const input = randomBytes(2 ** 20);
  const words = ["two words", "it's", "$HOME", "", "new\nline", "é"];
  // The sleeper must not keep the guest waiting.
  const script = `{ cat in /lib/modules/*/mine /sys/class/dmi/id/product_serial; grep -o mine=1 /proc/cmdline
      blockdev --getsize64 /dev/vd{a,b}; } >out
    sleep 1000 & cat; printf "[%s]" "$@" >/dev/stderr; exit 42`;
  const command = ["bash", "-c", script, "bash", ...words];
  const vm = spawn(process.execPath, [CLI, "vm", dir, ...flags, "--", ...command], { cwd: folder, env });
  onTestFinished(() => vm.kill());
  vm.stdin.end(input);

  const [stdout, stderr, [status]] = await Promise.all([buffer(vm.stdout), text(vm.stderr), once(vm, "close")]);
  expect({ status, stderr }).toEqual({ status: 42, stderr: words.map((word) => `[${word}]`).join("") });
  expect(stdout.equals(input)).toBe(true);
  const written = (name) => readFileSync(join(folder, name), "utf8");
  expect(written("a, b/out")).toBe(`from the host\nmy modules\nmy-board\nmine=1\n${2 ** 30}\n${2 ** 21}\n`);
  expect(written("console.log")).toContain("Linux version");
  expectNothingLeft(folder);
});

test.each([
  ["a kernel that is none", ["--kernel", CLI]],
  ["an argument that QEMU does not know", ["--qemu-arg=-no-such-option"]],
])("%s fails with QEMU's message", async (_, flags) => {
  const { folder, dir, env } = workplace();
  const { status, stderr } = await runCli(["vm", dir, ...flags, "--", "true"], { env });
  expect(status).toBe(1);
  expect(stderr).toMatch(/qemu.*\n(.*\n)*opaldrive: QEMU failed/);
  expectNothingLeft(folder);
});

test("a guest that KVM gives up, and QEMU leaves paused, ends with the cure", async () => {
  const { folder, dir, env } = workplace();
  const qemu = join(folder, "qemu");
  const script = `#!/bin/sh
    case "$*" in *"-accel kvm"*) echo "KVM internal error. Suberror: 1" >&2; exec sleep 1000 ;; esac
    exec ${shellWords([join(parts.qemu, "bin/qemu-system-x86_64")])} "$@"`;
  writeFileSync(qemu, script, { mode: 0o755 });
  const { status, stderr } = await runCli(["vm", dir, "--qemu", qemu, "--accel", "kvm", "--", "true"], { env });
  expect(status).toBe(1);
  expect(stderr).toMatch(/^KVM internal error.*\nopaldrive: .*give --accel tcg/);
  expectNothingLeft(folder);
});

test("gives a shell on a terminal, where Ctrl-C stops the guest's program and Ctrl-] the guest", async () => {
  const { folder, dir, env } = workplace();
  await cli("create", dir, "--profile", "dual-port");
  const command = `stty rows 31 cols 97; ${shellWords([process.execPath, CLI, "vm", dir])}; echo "status $?"; stty -a`;
  const terminal = spawn("script", ["--quiet", "--command", command, "/dev/null"], {
    env: { ...env, SHELL: "/bin/sh" },
  });
  onTestFinished(() => terminal.kill());
  const closed = once(terminal, "close");
  let screen = "";
  terminal.stdout.on("data", (bytes) => {
    screen += bytes;
  });
  const type = async (keys, answer) => {
    screen = "";
    terminal.stdin.write(keys);
    await expect.poll(() => screen, PATIENCE).toMatch(answer);
  };

  await type("", "guest:~# ");
  await type("stty size; ls /dev/nvme0n1\r", /31 97\s+\/dev\/nvme0n1\s.*guest:~# /s);
  // Such a drive comes with both its controllers.
  await type(
    "cd /sys/class/nvme-subsystem; echo */nvme?; cd\r",
    /nvme-subsys0\/nvme0 nvme-subsys0\/nvme1\s.*guest:~# /s,
  );
  await type("sh -c 'echo asleep $((6 * 7)); exec sleep 1000'\r", "asleep 42");
  await type("\x03", "guest:~# ");
  await type("\x1d", /status 130.* icanon .* echo /s);
  await closed;
  expectNothingLeft(folder);
});

test("two drives come over TCP in the order given, and SIGTERM gives status 143 and leaves nothing behind", async () => {
  const { folder, dir, env } = workplace();
  const second = join(folder, "second");
  await cli("create", second, "--namespace", "2M");
  const script = "blockdev --getsize64 /dev/nvme{0,1}n1; echo running; sleep 1000";
  const vm = spawnCli(["vm", dir, "--transport", "tcp", "--drive", second, "--", script], { env });
  onTestFinished(() => vm.stop());
  await expect.poll(() => vm.stdout, PATIENCE).toContain("running");
  const stdout = `${2 ** 30}\n${2 ** 21}\nrunning\n`;
  expect(await vm.stop("SIGTERM")).toMatchObject({ status: 143, stdout, stderr: "" });
  expectNothingLeft(folder);
});

test("SIGINT during the boot gives status 130 and leaves nothing behind", async () => {
  const { folder, dir, env } = workplace();
  const vm = spawnCli(["vm", dir, "--", "sleep 1000"], { env });
  onTestFinished(() => vm.stop());
  await expect.poll(() => commandLines().some((line) => line.includes(`-initrd\0${folder}`)), PATIENCE).toBe(true);
  expect(await vm.stop("SIGINT")).toMatchObject({ status: 130, stderr: "" });
  expectNothingLeft(folder);
});
