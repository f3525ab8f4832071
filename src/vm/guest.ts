import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { isatty } from "node:tty";
import { UserError } from "../support/errors.js";
import { printable } from "../support/text.js";
import { connectArguments, toArguments } from "./attachment.js";
import { type ChannelListener, listenForChannels } from "./channels.js";
import { buildInitramfs, type Job } from "./initramfs.js";
import { KVM_FAILURE } from "./kvm.js";
import { type Hardware, machineOptions, toolsGuestOptions } from "./machine.js";
import { findModules } from "./modules.js";
import { converse, hasKeyboard, terminalSize } from "./session.js";

interface Guest extends Hardware {
  /** The folders of the parts that qemu-scripts built. */
  readonly parts: Readonly<Record<"kernel" | "root" | "tools", string>>;
  /** Empty for a shell. A single word is run by the shell, so it may be a whole script. */
  readonly command: readonly string[];
  readonly kernel?: string | undefined;
  readonly modules?: string | undefined;
  readonly append?: string | undefined;
  readonly share?: string | undefined;
  readonly console?: string | undefined;
  readonly qemuArguments: readonly string[];
  /** Pulls the guest's plug. */
  readonly signal: AbortSignal;
}

const CONSOLE_LINES_SHOWN = 30;

/** Boots the tools guest, runs its command on this process's standard streams, and gives the exit status. */
export async function runGuest(guest: Guest, scratchDir: string): Promise<number> {
  // A terminal merges the two outputs, so a command gets one only where nobody could tell.
  const terminal = hasKeyboard() && isatty(1) && (isatty(2) || guest.command.length === 0);
  const files = {
    kernel: guest.kernel ?? join(guest.parts.kernel, "vmlinuz"),
    initramfs: join(scratchDir, "initramfs"),
    root: guest.parts.root,
    modules: guest.modules ?? findModules(guest.parts.kernel),
    share: guest.share,
    console: guest.console ?? join(scratchDir, "console"),
  };
  const busybox = join(guest.parts.tools, "bin/busybox");
  writeFileSync(files.initramfs, buildInitramfs(busybox, files.modules, jobFor(guest, terminal)));

  const channels = await listenForChannels(scratchDir);
  try {
    const kernelArguments = [guest.console === undefined ? "quiet" : "", guest.append ?? ""];
    const options = [...machineOptions(guest), ...toolsGuestOptions(files, kernelArguments), ...channels.options];
    const args = [...toArguments(options), ...guest.qemuArguments];
    const status = await runQemu(guest, args, scratchDir, channels, terminal);
    if (status !== undefined) return status;
    process.stderr.write(consoleTail(files.console));
    throw new UserError("the guest stopped before its command ended; --console FILE keeps all that its kernel says");
  } finally {
    channels.close();
  }
}

function jobFor({ command, attachment, share }: Guest, terminal: boolean): Job {
  const shell = command.length === 0 ? ["bash"] : ["bash", "-c", ...command];
  return {
    command: command.length > 1 ? command : shell,
    terminal: terminal ? [process.env.TERM ?? "vt100", ...terminalSize().map(String)] : [],
    transport: [attachment.transport],
    connect: attachment.transport === "tcp" ? connectArguments(attachment) : [],
    share: share === undefined ? [] : ["/share"],
  };
}

async function runQemu(
  { qemu: { path }, signal }: Guest,
  args: string[],
  scratchDir: string,
  channels: ChannelListener,
  terminal: boolean,
): Promise<number | undefined> {
  signal.throwIfAborted();
  // Killed as it starts, QEMU leaves the root disk's overlay in TMPDIR.
  const env = { ...process.env, TMPDIR: scratchDir };
  const qemu = spawn(path, args, { env, stdio: ["ignore", "ignore", "pipe"] });
  const ended = once(qemu, "close");
  const kill = (): void => void qemu.kill("SIGKILL");
  process.once("exit", kill);
  signal.addEventListener("abort", kill);
  let kvmFailed = false;
  createInterface({ input: qemu.stderr }).on("line", (line) => {
    if (kvmFailed) return;
    process.stderr.write(`${line}\n`);
    kvmFailed = KVM_FAILURE.test(line);
    if (kvmFailed) kill();
  });
  try {
    const connected = await Promise.race([channels.connected, ended.then(() => undefined)]);
    const status = connected && (await converse(connected, terminal));
    const [qemuStatus] = await ended;
    signal.throwIfAborted();
    if (kvmFailed) throw new UserError("this host's KVM cannot run the guest; give --accel tcg to emulate it");
    if (status === undefined && qemuStatus) throw new UserError("QEMU failed; its own message is above");
    return status;
  } finally {
    kill();
    await ended;
    process.off("exit", kill);
  }
}

function consoleTail(path: string): string {
  if (!existsSync(path) || !statSync(path).isFile()) return "";
  const lines = readFileSync(path, "utf8").split(/\r?\n/).filter(Boolean);
  return lines
    .slice(-CONSOLE_LINES_SHOWN)
    .map((line) => `console: ${printable(line)}\n`)
    .join("");
}
