import type { DoorSide } from "../../nvme/ports.js";
import { type Clock, systemClock } from "../../support/clock.js";
import { UserError } from "../../support/errors.js";
import type { Log } from "../../support/log.js";
import { type Listener, listenUnix } from "../socket/listener.js";
import { Session } from "./session.js";

interface VhostUserOptions {
  readonly socket: string;
  readonly nsid: number;
  readonly clock?: Clock;
}

/** Shows one namespace as a vhost-user-blk disk. */
export async function openVhostUserDoor(drive: DoorSide, options: VhostUserOptions, log: Log): Promise<Listener> {
  const { socket, nsid, clock = systemClock } = options;
  if (!drive.activeNamespace(nsid)) {
    throw new UserError(
      `the drive has no attached namespace ${nsid}; give the nsid of one that "opaldrive status" lists`,
    );
  }
  return listenUnix(socket, log, (fd) => new Session(fd, drive, nsid, log, clock));
}
