import { once } from "node:events";
import { createServer, type Server, type Socket } from "node:net";
import { join } from "node:path";
import { escapeValue, type QemuOption } from "./attachment.js";

const NAMES = ["stdin", "stdout", "stderr", "control"] as const;

export type Channels = Readonly<Record<(typeof NAMES)[number], Socket>>;

export interface ChannelListener {
  readonly options: readonly QemuOption[];
  /** Settles when QEMU has connected to every channel. */
  readonly connected: Promise<Channels>;
  close(): void;
}

/** Listens in `dir` for the virtio serial ports that carry the guest command's streams, apart from the console. */
export async function listenForChannels(dir: string): Promise<ChannelListener> {
  const options: QemuOption[] = [["-device", "virtio-serial-pci,max_ports=8"]];
  const servers: Server[] = [];
  const connections: Promise<[string, Socket]>[] = [];
  for (const name of NAMES) {
    const path = join(dir, name);
    const server = createServer().listen(path);
    servers.push(server);
    await once(server, "listening");
    // A channel breaks only when QEMU ends, and that is reported by itself.
    connections.push(once(server, "connection").then(([socket]) => [name, socket.on("error", () => {})]));
    options.push(
      ["-chardev", `socket,id=${name},path=${escapeValue(path)}`],
      ["-device", `virtserialport,chardev=${name},name=${name}`],
    );
  }
  return {
    options,
    connected: Promise.all(connections).then((entries) => Object.fromEntries(entries) as Channels),
    close() {
      for (const server of servers) server.close();
    },
  };
}
