import { statSync } from "node:fs";
import { InvalidArgumentError } from "commander";
import type { PcieHost } from "../host/nvme/pcie/host.js";
import type { Initiator } from "../nvme/spec/initiator.js";
import { NVME_TCP_PORT } from "../vm/transport.js";
import { tryParseAddress } from "./options.js";

/** A drive that a command works on. */
export interface Target {
  /** "folder" is a drive folder that this process has switched on; "served" is one that another serves. */
  readonly kind: "folder" | "served" | "device" | "tcp" | "vfio-user";
  readonly initiator: Initiator;
  /** Known for a drive folder alone. */
  readonly label?: { readonly msid: string; readonly psid: string | null; readonly sid?: string | null };
  /** The registers and queues behind `initiator`, where they can be reached. */
  readonly pcie?: PcieHost;
  powerCycle?(): Promise<void>;
  close(): Promise<void>;
}

export const TARGET_HELP = "a drive folder (served or not), /dev/nvme*, tcp://HOST[:PORT][/NQN], or vfio-user:SOCKET";

const VFIO_USER = "vfio-user:";
/** A command that connects again must be the same host, since a drive may keep a controller for each. */
let hostNqn: string | undefined;

/** Makes an address that does not parse bad usage, like any other such value. */
export function targetArgument(text: string): string {
  if (text.startsWith("tcp://")) parseTcpTarget(text);
  if (text === VFIO_USER) throw new InvalidArgumentError(`Write a socket's path like ${VFIO_USER}/tmp/drive.sock.`);
  return text;
}

/** Each kind loads only its own code, since start-up is slow in an emulated guest. `controller` is for `reachFolder`. */
export async function openTarget(text: string, controller?: number, timeoutMs?: number): Promise<Target> {
  if (text.startsWith("tcp://")) {
    const { connectTcp, defaultHostNqn } = await import("../host/nvme/tcp.js");
    hostNqn ??= await defaultHostNqn();
    return outside("tcp", await connectTcp({ ...parseTcpTarget(text), hostNqn, timeoutMs }));
  }
  if (text.startsWith(VFIO_USER)) {
    const { PcieInitiator } = await import("../host/nvme/pcie/initiator.js");
    const initiator = await PcieInitiator.connect({ socket: text.slice(VFIO_USER.length), timeoutMs });
    return { ...outside("vfio-user", initiator), pcie: initiator.host };
  }
  if (/^\/dev\/(nvme|ng)\d/.test(text) || isDevice(text)) {
    const { openDevice } = await import("../host/nvme/device.js");
    return outside("device", await openDevice(text));
  }
  const { reachFolder } = await import("../drive/reach.js");
  const folder = await reachFolder(text, controller);
  return { ...folder, kind: folder.served ? "served" : "folder", label: (await folder.status()).label };
}

function outside(kind: Target["kind"], initiator: Initiator): Target {
  return { kind, initiator, close: () => initiator.close() };
}

function isDevice(path: string): boolean {
  try {
    const found = statSync(path);
    return found.isBlockDevice() || found.isCharacterDevice();
  } catch {
    return false;
  }
}

function parseTcpTarget(text: string): { host: string; port: number; nqn?: string } {
  const [, authority = "", nqn] = /^tcp:\/\/([^/]*)(?:\/(.*))?$/.exec(text) ?? [];
  const address = tryParseAddress(authority) ?? tryParseAddress(`${authority}:${NVME_TCP_PORT}`);
  if (!address) throw new InvalidArgumentError(`Write an address like tcp://127.0.0.1:${NVME_TCP_PORT}.`);
  return { ...address, nqn: nqn || undefined };
}
