import type { DoorSide } from "../../nvme/ports.js";
import { type Clock, systemClock } from "../../support/clock.js";
import type { Log } from "../../support/log.js";
import { Channel } from "../socket/channel.js";
import { type Client, type Listener, listenUnix } from "../socket/listener.js";
import { framing } from "./protocol.js";
import { Session } from "./session.js";

interface VfioUserOptions {
  readonly socket: string;
  /** Offers every client a doorbell page that it can map. Otherwise only a client that needs one gets it. */
  readonly mappedDoorbells?: boolean | undefined;
  readonly clock?: Clock;
}

/** Shows the drive as a PCIe NVMe controller to one vfio-user client at a time. */
export async function openVfioUserDoor(drive: DoorSide, options: VfioUserOptions, log: Log): Promise<Listener> {
  const { socket, mappedDoorbells = false, clock = systemClock } = options;
  return listenUnix(socket, log, (fd) => welcome(fd, new Session(drive, log, { mappedDoorbells, clock }), log));
}

function welcome(fd: number, session: Session, log: Log): Client {
  let finish: () => void;
  const finished = new Promise<void>((resolve) => {
    finish = resolve;
  });
  const channel = new Channel(fd, framing, {
    message(bytes, descriptors) {
      const reply = session.answer(bytes, descriptors);
      if (reply) channel.send(reply.bytes, reply.descriptors);
    },
    closed(fault) {
      if (fault) log.warn(`vfio-user: dropped the client: ${fault}`);
      session.close();
      finish();
    },
  });
  return { finished, close: () => channel.close() };
}
