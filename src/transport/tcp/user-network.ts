// A guest on QEMU's user network reaches our loopback through its gateway, and QEMU makes that connection itself. Both
// ends then have a loopback address, which in a Discovery log would send the guest to itself. Only the owner of the
// other end can tell such a guest from a host on this machine.
import { readdir, readFile, readlink } from "node:fs/promises";
import { basename } from "node:path";
import { hex } from "../../support/text.js";

const DEFAULT_NETWORK = "10.0.2.0";
const IPV4 = String.raw`\d+\.\d+\.\d+\.\d+`;
const INODE_COLUMN = 9;
const QEMU = /^(qemu-system-[\w.-]+|qemu-kvm|kvm)$/;
const NETWORK_OPTIONS = ["-netdev", "-nic", "-net"];

/** The address by which a QEMU's guest knows the host, given the QEMU's arguments. */
export function gatewayOf(argv: readonly string[]): string {
  const isNetwork = (_: string, index: number): boolean =>
    NETWORK_OPTIONS.includes(argv[index - 1]?.replace(/^--/, "-") ?? "");
  // Options are key=value or JSON. With none at all, a machine has a user network by default.
  const options = argv.filter(isNetwork).find((value) => /(^|type=|"type": ?")user\b/.test(value)) ?? "";
  const address = (key: string): string | undefined => new RegExp(`[,"]${key}(?:=|": ?")(${IPV4})`).exec(options)?.[1];
  return address("host") ?? (address("net") ?? DEFAULT_NETWORK).replace(/\d+$/, (last) => String(Number(last) | 2));
}

/** The arguments of the QEMU that holds the other end of an IPv4 loopback connection, if one does and we may see it. */
export async function peerQemuArguments(ourPort: number, peerPort: number): Promise<string[] | undefined> {
  const port = (number: number): string => `:${hex(number, 4).toUpperCase()}`;
  const sockets = (await readFile("/proc/net/tcp", "latin1")).split("\n").map((line) => line.trim().split(/\s+/));
  const peer = sockets.find(([, local, remote]) => local?.endsWith(port(peerPort)) && remote?.endsWith(port(ourPort)));
  if (!peer) return undefined;
  for (const id of (await readdir("/proc")).filter((name) => /^\d+$/.test(name))) {
    const argv = (await readFile(`/proc/${id}/cmdline`, "utf8").catch(() => "")).split("\0");
    // Its name need not come first: it may be run through a dynamic loader.
    const isQemu = argv.some((argument) => QEMU.test(basename(argument)));
    if (isQemu && (await holds(id, `socket:[${peer[INODE_COLUMN]}]`))) return argv;
  }
  return undefined;
}

async function holds(processId: string, file: string): Promise<boolean> {
  const folder = `/proc/${processId}/fd`;
  const descriptors = await readdir(folder).catch(() => []);
  const files = await Promise.all(descriptors.map((fd) => readlink(`${folder}/${fd}`).catch(() => "")));
  return files.includes(file);
}
