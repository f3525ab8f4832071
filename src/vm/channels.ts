import { once } from "node:events";
import { createServer, type Server, type Socket } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";

export const PORTS = ["stdin", "stdout", "stderr", "control"] as const;
const NAMES = [...PORTS, "console"] as const;

export type Channels = Readonly<Record<(typeof NAMES)[number], Socket>>;

export interface ChannelListener {
  /** Settles when QEMU has connected to every channel. */
  readonly connected: Promise<Channels>;
  close(): void;
}

/** Listens in `dir` for the kernel's console, and for the ports that carry the guest command's streams. Each socket has its channel's name. */
export async function listenForChannels(dir: string): Promise<ChannelListener> {
  const servers: Server[] = [];
  const connections: Promise<[string, Socket]>[] = [];
  for (const name of NAMES) {
    const server = createServer().listen(join(dir, name));
    servers.push(server);
    await once(server, "listening");
    // A channel breaks only when QEMU ends, and that is reported by itself.
    connections.push(once(server, "connection").then(([socket]) => [name, socket.on("error", () => {})]));
  }
  return {
    connected: Promise.all(connections).then((entries) => Object.fromEntries(entries) as Channels),
    close() {
      for (const server of servers) server.close();
    },
  };
}

/** Settles once the channel has closed, however it did, and all its lines have been heard. */
export function followLines(channel: Socket, hear: (line: string) => void): Promise<void> {
  createInterface({ input: channel })
    .on("line", hear)
    .on("error", () => {});
  return new Promise((resolve) => (channel.closed ? resolve() : channel.once("close", () => resolve())));
}
