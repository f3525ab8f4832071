import { closeSync } from "node:fs";
import { addon } from "../../addon/addon.js";
import { watchEvent } from "../../addon/event.js";
import type { PciConfig } from "./pci-config.js";
import { Irq } from "./protocol.js";

/** Delivers interrupts through the client's eventfds. The client keeps the MSI-X table and applies its masks. */
export class Interrupts {
  readonly #config: PciConfig;
  readonly #level: () => boolean;
  /** By kind of interrupt, then by vector. */
  readonly #eventfds: ReadonlyMap<number, (number | undefined)[]>;
  /** MSI-X vectors that fired before the guest first unmasked them, which is when the client gives an eventfd. */
  readonly #pending = new Set<number>();
  #intxMasked = false;
  #stopWatchingUnmask: (() => void) | undefined;

  /** `level` says whether the function wants its interrupt pin asserted. */
  constructor(config: PciConfig, vectors: number, level: () => boolean) {
    this.#config = config;
    this.#level = level;
    this.#eventfds = new Map([
      [Irq.Intx, [undefined]],
      [Irq.Msix, Array.from({ length: vectors }, () => undefined)],
      [Irq.Error, [undefined]],
    ]);
  }

  count(kind: number): number {
    return this.#eventfds.get(kind)?.length ?? 0;
  }

  /** Takes the descriptor over. */
  assign(kind: number, vector: number, fd: number | undefined): void {
    const eventfds = this.#eventfds.get(kind) ?? [];
    const old = eventfds[vector];
    if (old !== undefined) closeSync(old);
    eventfds[vector] = fd;
    if (kind === Irq.Intx) this.updateIntx();
    if (kind === Irq.Msix && this.#pending.delete(vector)) this.raiseMsix(vector);
  }

  /** Under KVM, the guest's end of interrupt arrives as a signal on this descriptor, which is taken over. */
  assignUnmask(fd: number | undefined): void {
    this.#stopWatchingUnmask?.();
    this.#stopWatchingUnmask = undefined;
    if (fd !== undefined) this.#stopWatchingUnmask = watchEvent(fd, () => this.maskIntx(false));
  }

  /** Closes every descriptor of one kind. */
  release(kind: number): void {
    for (let vector = 0; vector < this.count(kind); vector++) this.assign(kind, vector, undefined);
    if (kind !== Irq.Intx) return;
    this.assignUnmask(undefined);
    this.#intxMasked = false;
  }

  /** False if the client has given no eventfd for it. */
  signal(kind: number, vector: number): boolean {
    const fd = this.#eventfds.get(kind)?.[vector];
    if (fd !== undefined) addon().signalEvent(fd);
    return fd !== undefined;
  }

  raiseMsix(vector: number): void {
    if (!this.signal(Irq.Msix, vector)) this.#pending.add(vector);
  }

  /** One dword of the Pending Bit Array. */
  pendingBits(dword: number): number {
    let bits = 0;
    for (const vector of this.#pending) if (vector >> 5 === dword) bits |= 1 << (vector & 31);
    return bits >>> 0;
  }

  clearPending(): void {
    this.#pending.clear();
  }

  maskIntx(masked: boolean): void {
    this.#intxMasked = masked;
    this.updateIntx();
  }

  /** An eventfd has no level, so the pin masks itself when it fires, and fires again if still asserted when unmasked. */
  updateIntx(): void {
    if (this.#intxMasked || !this.#config.intxEnabled || !this.#level()) return;
    this.#intxMasked = this.signal(Irq.Intx, 0);
  }

  close(): void {
    for (const kind of this.#eventfds.keys()) this.release(kind);
  }
}
