import type { DataBuffer, Direction } from "../../media/data-buffer.js";
import { NvmeError } from "../../nvme/error.js";
import type { Controller, DoorSide, Request } from "../../nvme/ports.js";
import { type Command, toCommand } from "../../nvme/spec/command.js";
import type { Initiator, NvmeCommand, NvmeCompletion } from "../../nvme/spec/initiator.js";
import { STATUS_MASK, Status } from "../../nvme/spec/status.js";
import { UserError } from "../../support/errors.js";
import { BufferData, metadataBufferOf } from "./buffer-data.js";

const ADMIN_QUEUE = 0;
const IO_QUEUE = 1;

class LocalRequest implements Request, DataBuffer {
  readonly data: DataBuffer = this;
  readonly metadata: DataBuffer | undefined;
  abandoned = false;
  readonly #buffers: BufferData;
  readonly #received: Pick<NvmeCompletion, "data" | "metadata">;

  constructor(
    readonly command: Command,
    readonly queueId: number,
    given: NvmeCommand,
    private readonly finish: (completion: NvmeCompletion) => void,
  ) {
    const data = Buffer.alloc(given.receive ?? 0);
    this.#received = given.receiveMetadata ? { data, metadata: Buffer.alloc(given.receiveMetadata) } : { data };
    this.#buffers = new BufferData(given.data ?? new Uint8Array(), data);
    this.metadata = metadataBufferOf(given, this.#received.metadata);
  }

  map(length: number, direction: Direction): readonly Uint8Array[] {
    if (this.abandoned) throw new NvmeError("AbortedQueueDeletion", "the controller was reset");
    return this.#buffers.map(length, direction);
  }

  complete(status: number, result: number): void {
    if (!this.abandoned) this.finish({ status: status & STATUS_MASK, result, ...this.#received });
  }

  abandon(): void {
    this.complete(Status.AbortedQueueDeletion, 0);
    this.abandoned = true;
  }
}

/** The door for hosts in the drive's own process. */
export class LocalConnection implements Initiator {
  readonly #controller: Controller;
  readonly #outstanding = new Set<LocalRequest>();
  readonly #onClose: (() => void) | undefined;
  #nextId = 0;
  #closed = false;

  constructor(drive: DoorSide, onClose?: () => void) {
    this.#onClose = onClose;
    this.#controller = drive.openController({ door: "local", disable: () => this.#abandonAll() });
  }

  admin(command: NvmeCommand): Promise<NvmeCompletion> {
    return this.#submit(ADMIN_QUEUE, command);
  }

  io(command: NvmeCommand): Promise<NvmeCompletion> {
    return this.#submit(IO_QUEUE, command);
  }

  async resetController(): Promise<void> {
    this.#controller.reset();
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#abandonAll();
    this.#controller.close();
    this.#onClose?.();
  }

  #submit(queueId: number, given: NvmeCommand): Promise<NvmeCompletion> {
    return new Promise((resolve) => {
      if (this.#closed) throw new UserError("the connection to the drive is closed");
      const request = new LocalRequest(toCommand(given, this.#nextId++ & 0xffff), queueId, given, (completion) => {
        this.#outstanding.delete(request);
        resolve(completion);
      });
      this.#outstanding.add(request);
      this.#controller.submit(request);
    });
  }

  #abandonAll(): void {
    for (const request of this.#outstanding) request.abandon();
  }
}
