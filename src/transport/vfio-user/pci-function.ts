import { NvmeError } from "../../nvme/error.js";
import type { Controller, DoorSide, Request } from "../../nvme/ports.js";
import { PAGE_SIZE, Register } from "../../nvme/spec/registers.js";
import type { GuestMemory } from "../memory/guest-memory.js";
import { DoorbellPage } from "./doorbell-page.js";
import { Interrupts } from "./interrupts.js";
import { MSIX_PENDING, MSIX_TABLE, PciConfig } from "./pci-config.js";
import { QueueEngine } from "./queue-engine.js";

const ADMIN_QUEUE_ENTRIES_MASK = 0xfff;

/** AQA, ASQ and ACQ by dword, with the bits that are not reserved. They outlive a reset through CC, and no other. */
const ADMIN_QUEUE_REGISTERS: ReadonlyMap<number, number> = new Map([
  [Register.AdminQueueAttributes, ADMIN_QUEUE_ENTRIES_MASK * 0x10001],
  [Register.AdminSubmissionQueue, -PAGE_SIZE],
  [Register.AdminSubmissionQueue + 4, -1],
  [Register.AdminCompletionQueue, -PAGE_SIZE],
  [Register.AdminCompletionQueue + 4, -1],
]);

/** The signs that the client's memory is not really shared. */
interface MemoryDoubts {
  /** The admin queues lie in memory that we were not given. */
  unreachable(reason: string): void;
  /** The first command is all zeros, as it is when the guest writes to a private copy of what we were given. */
  blank(): void;
}

/** The drive as a PCIe function: configuration space, BAR0, interrupts and resets, in front of one controller. */
export class PciFunction {
  readonly interrupts: Interrupts;
  /** Whether BAR0 has been given an address, or used, since the last conventional reset. */
  wasSetUp = false;
  readonly #drive: DoorSide;
  readonly #config: PciConfig;
  readonly #queues: QueueEngine;
  readonly #controller: Controller;
  readonly #doubts: MemoryDoubts;
  readonly #adminQueueRegisters = new Map<number, number>();
  /** INTMS. */
  #interruptMask = 0;
  #sawCommand = false;
  #writingConfiguration = false;
  /** From D3hot until BAR0 is next used. The power state itself cannot tell, since QEMU sets D0 before every reset. */
  #asleep = false;
  #doorbellPage: DoorbellPage | undefined;

