import { resolve } from "node:path";
import { MAX_PCIE_FUNCTIONS, MAX_TCP_PORTS } from "../nvme/limits.js";
import { resolveProfile } from "../profile/resolve.js";
import { UserError } from "../support/errors.js";
import type { Log } from "../support/log.js";
import { openTcpDoor, type TcpListener } from "../transport/tcp/door.js";
import { openVfioUserDoor } from "../transport/vfio-user/door.js";
import { openVhostUserDoor } from "../transport/vhost-user/door.js";
import type { Doors, TcpAddress } from "./control/protocol.js";
import { openControlSocket } from "./control/server.js";
import { DriveDirectory } from "./directory.js";
import type { Drive, DriveOptions } from "./drive.js";
import { numberedSide } from "./numbered-side.js";

type OneOrMore<T> = T | readonly T[];

export interface PcieFunction {
  readonly socket: string;
  readonly mappedDoorbells?: boolean;
}

export interface ServeOptions extends Omit<DriveOptions, "ports"> {
  readonly log: Log;
  /** Without `nsid`, the first attached namespace. */
  readonly vhostUser?: readonly { readonly socket: string; readonly nsid?: number }[];
  /** A PCIe function each. */
  readonly vfioUser?: OneOrMore<string | PcieFunction>;
  /** One more, opened only if the drive has several controllers. */
  readonly secondVfioUser?: string;
  /** Port 0 picks a free one. */
  readonly tcp?: OneOrMore<TcpAddress>;
}

export interface ServedDrive {
  readonly drive: Drive;
  readonly doors: Doors;
  close(): Promise<void>;
}

interface Closable {
  close(): Promise<void>;
}

/** Powers a folder's drive on, making the default one if there is none, and opens its doors. */
export async function serveDrive(dir: string, options: ServeOptions): Promise<ServedDrive> {
  const ports = { pcie: listOf(options.vfioUser).length, tcp: listOf(options.tcp).length };
  const directory = await DriveDirectory.hold(dir, () => resolveProfile());
  const powered = await directory.powerOn({ ...options, ports });
  const { drive } = powered;
  const opened: Closable[] = [powered];
  const close = async (): Promise<void> => {
    for (let last = opened.pop(); last; last = opened.pop()) await last.close();
  };
  try {
    const doors = await openDoors(drive, options, opened);
    opened.push(await openControlSocket({ drive, directory, doors }));
    return { drive, doors, close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function openDoors(drive: Drive, options: ServeOptions, opened: Closable[]): Promise<Doors> {
  const { doorSide } = drive;
  const { log, secondVfioUser } = options;
  const second = drive.profile.nvme.multipleControllers ? listOf(secondVfioUser) : [];
  const functions = [...listOf(options.vfioUser), ...second].map((it) =>
    typeof it === "string" ? { socket: it } : it,
  );
  checkCount(drive, "--vfio-user", functions.length, MAX_PCIE_FUNCTIONS);
  checkCount(drive, "--tcp", listOf(options.tcp).length, MAX_TCP_PORTS);
  const vhostUser: Doors["vhostUser"][number][] = [];
  for (const { socket, nsid: asked } of options.vhostUser ?? []) {
    const nsid = namespaceToShow(drive, asked);
    opened.push(await openVhostUserDoor(doorSide, { socket, nsid }, log));
    vhostUser.push({ socket: resolve(socket), nsid });
  }
  for (const [index, one] of functions.entries()) {
    opened.push(await openVfioUserDoor(numberedSide(doorSide, index + 1), one, log));
  }
  const tcpPorts: TcpAddress[] = [];
  const listeners: TcpListener[] = [];
  for (const [index, address] of listOf(options.tcp).entries()) {
    const door = await openTcpDoor(numberedSide(doorSide, index + 1), { ...address, listeners }, log);
    opened.push(door);
    tcpPorts.push({ ...address, port: door.port });
  }
  const vfioUserSockets = functions.map(({ socket }) => resolve(socket));
  return {
    vfioUser: vfioUserSockets[0],
    ...(vfioUserSockets.length > 1 && { vfioUserSockets }),
    vhostUser,
    tcp: tcpPorts[0],
    ...(tcpPorts.length > 1 && { tcpPorts }),
  };
}

function listOf<T>(given: OneOrMore<T> | undefined): T[] {
  return given === undefined ? [] : ([given].flat() as T[]);
}

function checkCount({ profile }: Drive, flag: string, count: number, most: number): void {
  if (count > most) throw new UserError(`give ${flag} at most ${most} times`);
  if (count <= 1 || profile.nvme.multipleControllers) return;
  throw new UserError(
    `this drive has one port, so give ${flag} once; for more, create one with "--profile dual-port", or with nvme.multipleControllers`,
  );
}

function namespaceToShow(drive: Drive, asked: number | undefined): number {
  const attached = drive.status().namespaces.flatMap(({ nsid, attached }) => (attached ? [nsid] : []));
  const nsid = asked ?? attached[0];
  if (nsid !== undefined && attached.includes(nsid)) return nsid;
  if (attached.length === 0) throw new UserError("vhost-user shows a namespace and none is attached; attach one first");
  throw new UserError(`namespace ${nsid} is not attached; give nsid= one of ${attached.join(", ")}`);
}
