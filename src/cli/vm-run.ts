import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, statSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import type { PowerLossTrigger } from "../drive/drive.js";
import { UserError } from "../support/errors.js";
import { STOP_SIGNALS } from "../support/signals.js";
import { formatSize, MiB } from "../support/size.js";
import { runGuest } from "../vm/guest.js";
import { findModules } from "../vm/modules.js";
import { buildParts, buildRootWith } from "../vm/parts.js";
import { allowedTransports, namedQemu, qemuFor } from "../vm/qemu.js";
import type { Transport } from "../vm/transport.js";
import { VmDrives } from "./vm-drives.js";

export interface VmFlags {
  transport?: Transport;
  drive?: string[];
  powerLossOn?: PowerLossTrigger[];
  package?: string[];
  timeout?: number;
  share?: string;
  memory: number;
  cpus: number;
  accel?: "kvm" | "tcg";
  kernel?: string;
  modules?: string;
  append?: string;
  console?: string;
  qemu?: string;
  qemuArg?: string[];
}

const MIN_MEMORY = 256 * MiB;
/** Leaves room for our own names within the 107 bytes of a socket's path. */
const MAX_SCRATCH_PARENT = 70;
/** A shell's status for a command that a signal ended, less the signal's number. */
const SIGNALLED = 128;

/** Runs the guest on its drives, and gives the command's exit status. */
export async function runVm(dir: string, command: readonly string[], flags: VmFlags): Promise<number> {
  checkFlags(flags);
  const modules = flags.modules === undefined ? undefined : findModules(flags.modules);
  const named = flags.qemu === undefined ? undefined : await namedQemu(flags.qemu);
  const transports = allowedTransports(flags.transport, named);
  const scratch = makeScratchFolder();
  const signal = whenStopped();
  const stopped = once(signal, "abort");
  const unlessStopped = <T>(work: Promise<T>): Promise<T> =>
    Promise.race([work, stopped.then(() => Promise.reject(signal.reason))]);

  const drives = new VmDrives();
  try {
    const attachments = await drives.attach([dir, ...(flags.drive ?? [])], { ...flags, transports, scratch });
    const qemu = named ?? (await unlessStopped(qemuFor(attachments[0]?.transport ?? "pcie")));
    const base = await unlessStopped(buildParts("tools", "kernel", "root"));
    const parts = flags.package ? { ...base, root: await unlessStopped(buildRootWith(flags.package)) } : base;
    const qemuArguments = flags.qemuArg ?? [];
    return await runGuest({ ...flags, modules, qemu, attachments, parts, command, qemuArguments, signal }, scratch);
  } finally {
    await drives.close();
    // This also ends a build that is under way.
    if (signal.aborted) process.exit(SIGNALLED + signal.reason);
  }
}

function checkFlags({ kernel, share, console, memory }: VmFlags): void {
  if (kernel !== undefined && !statSync(kernel, { throwIfNoEntry: false })?.isFile()) {
    throw new UserError(`${kernel} is not a file; give --kernel a bzImage`);
  }
  if (share !== undefined && !statSync(share, { throwIfNoEntry: false })?.isDirectory()) {
    throw new UserError(`${share} is not a folder; give --share one that exists`);
  }
  if (console !== undefined && !existsSync(dirname(console))) {
    throw new UserError(`the folder ${dirname(console)} does not exist; make it first, or give another --console`);
  }
  if (memory < MIN_MEMORY) {
    throw new UserError(
      `the guest cannot boot in ${formatSize(memory)}; give --memory ${formatSize(MIN_MEMORY)} or more`,
    );
  }
}

/** It goes when the process does. */
function makeScratchFolder(): string {
  const parent = resolve(tmpdir());
  const folder = mkdtempSync(join(Buffer.byteLength(parent) > MAX_SCRATCH_PARENT ? "/tmp" : parent, "opaldrive-"));
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Aborts at the first signal, with its number. A second one ends the process without waiting for anything. */
function whenStopped(): AbortSignal {
  const stop = new AbortController();
  for (const name of STOP_SIGNALS) {
    const number = constants.signals[name];
    process.on(name, () => (stop.signal.aborted ? process.exit(SIGNALLED + number) : stop.abort(number)));
  }
  return stop.signal;
}
