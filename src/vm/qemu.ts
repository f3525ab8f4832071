import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { UserError } from "../support/errors.js";
import { privateQemuTool } from "./parts.js";
import { TRANSPORTS, type Transport } from "./transport.js";

export interface Qemu {
  readonly path: string;
  readonly version: string;
  /** The transports that it can use, the best first. */
  readonly transports: readonly Transport[];
  /** Whether its virtio devices can keep their state while the guest sleeps. */
  readonly keepsVirtioAsleep?: boolean;
}

export const NO_SOFT_RESET = "x-pcie-pm-no-soft-reset";
export const HOST_QEMU = "qemu-system-x86_64";
export const FIRST_WITH_VFIO_USER = "10.1.1";
const PROBE_TIMEOUT_MS = 60_000;
const DEVICES: Readonly<Record<Transport, string>> = {
  pcie: "vfio-user-pci",
  tcp: "virtio-net-pci",
  virtio: "vhost-user-blk-pci",
};

export function isAtLeast(version: string, wanted: string): boolean {
  return version.localeCompare(wanted, "en", { numeric: true }) >= 0;
}

/** Asks a program what it can do. Gives undefined if it is missing, or is no QEMU system emulator. */
export async function inspectQemu(path: string): Promise<Qemu | undefined> {
  const ask = (...args: string[]): Promise<string> =>
    promisify(execFile)(path, args, { timeout: PROBE_TIMEOUT_MS }).then(
      ({ stdout }) => stdout,
      () => "",
    );
  const version = /^QEMU emulator version (\d+\.\d+\.\d+)/.exec(await ask("--version"))?.[1];
  if (!version) return undefined;

  // One by one: listing all devices loads every module, and the private QEMU would take the host's for those it lacks.
  const candidates = TRANSPORTS.filter((transport) => transport !== "pcie" || isAtLeast(version, FIRST_WITH_VFIO_USER));
  const answers = await Promise.all(candidates.map((transport) => ask("-device", `${DEVICES[transport]},help`)));
  const transports = candidates.filter((_, index) => answers[index]?.includes(" options:"));
  return { path, version, transports, keepsVirtioAsleep: answers.some((answer) => answer.includes(NO_SOFT_RESET)) };
}

/** The QEMU that the user named, which must be one. */
export async function namedQemu(path: string): Promise<Qemu> {
  const qemu = await inspectQemu(path);
  if (!qemu) throw new UserError(`${path} does not run as a QEMU system emulator; give the path of ${HOST_QEMU}`);
  return qemu;
}

/** The host's QEMU if it can use the transport, else the private one. */
export async function qemuFor(transport: Transport): Promise<Qemu> {
  const installed = await inspectQemu(HOST_QEMU);
  return installed?.transports.includes(transport) ? installed : namedQemu(await privateQemuTool(HOST_QEMU));
}

/** The transports that are left once the user has, or has not, named a transport and a QEMU. */
export function allowedTransports(asked: Transport | undefined, named: Qemu | undefined): readonly Transport[] {
  const allowed = (named?.transports ?? TRANSPORTS).filter((transport) => transport === (asked ?? transport));
  if (named && allowed.length === 0) {
    throw new UserError(`${describeQemu(named)}; choose another --transport, or another --qemu`);
  }
  return allowed;
}

export function describeQemu({ version, transports }: Qemu): string {
  const usable = new Intl.ListFormat("en-GB").format(transports) || "no transport";
  const lack = transports.includes("pcie") ? "" : ` (pcie needs ${FIRST_WITH_VFIO_USER} or later, with vfio-user)`;
  return `QEMU ${version} can use ${usable}${lack}`;
}
