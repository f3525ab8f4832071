import { Feature } from "./virtio.js";

const Kept = { Nothing: 0, WriteBack: 1, WriteThrough: 2 } as const;

/**
 * Whether each write must be durable when it ends (Virtio 1.2, 5.2.6.2). A front-end passes the driver's choice on only
 * when it is made, so the choice has to outlive a restart and a migration here. Where it may have been lost, writes are
 * durable until a flush shows that the driver counts on a cache.
 */
export class WriteCacheMode {
  writeThrough = true;
  #features = 0n;
  /** Undefined until it is chosen. */
  #writeback: boolean | undefined;
  #mayBeLost = false;
  #cell: Uint8Array | undefined;

  /** The configuration's `writeback` field (5.2.5.2). */
  get writeback(): boolean {
    const cannotFlush = (this.#features & (Feature.WriteCacheSwitch | Feature.Flush)) === Feature.WriteCacheSwitch;
    return this.#writeback !== false && !cannotFlush;
  }

  setFeatures(features: bigint): void {
    this.#features = features;
    this.#update();
  }

  choose(writeback: boolean): void {
    this.#writeback = writeback;
    this.#update();
  }

  /** The driver was running before this connection was made. */
  driverIsOlder(): void {
    this.#mayBeLost = true;
    this.#update();
  }

  flushed(): void {
    if (this.#inDoubt) this.choose(true);
  }

  inherit(other: WriteCacheMode): void {
    if (this.#writeback === undefined && !other.#inDoubt) this.choose(other.#writeback ?? true);
  }

  /** The first byte of `cell` outlives this process. */
  keepIn(cell: Uint8Array): void {
    if (cell[0] === Kept.WriteBack || cell[0] === Kept.WriteThrough) this.#writeback ??= cell[0] === Kept.WriteBack;
    this.#cell = cell;
    this.#update();
  }

  get #inDoubt(): boolean {
    return this.#mayBeLost && this.#writeback === undefined;
  }

  #update(): void {
    const switchedOff = this.#writeback === false || this.#inDoubt;
    const hasSwitch = (this.#features & Feature.WriteCacheSwitch) !== 0n;
    this.writeThrough = !(this.#features & Feature.Flush) || (hasSwitch && switchedOff);
    if (this.#cell) this.#cell[0] = this.#inDoubt ? Kept.Nothing : switchedOff ? Kept.WriteThrough : Kept.WriteBack;
  }
}
