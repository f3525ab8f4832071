import { mkdtempSync, rmSync, statSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { servedDoors } from "../drive/control/client.js";
import { type ServedDrive, type ServeOptions, serveDrive } from "../drive/serve.js";
import { UserError } from "../support/errors.js";
import { formatSize, MiB } from "../support/size.js";
import { chooseAttachment, HOST_FROM_GUEST } from "../vm/attachment.js";
import { runGuest } from "../vm/guest.js";
import { findModules } from "../vm/modules.js";
import { buildParts } from "../vm/parts.js";
import { allowedTransports, namedQemu, qemuFor } from "../vm/qemu.js";
import type { Transport } from "../vm/transport.js";
import { createLogger } from "./logger.js";

export interface VmFlags {
  transport?: Transport;
  share?: string;
  memory: number;
  cpus: number;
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

/** Serves the folder unless something already does, runs the guest on it, and gives the command's exit status. */
export async function runVm(dir: string, command: readonly string[], flags: VmFlags): Promise<number> {
  checkFlags(flags);
  const modules = flags.modules === undefined ? undefined : findModules(flags.modules);
  const named = flags.qemu === undefined ? undefined : await namedQemu(flags.qemu);
  const transports = allowedTransports(flags.transport, named);
  const scratch = makeScratchFolder();

  let ours: ServedDrive | undefined;
  let doors = await servedDoors(dir);
  if (!doors) {
    const log = createLogger({ logLevel: "warn", logFormat: "text" });
    ours = await serveDrive(dir, { ...doorFor(transports[0], scratch), allowGuestPowerCycle: true, log });
    doors = ours.doors;
  }
  try {
    const attachment = chooseAttachment(dir, doors, transports);
    const qemu = named ?? (await qemuFor(attachment.transport));
    const parts = await buildParts("tools", "kernel", "root");
    const qemuArguments = flags.qemuArg ?? [];
    return await runGuest({ ...flags, modules, qemu, attachment, parts, command, qemuArguments }, scratch);
  } finally {
    await ours?.close();
  }
}

function checkFlags({ kernel, share, memory }: VmFlags): void {
  if (kernel !== undefined && !statSync(kernel, { throwIfNoEntry: false })?.isFile()) {
    throw new UserError(`${kernel} is not a file; give --kernel a bzImage`);
  }
  if (share !== undefined && !statSync(share, { throwIfNoEntry: false })?.isDirectory()) {
    throw new UserError(`${share} is not a folder; give --share one that exists`);
  }
  if (memory < MIN_MEMORY) {
    throw new UserError(
      `the guest cannot boot in ${formatSize(memory)}; give --memory ${formatSize(MIN_MEMORY)} or more`,
    );
  }
}

/** It goes when the process does. A signal is a power loss, to the guest and to a drive that we serve. */
function makeScratchFolder(): string {
  const parent = resolve(tmpdir());
  const folder = mkdtempSync(join(Buffer.byteLength(parent) > MAX_SCRATCH_PARENT ? "/tmp" : parent, "opaldrive-"));
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.once(signal, () => process.exit(SIGNALLED + constants.signals[signal]));
  }
  return folder;
}

function doorFor(transport: Transport | undefined, scratch: string): Omit<ServeOptions, "log"> {
  const socket = join(scratch, "drive");
  if (transport === "virtio") return { vhostUser: [{ socket }] };
  if (transport === "tcp") return { tcp: { host: "127.0.0.1", port: 0, advertise: HOST_FROM_GUEST } };
  return { vfioUser: socket };
}
