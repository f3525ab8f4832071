import type { Initiator, NvmeCommand, NvmeCompletion } from "../../../nvme/spec/initiator.js";
import { AdminOpcode } from "../../../nvme/spec/opcodes.js";
import { PAGE_SIZE } from "../../../nvme/spec/registers.js";
import { UserError } from "../../../support/errors.js";
import { SerialQueue } from "../../../support/serial-queue.js";
import { ProtocolError } from "../../errors.js";
import { commandTimeoutMs, DEFAULT_COMMAND_TIMEOUT_MS, MAX_TIMER_MS } from "../timeouts.js";
import { PcieHost } from "./host.js";
import { pagesOf, prpListSize } from "./memory.js";
import { deleteCompletionQueue, deleteSubmissionQueue } from "./queue-commands.js";
import type { SubmissionQueue } from "./queues.js";

const IO_QUEUE = 1;

export interface VfioUserOptions {
  /** The path of the server's Unix socket. */
  readonly socket: string;
  /** How long to wait for any answer; a minute if left out. */
  readonly timeoutMs?: number | undefined;
}

/** Drives any NVMe controller that a vfio-user server offers, in place of QEMU. It needs no VM and no root. */
export function connectVfioUser(options: VfioUserOptions): Promise<Initiator> {
  return PcieInitiator.connect(options);
}

/** @internal */
export class PcieInitiator implements Initiator {
  /** Made for the first I/O command after each reset, so that until then its ID is free. */
  #io: { readonly epoch: number; readonly queue: Promise<SubmissionQueue> } | undefined;
  #closing: Promise<void> | undefined;
  /** A command that comes during a reset waits for its end. */
  readonly #resets = new SerialQueue();

  private constructor(readonly host: PcieHost) {}

  static async connect({ socket, timeoutMs = DEFAULT_COMMAND_TIMEOUT_MS }: VfioUserOptions): Promise<PcieInitiator> {
    if (!(timeoutMs > 0 && timeoutMs <= MAX_TIMER_MS)) {
      throw new UserError(`give a timeoutMs above 0, and of at most ${MAX_TIMER_MS}`);
    }
    const host = new PcieHost(socket, timeoutMs);
    try {
      await host.device.attach(host.memory).catch((error: unknown) => {
        if (!(error instanceof ProtocolError)) throw error;
        throw new ProtocolError(`${error.message}; is ${socket} a vfio-user server that no other client is using?`);
      });
      await host.restart();
    } catch (error) {
      host.close();
      throw error;
    }
    return new PcieInitiator(host);
  }

  admin(command: NvmeCommand): Promise<NvmeCompletion> {
    return this.#transfer(() => this.host.adminQueue, command);
  }

  io(command: NvmeCommand): Promise<NvmeCompletion> {
    return this.#transfer(() => this.#ioQueue(), command);
  }

  resetController(): Promise<void> {
    return this.#resets.run(() => this.host.restart());
  }

  /** Shuts the controller down if it still answers, so that it saves its cache. */
  close(): Promise<void> {
    this.#closing ??= this.#resets
      .run(() => this.#shutDown())
      .catch(() => undefined)
      .finally(() => this.host.close());
    return this.#closing;
  }

  async #shutDown(): Promise<void> {
    const { host } = this;
    if (this.#io?.epoch === host.epoch && host.adminQueue.outstanding === 0) {
      await host.require(deleteSubmissionQueue(IO_QUEUE));
      await host.require(deleteCompletionQueue(IO_QUEUE));
    }
    await host.shutDown();
  }

  #ioQueue(): Promise<SubmissionQueue> {
    const { epoch } = this.host;
    if (this.#io?.epoch !== epoch) this.#io = { epoch, queue: this.host.createQueues(IO_QUEUE) };
    return this.#io.queue;
  }

  async #transfer(
    find: () => SubmissionQueue | Promise<SubmissionQueue>,
    { data, receive = 0, metadata, receiveMetadata = 0, ...command }: NvmeCommand,
  ): Promise<NvmeCompletion> {
    const { host } = this;
    await this.#resets.run(async () => undefined);
    const { epoch, memory } = host;
    const queue = await find();
    // Memory is taken only with a place in the queue, so that any number of commands can wait.
    const hasRoom = (): boolean => queue.outstanding < queue.entries - 1;
    while (!hasRoom()) await host.until(hasRoom, "make room for a command");
    host.throwIfResetSince(epoch);

    const length = Math.max(data?.length ?? 0, receive);
    const pages = Math.ceil(length / PAGE_SIZE);
    const metadataOffset = pages * PAGE_SIZE + prpListSize(pages);
    const size = metadataOffset + Math.max(metadata?.length ?? 0, receiveMetadata);
    const address = memory.allocate(size);
    const metadataAddress = size > metadataOffset ? address + metadataOffset : 0;
    if (metadata?.length) memory.bytes(metadataAddress, metadata.length).set(metadata);
    if (data) memory.bytes(address, length).set(data);
    const pointer = memory.pointerTo(pagesOf(address, length), address + pages * PAGE_SIZE);
    const isEventRequest = queue.id === 0 && command.opcode === AdminOpcode.AsyncEventRequest;
    const timeoutMs = isEventRequest
      ? Infinity
      : commandTimeoutMs(queue.id === 0 ? "admin" : "io", command, host.timeoutMs);
    // After a failure the pages stay taken until a reset, since the controller may yet write to them.
    const { status, result } = await host.run(queue, { ...command, pointer, metadataAddress }, timeoutMs);
    host.throwIfResetSince(epoch);
    const received = Buffer.from(memory.bytes(address, receive));
    const more = receiveMetadata > 0 && { metadata: Buffer.from(memory.bytes(metadataAddress, receiveMetadata)) };
    memory.release(address, size);
    return { status, result, data: received, ...more };
  }
}
