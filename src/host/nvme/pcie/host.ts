import { FeatureId } from "../../../nvme/spec/features.js";
import { AdminOpcode, opcodeName } from "../../../nvme/spec/opcodes.js";
import { Configuration, ControllerStatus, Register, STANDARD_ENTRY_SIZES } from "../../../nvme/spec/registers.js";
import { UserError } from "../../../support/errors.js";
import { bits, type Decoded, flag, layout, le } from "../../../support/layout.js";
import { MiB } from "../../../support/size.js";
import { hex } from "../../../support/text.js";
import { ProtocolError } from "../../errors.js";
import { NvmeStatusError } from "../error.js";
import { HostMemory } from "./memory.js";
import { PciDevice } from "./pci-device.js";
import { createCompletionQueue, createSubmissionQueue } from "./queue-commands.js";
import { type Completion, CompletionQueue, type QueuedCommand, type QueueOwner, SubmissionQueue } from "./queues.js";
import { VfioUserClient } from "./vfio-user-client.js";

/** A whole number of 2 MiB pages, which SPDK's target needs. Only the pages that are used take up memory. */
const MEMORY_SIZE = 64 * MiB;
const QUEUE_ENTRIES = 32;
const IO_QUEUES_WANTED = 2;
const READY_UNIT_MS = 500;
const MAX_POLL_INTERVAL_MS = 16;
const HEALTH_CHECK_MS = 1000;
/** What a read gives once a device has left the bus. */
const ABSENT = 0xffffffff;
const ALL_COMMAND_SETS = 0x60;
export const NORMAL_SHUTDOWN = 0x4000;
export const SHUTDOWN_STATUS = 0xc;

/** CAP, with the fields that a host of any controller must heed. */
const capabilities = layout(8, {
  maxQueueEntries0Based: le(0, 2),
  contiguousQueuesRequired: flag(2, 0),
  timeout: le(3, 1),
  doorbellStride: bits(le(4, 1), 0, 4),
  subsystemReset: flag(4, 4),
  nvmCommandSet: flag(4, 5),
  ioCommandSets: flag(4, 11),
  minPageSize: bits(le(6, 1), 0, 4),
  maxPageSize: bits(le(6, 1), 4, 4),
});

/** An NVMe driver for one controller over vfio-user. It takes interrupts where there are any, and polls besides. */
export class PcieHost implements QueueOwner {
  readonly memory: HostMemory;
  readonly device: PciDevice;
  capabilities: Decoded<typeof capabilities> = capabilities.decode(Buffer.alloc(capabilities.size));
  /** How many I/O queues of each kind the controller granted. */
  granted = { submission: 0, completion: 0 };
  /** Counts resets, each of which takes back all memory and ends all waits. */
  epoch = 0;
  #admin: SubmissionQueue | undefined;
  #completionQueues: CompletionQueue[] = [];
  #doorbellFailure: unknown;
  #closed = false;
  readonly #sleepers = new Set<() => void>();

