import { resolve } from "node:path";
import { resolveProfile } from "../profile/resolve.js";
import { UserError } from "../support/errors.js";
import type { Log } from "../support/log.js";
import { openTcpDoor } from "../transport/tcp/door.js";
import { openVfioUserDoor } from "../transport/vfio-user/door.js";
import { openVhostUserDoor } from "../transport/vhost-user/door.js";
import type { Doors } from "./control/protocol.js";
import { openControlSocket } from "./control/server.js";
import { DriveDirectory } from "./directory.js";
import type { Drive, DriveOptions } from "./drive.js";

export interface ServeOptions extends DriveOptions {
  readonly log: Log;
  /** Without `nsid`, the first attached namespace. */
  readonly vhostUser?: readonly { readonly socket: string; readonly nsid?: number }[];
  readonly vfioUser?: string;
  /** Port 0 picks a free one. */
  readonly tcp?: Doors["tcp"];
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
  const directory = await DriveDirectory.hold(dir, () => resolveProfile());
  const powered = await directory.powerOn(options);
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
  const { log, vfioUser } = options;
  const vhostUser: Doors["vhostUser"][number][] = [];
  for (const { socket, nsid: asked } of options.vhostUser ?? []) {
    const nsid = namespaceToShow(drive, asked);
    opened.push(await openVhostUserDoor(doorSide, { socket, nsid }, log));
    vhostUser.push({ socket: resolve(socket), nsid });
  }
  if (vfioUser !== undefined) opened.push(await openVfioUserDoor(doorSide, { socket: vfioUser }, log));
  let { tcp } = options;
  if (tcp) {
    const door = await openTcpDoor(doorSide, tcp, log);
    opened.push(door);
    tcp = { ...tcp, port: door.port };
  }
  return { vfioUser: vfioUser && resolve(vfioUser), vhostUser, tcp };
}

function namespaceToShow(drive: Drive, asked: number | undefined): number {
  const attached = drive.status().namespaces.flatMap(({ nsid, attached }) => (attached ? [nsid] : []));
  const nsid = asked ?? attached[0];
  if (nsid !== undefined && attached.includes(nsid)) return nsid;
  if (attached.length === 0) throw new UserError("vhost-user shows a namespace and none is attached; attach one first");
  throw new UserError(`namespace ${nsid} is not attached; give nsid= one of ${attached.join(", ")}`);
}
