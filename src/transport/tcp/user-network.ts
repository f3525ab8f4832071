// A guest on QEMU's user network reaches our loopback through its gateway, and QEMU makes that connection itself. Both
// ends then have a loopback address, which in a Discovery log would send the guest to itself. Only the owner of the
// other end can tell such a guest from a host on this machine.
import { readdir, readFile, readlink } from "node:fs/promises";
import { basename } from "node:path";
import { hex } from "../../support/text.js";

const DEFAULT_NETWORK = "10.0.2.0";
const IPV4 = String.raw`\d+\.\d+\.\d+\.\d+`;
const NETWORK_OPTIONS = ["-netdev", "-nic", "-net"];

/** The address by which a QEMU's guest knows the host, given the QEMU's arguments. Undefined for another program. */
export function gatewayOf(argv: readonly string[]): string | undefined {
  if (!argv.some((argument) => /^(qemu-system-[\w.-]+|qemu-kvm|kvm)$/.test(basename(argument)))) return undefined;
  const isNetwork = (_: string, index: number): boolean =>
    NETWORK_OPTIONS.includes(argv[index - 1]?.replace(/^--/, "-") ?? "");
  // Options are key=value or JSON. With none at all, a machine has a user network by default.
  const options = argv.filter(isNetwork).find((value) => /(^|type=|"type": ?")user\b/.test(value)) ?? "";
  const address = (key: string): string | undefined => new RegExp(`[,"]${key}(?:=|": ?")(${IPV4})`).exec(options)?.[1];
  return address("host") ?? (address("net") ?? DEFAULT_NETWORK).replace(/\d+$/, (last) => String(Number(last) | 2));
}

/** The arguments of the process that holds the other end of an IPv4 loopback connection, if we may see it. */
export async function peerArguments(ourPort: number, peerPort: number): Promise<string[]> {
  const port = (number: number): string => `:${hex(number, 4).toUpperCase()}`;
  const sockets = (await readFile("/proc/net/tcp", "latin1")).split("\n").map((line) => line.trim().split(/\s+/));
  const inode = sockets.find(([, local, remote]) => local?.endsWith(port(peerPort)) && remote?.endsWith(port(ourPort)));
  if (!inode) return [];
  const processes = (await readdir("/proc")).filter((name) => /^\d+$/.test(name));
  // The newest first, since a guest is usually started after its drive.
  for (const id of processes.sort((one, other) => Number(other) - Number(one))) {
    if (await holds(id, `socket:[${inode[9]}]`)) return (await readFile(`/proc/${id}/cmdline`, "utf8")).split("\0");
  }
  return [];
}

async function holds(processId: string, file: string): Promise<boolean> {
  const folder = `/proc/${processId}/fd`;
  const descriptors = await readdir(folder).catch(() => []);
  const files = await Promise.all(descriptors.map((fd) => readlink(`${folder}/${fd}`).catch(() => "")));
  return files.includes(file);
}
