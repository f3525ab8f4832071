import { once } from "node:events";
import { rm } from "node:fs/promises";
import { createServer, type Socket } from "node:net";
import type { z } from "zod";
import type { Stretch } from "../../files/folder.js";
import type { Initiator } from "../../nvme/spec/initiator.js";
import { errorMessage, UserError } from "../../support/errors.js";
import { SerialQueue } from "../../support/serial-queue.js";
import { MiB } from "../../support/size.js";
import type { DriveDirectory } from "../directory.js";
import type { Drive } from "../drive.js";
import { changeSnapshots } from "../snapshots.js";
import type { TraceEvent } from "../trace/event.js";
import type { Recorded } from "../trace/recording.js";
import { type Doors, type Reply, requestSchema, type TraceLine } from "./protocol.js";
import { controlSocketPath, readLines } from "./socket.js";

const MAX_CLIENTS = 64;
const MAX_STRETCHES = 65_536;
/** A trace whose reader is this far behind loses events rather than slow the drive. */
const MAX_TRACE_BACKLOG = 4 * MiB;

interface Served {
  readonly drive: Drive;
  readonly directory: DriveDirectory;
  readonly doors: Doors;
}

/** Listens in the drive's folder. The caller holds the folder's lock, so a socket that is there already is stale. */
export async function openControlSocket(served: Served): Promise<{ close(): Promise<void> }> {
  const path = controlSocketPath(served.directory.fd);
  const clients = new Set<Socket>();
  const snapshotOrders = new SerialQueue();
  const server = createServer((socket) => {
    clients.add(socket);
    socket.on("close", () => clients.delete(socket));
    void new ControlSession(served, socket, snapshotOrders).run();
  });
  server.maxConnections = MAX_CLIENTS;
  await rm(path, { force: true });
  await once(server.listen(path), "listening");
  // Out of descriptors, accept fails; the clients that are in carry on.
  server.on("error", () => {});
  return {
    async close() {
      const closed = once(server.close(), "close");
      for (const socket of clients) socket.destroy();
      await closed;
    },
  };
}

class ControlSession {
  #connection: Initiator | undefined;
  #stopTrace: (() => void) | undefined;

  constructor(
    private readonly served: Served,
    private readonly socket: Socket,
    private readonly snapshotOrders: SerialQueue,
  ) {}

  async run(): Promise<void> {
    this.socket.on("error", () => {});
    this.socket.on("close", () => {
      this.#stopTrace?.();
      void this.#connection?.close();
    });
    try {
      for await (const line of readLines(this.socket)) {
        if (this.socket.destroyed) return;
        await this.#send(await this.#answer(line));
      }
    } catch (error) {
      await this.#send({ error: errorMessage(error) });
    }
    this.socket.destroy();
  }

  /** Settles when the message has left, so that a client that does not read is not read either. */
  #send(message: Reply | TraceLine): Promise<unknown> {
    return new Promise((sent) => this.socket.write(`${JSON.stringify(message)}\n`, sent));
  }

  async #answer(line: string): Promise<Reply> {
    try {
      return { result: (await this.#perform(parseRequest(line))) ?? null };
    } catch (error) {
      return { error: errorMessage(error) };
    }
  }

  async #perform(request: z.output<typeof requestSchema>): Promise<unknown> {
    const { drive, directory, doors } = this.served;
    switch (request.op) {
      case "doors":
        return doors;
      case "status":
        return drive.status();
      case "written":
        return coarsen(await drive.writtenBytes(request.nsid));
      case "power-cycle":
        return drive.powerCycle({ cold: request.cold });
      case "connect":
        return void this.#connect(request.controller);
      case "set-path":
        return drive.setPathState(request.order);
      case "nvme": {
        const data = Buffer.from(request.command.data ?? "", "base64");
        const metadata = Buffer.from(request.command.metadata ?? "", "base64");
        const completion = await this.#connect()[request.queue]({ ...request.command, data, metadata });
        return {
          ...completion,
          data: completion.data.toString("base64"),
          metadata: completion.metadata?.toString("base64"),
        };
      }
      case "reset-controller":
        return this.#connect().resetController();
      case "add-fault":
        return drive.faults.add(request.fault, {
          hasRegisters: doors.vfioUser !== undefined || doors.tcp !== undefined,
        });
      case "list-faults":
        return drive.faults.list();
      case "clear-faults":
        return drive.faults.clear(request.id);
      case "snapshot":
        return this.snapshotOrders.run(() => changeSnapshots(directory, request.order, drive));
      case "trace":
        return this.#startTrace(request.io, request.recording);
    }
  }

  #connect(controller?: number): Initiator {
    this.#connection ??= this.served.drive.connectAs(controller);
    return this.#connection;
  }

  #startTrace(withIo: boolean, recording = false): void {
    let dropped = 0;
    const pass = (event: TraceEvent, recorded?: Recorded): void => {
      if (event.kind === "io" && !withIo) return;
      if (this.socket.writableLength > MAX_TRACE_BACKLOG) {
        dropped++;
        return;
      }
      if (dropped > 0) void this.#send({ time: event.time, kind: "drive", text: `${dropped} events were dropped` });
      dropped = 0;
      void this.#send({ ...event, recorded });
    };
    this.#stopTrace ??= this.served.drive.trace.listen(pass, { recording });
  }
}

/** Joins neighbours until the list fits in a message. It still covers all that it did. */
function coarsen(stretches: readonly Stretch[]): Stretch[] {
  const step = Math.ceil(stretches.length / MAX_STRETCHES);
  return stretches.flatMap(({ start }, index) => {
    if (index % step !== 0) return [];
    return [{ start, end: stretches[Math.min(index + step, stretches.length) - 1]?.end ?? start }];
  });
}

function parseRequest(line: string): z.output<typeof requestSchema> {
  let json: unknown;
  try {
    json = JSON.parse(line);
  } catch {
    throw new UserError("the control message is not JSON");
  }
  const parsed = requestSchema.safeParse(json);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new UserError(`the drive refuses ${issue?.path.join(".") || "the request"}: ${issue?.message.slice(0, 200)}`);
}
