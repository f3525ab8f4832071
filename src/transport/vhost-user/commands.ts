import type { DataBuffer } from "../../media/data-buffer.js";
import type { Controller, KeptBytes, Request } from "../../nvme/ports.js";
import type { Command } from "../../nvme/spec/command.js";
import { FORCE_UNIT_ACCESS } from "../../nvme/spec/io.js";
import { IoOpcode } from "../../nvme/spec/opcodes.js";
import { STATUS_MASK, Status } from "../../nvme/spec/status.js";
import type { BlockRequest } from "./block-request.js";
import { BlockStatus } from "./virtio.js";
import type { WriteCacheMode } from "./write-cache-mode.js";

/** What one command can name, at any block size. */
export const MAX_COMMAND_SECTORS = 2 ** 16;

export type Dwords = Pick<Command, "cdw10" | "cdw11" | "cdw12">;

/** Where a command's data lies, and who hears of its end. */
export interface Errand extends DataBuffer {
  /** The command goes on this request's queue, and is given up with it. */
  readonly request: BlockRequest;
  readonly kept?: KeptBytes | undefined;
  /** With a `BlockStatus`. */
  end(status: number): void;
}

class BlockCommand implements Request {
  constructor(
    readonly command: Command,
    readonly queueId: number,
    readonly data: Errand,
  ) {}

  get kept(): KeptBytes | undefined {
    return this.data.kept;
  }

  get abandoned(): boolean {
    return this.data.request.abandoned;
  }

  complete(status: number): void {
    const code = status & STATUS_MASK;
    if (code === Status.Success) this.data.end(BlockStatus.Ok);
    else this.data.end(code === Status.InvalidOpcode ? BlockStatus.Unsupported : BlockStatus.IoError);
  }
}

/** Gives a controller the NVMe commands of one disk. */
export class Commands {
  #nextId = 0;

  constructor(
    private readonly controller: Controller,
    private readonly nsid: number,
    private readonly writeCache: WriteCacheMode,
  ) {}

  submit(opcode: number, { cdw10, cdw11, cdw12: given }: Dwords, errand: Errand): void {
    const { abandoned, queueIndex } = errand.request;
    if (abandoned) return;
    const durable = this.writeCache.writeThrough && (opcode === IoOpcode.Write || opcode === IoOpcode.WriteZeroes);
    const cdw12 = durable ? given | FORCE_UNIT_ACCESS : given;
    const id = this.#nextId;
    this.#nextId = (id + 1) & 0xffff;
    const command = { opcode, flags: 0, id, nsid: this.nsid, cdw10, cdw11, cdw12, cdw13: 0, cdw14: 0, cdw15: 0 };
    this.controller.submit(new BlockCommand(command, 1 + (queueIndex % this.controller.ioQueueCount), errand));
  }
}