  constructor(drive: DoorSide, memory: GuestMemory, doubts: MemoryDoubts) {
    const vectors = drive.profile.nvme.ioQueues + 1;
    this.#drive = drive;
    this.#doubts = doubts;
    this.#config = new PciConfig(drive.profile, vectors);
    this.interrupts = new Interrupts(this.#config, vectors, () => this.#wantsIntx());
    this.#queues = new QueueEngine(memory, vectors, {
      submit: (request) => this.#submit(request),
      reportDoorbellError: (kind) => this.#controller.reportDoorbellError(kind),
      interrupt: (vector) =>
        this.#config.msixEnabled ? this.interrupts.raiseMsix(vector) : this.interrupts.updateIntx(),
    });
    const config = this.#config;
    this.#controller = drive.openController({
      door: "vfio-user",
      queues: this.#queues,
      memory: {
        get mastering() {
          return config.mastersBus;
        },
        read: (address, length) => memory.read(address, length),
        write: (address, bytes) => memory.write(address, bytes),
      },
      enable: () => this.#enable(),
      disable: () => this.#disable(),
      removed: () => this.#reset(),
      shutDown: () => {
        this.#queues.clear();
        this.interrupts.updateIntx();
      },
    });
  }

  readConfig(offset: number, count: number): Buffer {
    // What a root port answers for a device that is gone. BAR0 does the same, since the removal turned decoding off.
    if (!this.#drive.present) return Buffer.alloc(count, 0xff);
    return this.#config.read(offset, count, this.#wantsIntx());
  }

  writeConfig(offset: number, data: Buffer): void {
    if (!this.#drive.present) return;
    const wasInD3 = this.#config.inD3;
    if (this.#config.write(offset, data)) this.#reset();
    this.wasSetUp ||= this.#config.hasAddress;
    if (this.#config.inD3 && !wasInD3) this.#enterD3();
    const wasMastering = this.#queues.mastering;
    this.#queues.mastering = this.#config.mastersBus;
    if (this.#queues.mastering && !wasMastering) this.#queues.repeatInterrupts();
    this.interrupts.updateIntx();
    this.resume();
  }

  readBar(offset: number, count: number): Buffer {
    if (!this.#config.decodesMemory) return Buffer.alloc(count, 0xff);
    this.#asleep = false;
    this.wasSetUp = true;
    const skipped = offset % 4;
    const bytes = Buffer.alloc(4 * Math.ceil((skipped + count) / 4));
    for (let at = 0; at < bytes.length; at += 4) bytes.writeUInt32LE(this.#read(offset - skipped + at) >>> 0, at);
    return bytes.subarray(skipped, skipped + count);
  }

  /** Anything but whole dwords is ignored (NVMe 1.4, 3). */
  writeBar(offset: number, data: Buffer): void {
    if (!this.#config.decodesMemory || offset % 4 !== 0 || data.length % 4 !== 0) return;
    this.#asleep = false;
    this.wasSetUp = true;
    for (let at = 0; at < data.length; at += 4) this.#write(offset + at, data.readUInt32LE(at));
    this.interrupts.updateIntx();
  }

  /** The descriptor of BAR0's doorbell page, which is watched from now on. It stays ours. */
  mapDoorbells(): number {
    if (!this.#doorbellPage) {
      this.#doorbellPage = new DoorbellPage();
      this.#queues.usePage(this.#doorbellPage);
    }
    return this.#doorbellPage.fd;
  }

  decodeWhileMastering(): void {
    this.#config.decodeWhileMastering();
  }

  /** Goes on with what had to wait for the guest's memory. */
  resume(): void {
    this.#queues.wake();
  }

  /** The reset of a guest that starts, reboots or wakes. */
  conventionalReset(): void {
    const asleep = this.#asleep;
    this.wasSetUp = false;
    this.#asleep = false;
    this.#reset();
    this.#drive.deviceReset(asleep);
  }

  close(): void {
    this.#disable();
    this.#controller.close();
    this.interrupts.close();
    this.#doorbellPage?.close();
  }

  /** A function level reset, and the function's part in a conventional one. The eventfds are the client's and stay. */
  #reset(): void {
    this.#controller.reset();
    this.#config.reset();
    this.#queues.mastering = false;
  }

  #enterD3(): void {
    this.#asleep = true;
    if (this.#drive.enteredD3()) this.#controller.reset();
  }

  #read(offset: number): number {
    if (offset >= MSIX_PENDING) return this.interrupts.pendingBits((offset - MSIX_PENDING) / 4);
    if (offset >= Register.Doorbells) return 0;
    if (offset === Register.InterruptMaskSet || offset === Register.InterruptMaskClear) return this.#interruptMask;
    return this.#adminQueueRegisters.get(offset) ?? this.#controller.readRegister(offset);
  }

  #write(offset: number, value: number): void {
    if (offset >= MSIX_TABLE) return;
    const writable = ADMIN_QUEUE_REGISTERS.get(offset);
    if (offset >= Register.Doorbells) this.#queues.ring((offset - Register.Doorbells) / 4, value);
    else if (offset === Register.InterruptMaskSet) this.#interruptMask |= value;
    else if (offset === Register.InterruptMaskClear) this.#interruptMask &= ~value;
    else if (writable !== undefined) this.#adminQueueRegisters.set(offset, (value & writable) >>> 0);
    else this.#writeController(offset, value);
  }

  #writeController(offset: number, value: number): void {
    this.#writingConfiguration = offset === Register.Configuration;
    this.#controller.writeRegister(offset, value);
    this.#writingConfiguration = false;
  }

  #enable(): boolean {
    const sizes = this.#read(Register.AdminQueueAttributes);
    const queue = (register: number, entries0Based: number): { id: number; entries: number; address: number } => ({
      id: 0,
      entries: entries0Based + 1,
      address: this.#read(register) + this.#read(register + 4) * 2 ** 32,
    });
    const submissions = queue(Register.AdminSubmissionQueue, sizes & ADMIN_QUEUE_ENTRIES_MASK);
    const completions = queue(Register.AdminCompletionQueue, sizes >>> 16);
    if (submissions.entries < 2 || completions.entries < 2) return false;
    try {
      this.#queues.createCompletionQueue({ ...completions, vector: 0 });
      this.#queues.createSubmissionQueue({ ...submissions, completionQueueId: 0 });
      return true;
    } catch (error) {
      if (!(error instanceof NvmeError)) throw error;
      this.#queues.clear();
      this.#doubts.unreachable(error.message);
      return false;
    }
  }

  #disable(): void {
    this.#queues.clear();
    if (!this.#writingConfiguration) this.#adminQueueRegisters.clear();
    this.#interruptMask = 0;
    this.interrupts.clearPending();
  }

  #submit(request: Request): void {
    if (!this.#sawCommand && Object.values(request.command).every((field) => field === 0)) this.#doubts.blank();
    this.#sawCommand = true;
    this.#controller.submit(request);
  }

  #wantsIntx(): boolean {
    return !this.#config.msixEnabled && this.#queues.hasUnconsumed(this.#interruptMask);
  }
}
