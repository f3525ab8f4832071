import type { SharedPages } from "./shared-pages.js";

/** The two pages of Doorbell Buffer Config. */
export interface ShadowBuffers {
  readonly doorbells: SharedPages;
  readonly eventIndexes: SharedPages;
}

/**
 * A queue's tail or head as the host reports it, by register or by shadow doorbell. The shadow rules from the first time
 * that the host changes it: Linux keeps none for the admin queue, and a register write may be older than the shadow.
 */
export class Doorbell {
  value = 0;
  readonly #index: number;
  readonly #accepts: (value: number) => boolean;
  #buffers: ShadowBuffers | undefined;
  #lastShadow: number | undefined;
  #shadowRules = false;
  /** The doorbell registers, where the host has them mapped. */
  #registers: Uint32Array | undefined;
  #lastRegister = 0;

  /** `index` counts doorbells from the admin queue's tail. `accepts` judges each new value. */
  constructor(index: number, accepts: (value: number) => boolean) {
    this.#index = index;
    this.#accepts = accepts;
  }

  useShadow(buffers: ShadowBuffers): void {
    this.#buffers = buffers;
    this.#lastShadow = this.#readShadow();
    this.#shadowRules = false;
    this.arm();
  }

  /** Clears what an earlier queue of the same ID left there. */
  useRegisters(registers: Uint32Array): void {
    this.#registers = registers;
    this.#setRegister(this.value);
  }

  /** A write that came as a message. */
  write(value: number): void {
    this.#setRegister(value);
    this.#refreshShadow();
    if (!this.#shadowRules) this.#take(value);
  }

  /** Looks at the mapped register and the shadow doorbell, and says whether either had changed. */
  refresh(): boolean {
    const register = this.#registers ? Atomics.load(this.#registers, this.#index) : this.#lastRegister;
    const shadowChanged = this.#refreshShadow();
    if (register === this.#lastRegister) return shadowChanged;
    this.#lastRegister = register;
    if (!this.#shadowRules) this.#take(register & 0xffff);
    return true;
  }

  /**
   * Asks the host to write the register at its next update. False if an update came first, so that no write may follow.
   * The two atomic accesses are ordered as the host's own two are, so one side always sees the other's.
   */
  arm(): boolean {
    const page = this.#buffers?.eventIndexes.at(0);
    if (page) Atomics.store(page.dwords, this.#index, this.value);
    return !this.refresh();
  }

  #setRegister(value: number): void {
    this.#lastRegister = value;
    if (this.#registers) Atomics.store(this.#registers, this.#index, value);
  }

  #refreshShadow(): boolean {
    const shadow = this.#readShadow();
    if (shadow === undefined || shadow === this.#lastShadow) return false;
    this.#lastShadow = shadow;
    this.#shadowRules = true;
    this.#take(shadow);
    return true;
  }

  #readShadow(): number | undefined {
    const page = this.#buffers?.doorbells.at(0);
    return page && Atomics.load(page.dwords, this.#index);
  }

  #take(value: number): void {
    if (this.#accepts(value)) this.value = value;
  }
}