  constructor(
    socket: string,
    readonly timeoutMs: number,
  ) {
    this.memory = new HostMemory(MEMORY_SIZE);
    try {
      this.device = new PciDevice(new VfioUserClient(socket, this.memory, timeoutMs), () => this.#wake());
    } catch (error) {
      this.memory.close();
      throw error;
    }
    void this.device.client.closed.then(() => this.#wake());
  }

  get adminQueue(): SubmissionQueue {
    this.device.client.throwIfClosed();
    if (!this.#admin) throw new ProtocolError("the controller is disabled; reset it");
    return this.#admin;
  }

  /** Brings the controller from any state to ready, with no I/O queue yet. */
  async restart(): Promise<void> {
    await this.disable();
    await this.enable();
    const wanted = (IO_QUEUES_WANTED - 1) * 0x10001;
    const { result } = await this.require({
      opcode: AdminOpcode.SetFeatures,
      cdw10: FeatureId.NumberOfQueues,
      cdw11: wanted,
    });
    this.granted = { submission: (result & 0xffff) + 1, completion: (result >>> 16) + 1 };
  }

  /** Also sets the function up again, in case a reset has undone that. */
  async disable(): Promise<void> {
    this.forgetQueues();
    await this.device.configure();
    await this.#readCapabilities();
    const configuration = await this.device.read(Register.Configuration);
    await this.device.write(Register.Configuration, configuration & ~(Configuration.Enable | Configuration.Shutdown));
    await this.awaitStatus(ControllerStatus.Ready, 0, "stop");
    this.memory.releaseAll();
  }

  async enable(entries = QUEUE_ENTRIES): Promise<void> {
    const admin = new SubmissionQueue(this, 0, entries, this.completionQueue(0, entries));
    await this.device.write(Register.AdminQueueAttributes, (entries - 1) * 0x10001);
    await this.#writeAddress(Register.AdminSubmissionQueue, admin.address);
    await this.#writeAddress(Register.AdminCompletionQueue, admin.completionQueue.address);
    const { nvmCommandSet, ioCommandSets } = this.capabilities;
    const configuration = STANDARD_ENTRY_SIZES | (ioCommandSets && !nvmCommandSet ? ALL_COMMAND_SETS : 0);
    await this.device.write(Register.Configuration, configuration);
    await this.device.write(Register.Configuration, configuration | Configuration.Enable);
    await this.awaitStatus(ControllerStatus.Ready, ControllerStatus.Ready, "become ready");
    this.#admin = admin;
  }

  /** Tells the controller to save what it holds. Only `restart` makes it work again. */
  async shutDown(how = NORMAL_SHUTDOWN): Promise<void> {
    await this.device.write(Register.Configuration, (await this.device.read(Register.Configuration)) | how);
    this.forgetQueues();
    await this.awaitStatus(SHUTDOWN_STATUS, ControllerStatus.ShutdownComplete, "shut down", this.timeoutMs);
  }

  /** For when a reset has taken the queues away. */
  forgetQueues(): void {
    this.epoch++;
    this.#admin = undefined;
    this.#completionQueues = [];
    this.#doorbellFailure = undefined;
    this.#wake();
  }

  /** Waits for bits of CSTS, by default as long as CAP.TO says. */
  async awaitStatus(mask: number, wanted: number, verb: string, timeoutMs = this.#readyTimeoutMs()): Promise<void> {
    const deadline = performance.now() + timeoutMs;
    for (let polls = 0; ; await this.#sleep(polls++)) {
      const late = performance.now() > deadline;
      const status = await this.#readStatus();
      if ((status & mask) === wanted) return;
      if (wanted !== 0 && status & ControllerStatus.Fatal) throw fatalError();
      if (late)
        throw new ProtocolError(`the controller did not ${verb} in ${timeoutMs / 1000} s; CSTS is ${hex(status)}h`);
    }
  }

  /** Memory for a completion queue, which the host consumes from now on. The controller is not told of it. */
  completionQueue(id: number, entries: number): CompletionQueue {
    const queue = new CompletionQueue(this, id, entries);
    this.#completionQueues.push(queue);
    return queue;
  }

  /** Creates a pair of I/O queues, each as large as asked if the controller allows that. */
  async createQueues(id: number, entries = QUEUE_ENTRIES, completionEntries = entries): Promise<SubmissionQueue> {
    const fitting = (wanted: number): number => Math.min(wanted, this.capabilities.maxQueueEntries0Based + 1);
    const completions = this.completionQueue(id, fitting(completionEntries));
    await this.require(createCompletionQueue(completions, this.vectorFor(id)));
    const submissions = new SubmissionQueue(this, id, fitting(entries), completions);
    await this.require(createSubmissionQueue(submissions, id));
    return submissions;
  }

  vectorFor(queueId: number): number | undefined {
    const vectors = this.device.interrupts.length;
    return vectors === 0 ? undefined : queueId % vectors;
  }

  /** Resolves whatever the status. */
  async run(queue: SubmissionQueue, command: QueuedCommand, timeoutMs = this.timeoutMs): Promise<Completion> {
    const name = opcodeName(queue.id === 0 ? "admin" : "io", command.opcode);
    const { epoch } = this;
    const hasRoom = (): boolean => queue.outstanding < queue.entries - 1;
    while (!hasRoom()) await this.until(hasRoom, `make room for ${name}`);
    this.throwIfResetSince(epoch);
    return this.completionOf(queue.run(command), name, timeoutMs);
  }

  /** An admin command that must succeed. */
  async require(command: QueuedCommand): Promise<Completion> {
    const completion = await this.run(this.adminQueue, command);
    if (completion.status !== 0) throw new NvmeStatusError(opcodeName("admin", command.opcode), completion.status);
    return completion;
  }

  /** Waits for commands that were queued by hand. */
  async completionOf<T>(pending: Promise<T>, name: string, timeoutMs = this.timeoutMs): Promise<T> {
    let done = false;
    void pending.then(() => {
      done = true;
      this.#wake();
    });
    await this.until(() => done, `complete ${name}`, timeoutMs);
    return pending;
  }

  /** Consumes completions until `holds`. `verb` follows "the controller did not". */
  async until(holds: () => boolean, verb: string, timeoutMs = this.timeoutMs): Promise<void> {
    const { epoch } = this;
    const deadline = performance.now() + timeoutMs;
    let nextCheck = performance.now() + HEALTH_CHECK_MS;
    for (let polls = 0; ; await this.#sleep(polls++)) {
      const now = performance.now();
      this.throwIfResetSince(epoch);
      const reaped = this.#completionQueues.filter((queue) => !queue.stalled && queue.reap() > 0);
      // What a completion settles is seen only after a turn.
      if (reaped.length > 0) await Promise.resolve();
      if (holds()) return;
      if (this.#doorbellFailure) throw this.#doorbellFailure;
      if (now > deadline) throw new ProtocolError(`the controller did not ${verb} in ${timeoutMs / 1000} s`);
      if (now > nextCheck) {
        await this.#checkHealth();
        nextCheck = performance.now() + HEALTH_CHECK_MS;
      }
    }
  }

  throwIfResetSince(epoch: number): void {
    this.device.client.throwIfClosed();
    if (epoch !== this.epoch) throw new ProtocolError("the controller was reset while a command was under way");
  }

  doorbellRegister(doorbell: number): number {
    return Register.Doorbells + doorbell * (4 << this.capabilities.doorbellStride);
  }

  ring(doorbell: number, value: number): void {
    const { epoch } = this;
    this.device.write(this.doorbellRegister(doorbell), value).catch((error: unknown) => {
      if (epoch === this.epoch) this.#doorbellFailure = error;
    });
  }

  /** Drops the connection, and tells the controller nothing. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.device.close();
    this.memory.close();
  }

  async #readCapabilities(): Promise<void> {
    const bytes = Buffer.alloc(capabilities.size);
    bytes.writeUInt32LE(await this.device.read(Register.Capabilities), 0);
    bytes.writeUInt32LE(await this.device.read(Register.CapabilitiesHigh), 4);
    await this.#readStatus();
    this.capabilities = capabilities.decode(bytes);
    if (this.capabilities.minPageSize > 0) throw new UserError("the controller takes no pages of 4 KiB (CAP.MPSMIN)");
    if (this.capabilities.maxQueueEntries0Based === 0) throw new ProtocolError("the controller's CAP.MQES is 0");
  }

  async #readStatus(): Promise<number> {
    const status = await this.device.read(Register.Status);
    if (status === ABSENT) throw new ProtocolError("the controller has left the bus: its registers read as all ones");
    return status;
  }

  async #checkHealth(): Promise<void> {
    const status = await this.#readStatus();
    if (status & ControllerStatus.Fatal) throw fatalError();
    if (!(status & ControllerStatus.Ready))
      throw new ProtocolError("the controller is no longer ready; did it lose power?");
  }

  /** As Linux does, one unit more than CAP.TO. */
  #readyTimeoutMs(): number {
    return (this.capabilities.timeout + 1) * READY_UNIT_MS;
  }

  async #writeAddress(register: number, address: number): Promise<void> {
    await this.device.write(register, address % 2 ** 32);
    await this.device.write(register + 4, Math.floor(address / 2 ** 32));
  }

  /** Longer after each poll, but any news ends it. */
  #sleep(polls: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#sleepers.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, Math.min(polls, MAX_POLL_INTERVAL_MS));
      this.#sleepers.add(wake);
    });
  }

  #wake(): void {
    for (const wake of [...this.#sleepers]) wake();
  }
}

function fatalError(): ProtocolError {
  return new ProtocolError("the controller reports a fatal error (CSTS.CFS)");
}
