import { addon } from "../../../addon/addon.js";
import { watchEvent } from "../../../addon/event.js";
import { UserError } from "../../../support/errors.js";
import { SerialQueue } from "../../../support/serial-queue.js";
import { hex } from "../../../support/text.js";
import { Irq, Region, VfioCommand } from "../../../transport/vfio-user/protocol.js";
import type { HostMemory } from "./memory.js";
import { RefusedError, type VfioUserClient } from "./vfio-user-client.js";

/** Offsets in configuration space. */
export const PciRegister = { Vendor: 0x00, Command: 0x04, Class: 0x08, Subsystem: 0x2c, Capabilities: 0x34 } as const;
export const PciCapability = { PowerManagement: 0x01, Express: 0x10, Msix: 0x11 } as const;

const MEMORY_AND_MASTER = 0x6;
const MSIX_CONTROL = 2;
const MSIX_ENABLE = 0x8000;
/** Mass storage, non-volatile memory. */
const NVM_CLASS = 0x0108;
/** As many as fit after the header, so that a list that loops ends. */
const MAX_CAPABILITIES = 48;
/** For the admin queue and two I/O queues. */
const VECTORS_WANTED = 3;

/** A PCI function behind a vfio-user server: its configuration space, BAR0 and MSI-X vectors. */
export class PciDevice {
  /** How often each vector has been signalled. Empty if the function has no MSI-X. */
  readonly interrupts: number[] = [];
  resettable = false;
  /** A server that reaches our memory by messages may take the next one that it gets for its reply. */
  readonly #accesses = new SerialQueue();
  readonly #unwatch: (() => void)[] = [];
  #routable = 0;

  constructor(
    readonly client: VfioUserClient,
    private readonly interrupted: (vector: number) => void,
  ) {}

  /** Checks what the device is, and shares the memory with it. */
  async attach(memory: HostMemory): Promise<void> {
    await this.client.negotiate();
    const { pci, resettable, irqs } = await this.client.describeDevice();
    if (!pci) throw new UserError("the vfio-user server's device is no PCI function");
    this.resettable = resettable;
    const pciClass = (await this.readConfig(PciRegister.Class)) >>> 16;
    if (pciClass !== NVM_CLASS || (await this.client.regionSize(Region.Bar0)) === 0) {
      throw new UserError(`the vfio-user server's device is no NVMe controller: its PCI class is ${hex(pciClass, 4)}h`);
    }
    await this.client.share(memory);
    this.#routable = irqs > Irq.Msix ? Math.min(VECTORS_WANTED, await this.client.interruptCount(Irq.Msix)) : 0;
  }

  /** Turns on what a reset of the function turns off: memory access, bus mastering and MSI-X. */
  async configure(): Promise<void> {
    await this.writeConfig(PciRegister.Command, MEMORY_AND_MASTER, 2);
    this.#stopWatching();
    const msix = await this.findCapability(PciCapability.Msix);
    if (msix === undefined) return;
    try {
      const control = await this.readConfig(msix + MSIX_CONTROL, 2);
      await this.writeConfig(msix + MSIX_CONTROL, (control & 0x7ff) | MSIX_ENABLE, 2);
      for (let vector = 0; vector < this.#routable; vector++) await this.#route(vector);
    } catch (error) {
      // Completions are polled for as well.
      if (!(error instanceof RefusedError)) throw error;
    }
  }

  /** Its offset in configuration space. */
  async findCapability(id: number): Promise<number | undefined> {
    let offset = (await this.readConfig(PciRegister.Capabilities, 1)) & ~3;
    for (let seen = 0; offset !== 0 && seen < MAX_CAPABILITIES; seen++) {
      const link = await this.readConfig(offset, 2);
      if ((link & 0xff) === id) return offset;
      offset = (link >>> 8) & ~3;
    }
    return undefined;
  }

  readConfig(offset: number, size = 4): Promise<number> {
    return this.#accesses.run(() => this.client.read(Region.Config, offset, size));
  }

  async writeConfig(offset: number, value: number, size = 4): Promise<void> {
    await this.#accesses.run(() => this.client.write(Region.Config, offset, value, size));
  }

  read(register: number): Promise<number> {
    return this.#accesses.run(() => this.client.read(Region.Bar0, register));
  }

  async write(register: number, value: number): Promise<void> {
    await this.#accesses.run(() => this.client.write(Region.Bar0, register, value));
  }

  /** A conventional reset, which a TPer takes for a Hardware reset. */
  async reset(): Promise<void> {
    await this.#accesses.run(() => this.client.call(VfioCommand.Reset));
  }

  close(): void {
    this.client.channel.close();
    this.#stopWatching();
  }

  async #route(vector: number): Promise<void> {
    this.client.throwIfClosed();
    const eventfd = addon().createEvent();
    this.#unwatch.push(
      watchEvent(eventfd, () => {
        this.interrupts[vector] = (this.interrupts[vector] ?? 0) + 1;
        this.interrupted(vector);
      }),
    );
    await this.#accesses.run(() => this.client.routeInterrupt(Irq.Msix, vector, eventfd));
    this.interrupts[vector] ??= 0;
  }

  #stopWatching(): void {
    for (const unwatch of this.#unwatch.splice(0)) unwatch();
    this.interrupts.length = 0;
  }
}
