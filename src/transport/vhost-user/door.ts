import type { DoorSide } from "../../nvme/ports.js";
import { type Clock, systemClock } from "../../support/clock.js";
import { UserError } from "../../support/errors.js";
import type { Log } from "../../support/log.js";
import { type Listener, listenUnix } from "../socket/listener.js";
import { Handover } from "./handover.js";
import { MAX_FRONT_ENDS } from "./limits.js";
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
  const parts = { drive, nsid, log, clock, handover: new Handover(() => drive.disconnected(), log, clock) };
  return listenUnix(socket, log, (fd) => new Session(fd, parts), MAX_FRONT_ENDS);
}
