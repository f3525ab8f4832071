// A real or emulated drive behind Linux's NVMe driver, reached by its passthrough ioctls.
import { type FileHandle, open } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { type Addon, addon } from "../../addon/addon.js";
import { encodeCommand, toCommand } from "../../nvme/spec/command.js";
import type { Initiator, NvmeCommand, NvmeCompletion } from "../../nvme/spec/initiator.js";
import { AdminOpcode } from "../../nvme/spec/opcodes.js";
import { STATUS_MASK } from "../../nvme/spec/status.js";
import { errorCode, UserError } from "../../support/errors.js";
import { CannotCarryError } from "../errors.js";
import { NvmeClient } from "./client.js";
import { DeviceNodes } from "./device-nodes.js";

const Ioctl = { Admin: 0xc0484e41, Io: 0xc0484e43, Reset: 0x4e44, Rescan: 0x4e46 } as const;

/** struct nvme_passthru_cmd is a submission queue entry, but for these offsets. */
const Passthrough = {
  Metadata: 16,
  Address: 24,
  MetadataLength: 32,
  DataLength: 36,
  TimeoutMs: 64,
  Result: 68,
  Size: 72,
} as const;

/** Linux resets a controller whose admin command takes a minute, and a real Format can. */
const FORMAT_TIMEOUT_MS = 600_000;
/** How long Linux may take to finish a reset, or to make the node of a namespace that was just attached. */
const SETTLE_MS = 30_000;
const SETTLE_POLL_MS = 20;
const NOT_YET = new Set(["EAGAIN", "ENOENT", "ENXIO", "ENODEV"]);

/** Connects to the controller behind /dev/nvme0, /dev/nvme0n1 or /dev/ng0n1. It takes root. */
export async function openDevice(path: string): Promise<Initiator> {
  return new DeviceInitiator(await DeviceNodes.find(path), addon());
}

/** @internal Opens a node for each command, so that resets and namespace changes leave nothing stale. */
export class DeviceInitiator implements Initiator {
  constructor(
    private readonly nodes: DeviceNodes,
    private readonly system: Pick<Addon, "ioctl">,
  ) {}

  admin(command: NvmeCommand): Promise<NvmeCompletion> {
    const timeoutMs = command.opcode === AdminOpcode.FormatNvm ? FORMAT_TIMEOUT_MS : 0;
    return this.#onController((fd) => this.#passThrough(fd, Ioctl.Admin, command, timeoutMs));
  }

  async io(command: NvmeCommand): Promise<NvmeCompletion> {
    const nsid = command.nsid ?? 0;
    if ((await this.nodes.namespace(nsid)) === undefined) {
      if (!(await new NvmeClient(this).namespaceIds("attached")).includes(nsid)) {
        throw new CannotCarryError(`Linux passes on no I/O command for namespace ${nsid}, which is not attached`);
      }
      await this.#onController((fd) => this.system.ioctl(fd, Ioctl.Rescan));
    }
    return this.#onNode(
      () => this.nodes.namespace(nsid),
      (fd) => this.#passThrough(fd, Ioctl.Io, command, 0),
    );
  }

  async resetController(): Promise<void> {
    await this.#onController((fd) => this.system.ioctl(fd, Ioctl.Reset));
  }

  maxTransfer(): Promise<number> {
    return this.nodes.maxTransfer();
  }

  async close(): Promise<void> {}

  async #passThrough(fd: number, request: number, command: NvmeCommand, timeoutMs: number): Promise<NvmeCompletion> {
    const received = Buffer.alloc(command.receive ?? 0);
    const data = command.data ?? received;
    const receivedMetadata = Buffer.alloc(command.receiveMetadata ?? 0);
    const metadata = command.metadata ?? receivedMetadata;
    const argument = Buffer.concat([encodeCommand(toCommand(command))], Passthrough.Size);
    argument.writeUInt32LE(data.length, Passthrough.DataLength);
    argument.writeUInt32LE(metadata.length, Passthrough.MetadataLength);
    argument.writeUInt32LE(timeoutMs, Passthrough.TimeoutMs);
    const status = await this.system.ioctl(
      fd,
      request,
      argument,
      data,
      Passthrough.Address,
      metadata,
      Passthrough.Metadata,
    );
    const more = receivedMetadata.length > 0 && { metadata: receivedMetadata };
    return { status: status & STATUS_MASK, result: argument.readUInt32LE(Passthrough.Result), data: received, ...more };
  }

  #onController<T>(use: (fd: number) => Promise<T>): Promise<T> {
    return this.#onNode(() => this.nodes.controller(), use);
  }

  async #onNode<T>(find: () => Promise<string | undefined>, use: (fd: number) => Promise<T>): Promise<T> {
    let file: FileHandle | undefined;
    try {
      file = await this.#openWhenReady(find);
      return await use(file.fd);
    } catch (error) {
      const code = errorCode(error);
      if (code === undefined) throw error;
      if (code === "EACCES" || code === "EPERM")
        throw new UserError(`only root may send commands to ${this.nodes.path}`);
      throw new UserError(`Linux did not complete a command on ${this.nodes.path} (${code})`);
    } finally {
      await file?.close();
    }
  }

  async #openWhenReady(find: () => Promise<string | undefined>): Promise<FileHandle> {
    for (const deadline = performance.now() + SETTLE_MS; performance.now() < deadline; await sleep(SETTLE_POLL_MS)) {
      try {
        const node = await find();
        if (node !== undefined) return await open(node, "r");
      } catch (error) {
        if (!NOT_YET.has(errorCode(error) ?? "")) throw error;
      }
    }
    throw new UserError(`${this.nodes.path} or its namespace did not become ready in ${SETTLE_MS / 1000} s`);
  }
}
