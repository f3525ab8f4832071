import { once } from "node:events";
import { type AddressInfo, createServer, isIP, type Socket } from "node:net";
import type { DoorSide } from "../../nvme/ports.js";
import { type Clock, systemClock } from "../../support/clock.js";
import { errorCode, errorMessage, UserError } from "../../support/errors.js";
import type { Log } from "../../support/log.js";
import type { Endpoint } from "./discovery.js";
import { withReusedInput } from "./reused-input.js";
import { MAX_ASSOCIATIONS, MAX_STRANGERS, Target } from "./target.js";
import { gatewayOf, peerQemuArguments } from "./user-network.js";

/** Finds out that a host without NVMe keep-alive has vanished. */
const TCP_KEEP_ALIVE_MS = 60_000;

const CURES: Readonly<Record<string, string>> = {
  EADDRINUSE: "stop what listens there or choose another port",
  EACCES: "choose a port above 1023",
};

interface TcpDoorOptions {
  readonly host: string;
  /** 0 takes any free port. */
  readonly port: number;
  /** The IP address for the Discovery log, where hosts reach the drive by one that it cannot see. */
  readonly advertise?: string | undefined;
  /** Shared by the doors of one drive, so that each one's Discovery log lists them all. The door adds itself. */
  readonly listeners?: TcpListener[];
}

export type TcpListener = Pick<AddressInfo, "address" | "port">;

interface TcpDoor {
  readonly port: number;
  close(): Promise<void>;
}

/** Serves the drive, and a discovery controller that names it, over NVMe/TCP. */
export async function openTcpDoor(
  drive: DoorSide,
  { host, port, advertise, listeners = [] }: TcpDoorOptions,
  log: Log,
  clock: Clock = systemClock,
): Promise<TcpDoor> {
  if (advertise !== undefined && isIP(advertise) === 0) {
    throw new UserError(`"${advertise}" cannot go in the Discovery log; give an IPv4 or IPv6 address`);
  }
  const target = new Target({
    drive,
    log,
    clock,
    endpointsFor: (socket) => findEndpoints(socket, listeners, advertise),
  });
  const sockets = new Set<Socket>();
  const server = createServer({
    pauseOnConnect: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: TCP_KEEP_ALIVE_MS,
  });
  // As many again as can be waiting to connect may be closing.
  const maxConnections = MAX_ASSOCIATIONS * (drive.profile.nvme.ioQueues + 1) + 2 * MAX_STRANGERS;
  server.on("connection", (accepted) => {
    if (sockets.size >= maxConnections) return void accepted.destroy();
    const socket = withReusedInput(accepted);
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
    target.accept(socket);
    socket.resume();
  });

  try {
    await once(server.listen({ host, port }), "listening");
  } catch (error) {
    const cure = CURES[errorCode(error) ?? ""] ?? "give an address of this machine";
    throw new UserError(
      `cannot listen on port ${port} of ${host} (${errorCode(error) ?? errorMessage(error)}); ${cure}`,
    );
  }
  server.on("error", (error) => log.error(`NVMe/TCP: could not take a connection: ${error.message}`));
  const bound = server.address() as AddressInfo;
  listeners.push(bound);
  if (!isLoopback(plainAddress(bound.address))) {
    log.warn(
      `NVMe/TCP has no authentication or encryption: whoever reaches port ${bound.port} of ${bound.address} can use and erase the drive, and PINs travel in the clear`,
    );
  }

  return {
    port: bound.port,
    async close() {
      server.close();
      await Promise.all(
        [...sockets].map((socket) => new Promise((resolve) => socket.once("close", resolve).destroy())),
      );
    },
  };
}

/** Without the prefix of an IPv4 address on an IPv6 socket, and without a zone. */
function plainAddress(address: string): string {
  return address.replace(/^::ffff:(?=\d+\.)|%.*/g, "");
}

function isLoopback(address: string): boolean {
  return address === "::1" || address.startsWith("127.");
}

/** A port that is bound to another address than the one that the host came to keeps its own. */
async function findEndpoints(
  socket: Socket,
  listeners: readonly TcpListener[],
  advertise?: string,
): Promise<Endpoint[]> {
  const sameAddress = ["0.0.0.0", "::", plainAddress(socket.localAddress ?? "")];
  const seen = advertise ?? (await addressAsSeen(socket));
  return listeners.map(({ address, port }) => ({
    address: advertise !== undefined || sameAddress.includes(plainAddress(address)) ? seen : plainAddress(address),
    port,
  }));
}

async function addressAsSeen(socket: Socket): Promise<string> {
  const { localAddress = "", localPort: port = 0, remotePort = 0 } = socket;
  const local = plainAddress(localAddress);
  if (local !== "127.0.0.1") return local;
  const qemu = await peerQemuArguments(port, remotePort).catch(() => undefined);
  return qemu ? gatewayOf(qemu) : local;
}
