import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { isatty } from "node:tty";
import { UserError } from "../support/errors.js";
import { printable } from "../support/text.js";
import { connectArguments, toArguments } from "./attachment.js";
import { type ChannelListener, followLines, listenForChannels } from "./channels.js";
import { buildInitramfs, type Job } from "./initramfs.js";
import { KernelConsole } from "./kernel-console.js";
import { KVM_FAILURE } from "./kvm.js";
import { type Hardware, machineOptions, toolsGuestOptions } from "./machine.js";
import { findModules } from "./modules.js";
import { converse, hasKeyboard, terminalSize } from "./session.js";
import { wakeTable } from "./wake-table.js";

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
  /** Seconds from QEMU's start. */
  readonly timeout?: number | undefined;
  /** Pulls the guest's plug. */
  readonly signal: AbortSignal;
}

/** How QEMU ended. `status` is the command's, if it got that far. */
interface Ending {
  readonly status: number | undefined;
  readonly timedOut: boolean;
}

/** As timeout(1) has it. */
const TIMED_OUT = 124;

/** Boots the tools guest, runs its command on this process's standard streams, and gives the exit status. */
export async function runGuest(guest: Guest, scratchDir: string): Promise<number> {
  // A terminal merges the two outputs, so a command gets one only where nobody could tell.
  const terminal = hasKeyboard() && isatty(1) && (isatty(2) || guest.command.length === 0);
  const files = {
    kernel: guest.kernel ?? join(guest.parts.kernel, "vmlinuz"),
    initramfs: join(scratchDir, "initramfs"),
    wakeTable: join(scratchDir, "wake-table"),
    root: guest.parts.root,
    modules: guest.modules ?? findModules(guest.parts.kernel),
    share: guest.share,
    channels: scratchDir,
    console: guest.console,
  };
  const busybox = join(guest.parts.tools, "bin/busybox");
  writeFileSync(files.initramfs, buildInitramfs(busybox, files.modules, jobFor(guest, terminal)));
  writeFileSync(files.wakeTable, wakeTable());

  const channels = await listenForChannels(scratchDir);
  try {
    const kernelArguments = [guest.console === undefined ? "quiet" : "", guest.append ?? ""];
    const options = [...machineOptions(guest), ...toolsGuestOptions(guest.qemu, files, kernelArguments)];
    const args = [...toArguments(options), ...guest.qemuArguments];
    const kernel = new KernelConsole(say);
    return statusOf(await runQemu(guest, args, scratchDir, { channels, kernel, terminal }), kernel, guest);
  } finally {
    channels.close();
  }
}

function say(line: string): void {
  process.stderr.write(`${line}\n`);
}

function statusOf({ status, timedOut }: Ending, kernel: KernelConsole, { timeout }: Guest): number {
  if (timedOut || status === undefined) kernel.showTail();
  const panic = kernel.panic === undefined ? undefined : `the guest's kernel panicked: ${printable(kernel.panic)}`;
  if (kernel.oopsed) say("opaldrive: the guest's kernel had an oops, which is shown above");
  if (timedOut) {
    if (panic) say(`opaldrive: ${panic}`);
    say(`opaldrive: the guest was still running after ${timeout} s, and was stopped`);
    return TIMED_OUT;
  }
  if (panic) throw new UserError(panic);
  if (status !== undefined) return status;
  throw new UserError("the guest stopped before its command ended; --console FILE keeps all that its kernel says");
}

function jobFor({ command, attachments, share, qemu }: Guest, terminal: boolean): Job {
  const shell = command.length === 0 ? ["bash"] : ["bash", "-c", ...command];
  return {
    command: command.length > 1 ? command : shell,
    terminal: terminal ? [process.env.TERM ?? "vt100", ...terminalSize().map(String)] : [],
    transport: attachments.slice(0, 1).map(({ transport }) => transport),
    controllers: attachments.flatMap((drive) =>
      drive.transport === "tcp" ? connectArguments(drive).join(" ") : drive.sockets.map(() => ""),
    ),
    share: share === undefined ? [] : ["/share"],
    sleep: qemu.keepsVirtioAsleep ? ["yes"] : [],
  };
}

async function runQemu(
  { qemu: { path }, signal, timeout }: Guest,
  args: string[],
  scratchDir: string,
  { channels, kernel, terminal }: { channels: ChannelListener; kernel: KernelConsole; terminal: boolean },
): Promise<Ending> {
  signal.throwIfAborted();
  // Killed as it starts, QEMU leaves the root disk's overlay in TMPDIR.
  const env = { ...process.env, TMPDIR: scratchDir };
  const qemu = spawn(path, args, { env, stdio: ["ignore", "ignore", "pipe"] });
  const ended = once(qemu, "close");
  const kill = (): void => void qemu.kill("SIGKILL");
  process.once("exit", kill);
  signal.addEventListener("abort", kill);
  let timedOut = false;
  const expire = (): void => {
    timedOut = true;
    kill();
  };
  const timer = timeout === undefined ? undefined : setTimeout(expire, timeout * 1000);
  let kvmFailed = false;
  createInterface({ input: qemu.stderr }).on("line", (line) => {
    if (kvmFailed) return;
    say(line);
    kvmFailed = KVM_FAILURE.test(line);
    if (kvmFailed) kill();
  });
  try {
    const connected = await Promise.race([channels.connected, ended.then(() => undefined)]);
    const silent = connected && followLines(connected.console, (line) => kernel.hear(line));
    const status = connected && (await converse(connected, terminal));
    const [qemuStatus] = await ended;
    clearTimeout(timer);
    await silent;
    signal.throwIfAborted();
    if (kvmFailed) throw new UserError("this host's KVM cannot run the guest; give --accel tcg to emulate it");
    if (status === undefined && qemuStatus) throw new UserError("QEMU failed; its own message is above");
    return { status, timedOut };
  } finally {
    clearTimeout(timer);
    kill();
    await ended;
    process.off("exit", kill);
  }
}
