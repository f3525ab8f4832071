import { once } from "node:events";
import { open } from "node:fs/promises";
import { connect, type Socket } from "node:net";
import type { Stretch } from "../../files/folder.js";
import type { Initiator, NvmeCommand, NvmeCompletion } from "../../nvme/spec/initiator.js";
import { errorCode, UserError } from "../../support/errors.js";
import { SerialQueue } from "../../support/serial-queue.js";
import type { FaultStatus } from "../faults/fault.js";
import type { DriveStatus } from "../status.js";
import type { ControlRequest, Doors, Reply, TraceLine } from "./protocol.js";
import { controlSocketPath, readLines } from "./socket.js";

const COMMAND_TIMEOUT_MS = 120_000;
const NOT_SERVED = ["ENOENT", "ENOTDIR", "ECONNREFUSED", "EACCES"];

interface Results {
  doors: Doors;
  status: DriveStatus;
  written: Stretch[];
  nvme: { status: number; result: number; data: string; metadata?: string };
  "add-fault": FaultStatus;
  "list-faults": FaultStatus[];
}

type ResultOf<Op> = Op extends keyof Results ? Results[Op] : null;

/** A connection to the process that serves a folder. It is also a host's connection to that drive. */
export class ControlClient implements Initiator {
  readonly #socket: Socket;
  readonly #lines: AsyncGenerator<string, void>;
  readonly #requests = new SerialQueue();

  private constructor(socket: Socket) {
    this.#socket = socket;
    this.#lines = readLines(socket);
    // A broken connection shows as the end of the lines.
    socket.on("error", () => {});
  }

  /** Undefined if nothing serves the folder. */
  static async connect(dir: string): Promise<ControlClient | undefined> {
    try {
      const directory = await open(dir, "r");
      const socket = connect(controlSocketPath(directory.fd));
      await once(socket, "connect").finally(() => directory.close());
      return new ControlClient(socket);
    } catch (error) {
      if (NOT_SERVED.includes(errorCode(error) ?? "")) return undefined;
      throw error;
    }
  }

  request<R extends ControlRequest>(request: R): Promise<ResultOf<R["op"]>> {
    return this.#requests.run(async () => {
      this.#socket.write(`${JSON.stringify(request)}\n`);
      const reply = await this.#next<Reply>();
      if (!reply) throw new UserError('the drive stopped before it answered; check its "opaldrive serve"');
      if ("error" in reply) throw new UserError(reply.error);
      return reply.result as ResultOf<R["op"]>;
    });
  }

  /** The events that follow a "trace" request, until the drive stops. */
  async *events(): AsyncGenerator<TraceLine> {
    for (let event = await this.#next<TraceLine>(); event; event = await this.#next()) yield event;
  }

  admin(command: NvmeCommand): Promise<NvmeCompletion> {
    return this.#submit("admin", command);
  }

  io(command: NvmeCommand): Promise<NvmeCompletion> {
    return this.#submit("io", command);
  }

  async resetController(): Promise<void> {
    await this.request({ op: "reset-controller" });
  }

  async close(): Promise<void> {
    this.#socket.destroy();
  }

  async #submit(queue: "admin" | "io", { data, metadata, ...fields }: NvmeCommand): Promise<NvmeCompletion> {
    const encoded = (bytes?: Uint8Array): string | undefined => bytes && Buffer.from(bytes).toString("base64");
    const command = { ...fields, data: encoded(data), metadata: encoded(metadata) };
    for (const key of ["nsid", "cdw3", "cdw10", "cdw11", "cdw12", "cdw13", "cdw14", "cdw15"] as const) {
      command[key] = (command[key] ?? 0) >>> 0;
    }
    const silence = new UserError(`the drive did not answer in ${COMMAND_TIMEOUT_MS / 1000} s; is a fault injected?`);
    const timer = setTimeout(() => this.#socket.destroy(silence), COMMAND_TIMEOUT_MS);
    const { metadata: received, ...completion } = await this.request({ op: "nvme", queue, command }).finally(() =>
      clearTimeout(timer),
    );
    return {
      ...completion,
      data: Buffer.from(completion.data, "base64"),
      ...(received && { metadata: Buffer.from(received, "base64") }),
    };
  }

  async #next<T>(): Promise<T | undefined> {
    const line = await this.#lines.next().catch((error: unknown) => {
      if (error instanceof UserError) throw error;
      return { value: undefined };
    });
    return line.value === undefined ? undefined : (JSON.parse(line.value) as T);
  }
}

/** Runs `work` on the process that serves the folder, or `otherwise` if there is none. */
export async function withServer<T>(
  dir: string,
  work: (server: ControlClient) => Promise<T>,
  otherwise: () => T | Promise<T> = () => {
    throw new UserError(`${dir} is not being served; start "opaldrive serve ${dir}" or "opaldrive vm ${dir}" first`);
  },
): Promise<T> {
  const server = await ControlClient.connect(dir);
  return server ? work(server).finally(() => server.close()) : otherwise();
}

/** The doors of the process that serves the folder, if there is one. */
export function servedDoors(dir: string): Promise<Doors | undefined> {
  return withServer<Doors | undefined>(
    dir,
    (server) => server.request({ op: "doors" }),
    () => undefined,
  );
}
