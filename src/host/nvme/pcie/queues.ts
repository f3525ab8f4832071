// The host's ends of NVMe's queues.
import { COMMAND_SIZE, encodeCommand, toCommand } from "../../../nvme/spec/command.js";
import { COMPLETION_SIZE } from "../../../nvme/spec/completion.js";
import type { NvmeCommand } from "../../../nvme/spec/initiator.js";
import { bits, type Decoded, flag, layout, le } from "../../../support/layout.js";
import { type HostMemory, MEMORY_BASE } from "./memory.js";

const METADATA_POINTER_OFFSET = 16;
const DATA_POINTER_OFFSET = 24;
const PHASE_DWORD = 3;
const PHASE_SHIFT = 16;
/** Some controllers keep FFFFh for errors that belong to no command. */
const COMMAND_IDS = 0xffff;

const completionEntry = layout(COMPLETION_SIZE, {
  result: le(0, 4),
  submissionHead: le(8, 2),
  queueId: le(10, 2),
  commandId: le(12, 2),
  phase: flag(14, 0),
  status: bits(le(14, 2), 1, 11),
});

export type Completion = Decoded<typeof completionEntry> & { readonly entry: Buffer };

export interface QueuedCommand extends Omit<NvmeCommand, "data" | "receive" | "metadata" | "receiveMetadata"> {
  /** FUSE in bits 1:0, PSDT in bits 7:6. */
  readonly flags?: number;
  /** The 16 bytes of PRPs or of an SGL descriptor. */
  readonly pointer?: Buffer;
  /** MPTR. */
  readonly metadataAddress?: number;
}

export interface QueueOwner {
  readonly memory: HostMemory;
  /** Doorbell 2n is the tail of submission queue n, and 2n + 1 the head of completion queue n. */
  ring(doorbell: number, value: number): void;
}

export class CompletionQueue {
  readonly address: number;
  head = 0;
  /** While it is set, the host consumes nothing. */
  stalled = false;
  /** Entries that answered no command. */
  strays = 0;
  #phase = 1;
  readonly #waiting = new Map<string, (completion: Completion) => void>();

  constructor(
    private readonly owner: QueueOwner,
    readonly id: number,
    readonly entries: number,
  ) {
    this.address = owner.memory.allocate(COMPLETION_SIZE * entries);
  }

  awaits(queueId: number, commandId: number): boolean {
    return this.#waiting.has(`${queueId}/${commandId}`);
  }

  expect(queueId: number, commandId: number, completed: (completion: Completion) => void): void {
    this.#waiting.set(`${queueId}/${commandId}`, completed);
  }

  /** Whether the entry so many places past the head has been posted. */
  isPosted(ahead = 0): boolean {
    const slot = this.head + ahead;
    const dword = (this.address - MEMORY_BASE + COMPLETION_SIZE * (slot % this.entries)) / 4 + PHASE_DWORD;
    const phase = (Atomics.load(this.owner.memory.words, dword) >>> PHASE_SHIFT) & 1;
    return phase === (slot < this.entries ? this.#phase : this.#phase ^ 1);
  }

  /** Consumes what has been posted, and counts it. One lap at most, since a device could go on posting for ever. */
  reap(): number {
    let count = 0;
    for (; count < this.entries && this.isPosted(); count++) {
      const entry = Buffer.from(this.owner.memory.bytes(this.address + COMPLETION_SIZE * this.head, COMPLETION_SIZE));
      const completion = { ...completionEntry.decode(entry), entry };
      const key = `${completion.queueId}/${completion.commandId}`;
      this.#waiting.get(key)?.(completion);
      if (!this.#waiting.delete(key)) this.strays++;
      this.head = (this.head + 1) % this.entries;
      if (this.head === 0) this.#phase ^= 1;
    }
    if (count > 0) this.owner.ring(2 * this.id + 1, this.head);
    return count;
  }
}

export class SubmissionQueue {
  readonly address: number;
  tail = 0;
  /** Commands that have not completed. While they are fewer than `entries` - 1, the queue has room. */
  outstanding = 0;
  #lastId = 0;

  constructor(
    private readonly owner: QueueOwner,
    readonly id: number,
    readonly entries: number,
    readonly completionQueue: CompletionQueue,
  ) {
    this.address = owner.memory.allocate(COMMAND_SIZE * entries);
  }

  /** Queues a command without ringing. The promise settles only when the completion is reaped. */
  push(command: QueuedCommand, id = this.#freeId()): Promise<Completion> {
    const entry = encodeCommand(toCommand(command, id, command.flags));
    entry.writeBigUInt64LE(BigInt(command.metadataAddress ?? 0), METADATA_POINTER_OFFSET);
    command.pointer?.copy(entry, DATA_POINTER_OFFSET);
    entry.copy(this.owner.memory.bytes(this.address + COMMAND_SIZE * this.tail, COMMAND_SIZE));
    this.tail = (this.tail + 1) % this.entries;
    this.outstanding++;
    return new Promise((resolve) =>
      this.completionQueue.expect(this.id, id, (completion) => {
        this.outstanding--;
        resolve(completion);
      }),
    );
  }

  ring(): void {
    this.owner.ring(2 * this.id, this.tail);
  }

  run(command: QueuedCommand): Promise<Completion> {
    const completion = this.push(command);
    this.ring();
    return completion;
  }

  #freeId(): number {
    do this.#lastId = (this.#lastId + 1) % COMMAND_IDS;
    while (this.completionQueue.awaits(this.id, this.#lastId));
    return this.#lastId;
  }
}
