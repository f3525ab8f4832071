import { addon, type XtsKey } from "../addon/addon.js";
import type { Stretch } from "../files/folder.js";
import type { Extent, LockView } from "../siis/lock-view.js";
import type { Secret } from "../support/secret.js";
import { UnderWay } from "../support/under-way.js";
import type { Backing } from "./backing.js";
import { Claims } from "./claims.js";
import { type DataBuffer, fillPieces } from "./data-buffer.js";
import { type Media, MediaError, type Pending } from "./media.js";
import type { Scratch } from "./scratch.js";
import { Transfer } from "./transfer.js";

/** A key's schedule lives as long as the key. */
const schedules = new WeakMap<Secret, XtsKey>();

function cipherOf({ key, owner }: Extent, allowed: boolean): XtsKey {
  if (!key || !allowed) throw new Error(`the data path was asked for blocks that ${owner} locks`);
  let cipher = schedules.get(key);
  if (!cipher) {
    cipher = new (addon().XtsKey)(key.reveal());
    schedules.set(key, cipher);
  }
  return cipher;
}

/** The data path. Each chunk moves at once if the backing file allows it, and otherwise waits without holding others up. */
export class EncryptedMedia implements Media {
  readonly #backing: Backing;
  readonly #blockSize: number;
  readonly #scratch: Scratch;
  readonly #claims = new Claims();
  readonly #underWay = new UnderWay();
  #closed = false;

  constructor(backing: Backing, blockSize: number, scratch: Scratch) {
    this.#backing = backing;
    this.#blockSize = blockSize;
    this.#scratch = scratch;
  }

  read(view: LockView, lba: number, blocks: number, data: DataBuffer): Pending {
    this.#checkOpen("read");
    const transfer = new Transfer(view, lba, blocks, this.#blockSize, data, "to-host");
    while (transfer.size > 0 && this.#readNow(transfer)) transfer.next();
    return transfer.size === 0 ? undefined : this.#finish(transfer, (buffer) => this.#readLater(transfer, buffer));
  }

  write(view: LockView, lba: number, blocks: number, data: DataBuffer): Pending {
    this.#checkOpen("write");
    const transfer = new Transfer(view, lba, blocks, this.#blockSize, data, "to-drive");
    const writeChunk = (buffer: Uint8Array): Pending => this.#write(transfer, buffer);
    const buffer = this.#scratch.tryTake();
    return buffer ? this.#carryOn(transfer, writeChunk, buffer) : this.#finish(transfer, writeChunk);
  }

  deallocate(lba: number, blocks: number): Pending {
    this.#checkOpen("write");
    const start = lba * this.#blockSize;
    const end = start + blocks * this.#blockSize;
    // The buffer is not used, but holding one bounds the number of claims.
    const punch = (buffer: Uint8Array): Promise<void> =>
      this.#claims
        .run(start, end, true, () => this.#backing.punch(start, end))
        .finally(() => this.#scratch.give(buffer));
    return this.#underWay.track(this.#scratch.take().then(punch));
  }

  flush(): Pending {
    this.#checkOpen("write");
    return this.#backing.sync();
  }

  flushBlocks(ranges: readonly { lba: number; blocks: number }[]): Pending {
    this.#checkOpen("write");
    const size = this.#blockSize;
    return this.#backing.sync(ranges.map(({ lba, blocks }) => ({ start: lba * size, end: (lba + blocks) * size })));
  }

  async written(): Promise<Stretch[]> {
    this.#checkOpen("read");
    const joined: Stretch[] = [];
    for (const stretch of await this.#backing.written()) {
      const start = stretch.start - (stretch.start % this.#blockSize);
      const earlier = start <= (joined.at(-1)?.end ?? -1) ? joined.pop() : undefined;
      const end = Math.ceil(stretch.end / this.#blockSize) * this.#blockSize;
      joined.push({ start: earlier?.start ?? start, end: Math.max(earlier?.end ?? 0, end) });
    }
    return joined;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#underWay.settled();
    await this.#backing.close();
  }

  #readNow(transfer: Transfer): boolean {
    const { extent, position, size } = transfer;
    if (extent.read === "shadow") return false;
    if (extent.read === "zeros") {
      for (const piece of transfer.pieces()) piece.fill(0);
      return true;
    }
    if (!this.#claims.isFree(position, position + size, false)) return false;
    if (this.#backing.tryLend?.(position, size, (lent) => this.#decrypt(transfer, lent))) return true;
    const ciphertext = this.#scratch.immediate.subarray(0, size);
    if (!this.#backing.tryRead(ciphertext, position)) return false;
    this.#decrypt(transfer, ciphertext);
    return true;
  }

  async #readLater(transfer: Transfer, buffer: Uint8Array): Promise<void> {
    const { extent, position, size } = transfer;
    if (extent.read === "shadow") {
      const shadow = await transfer.view.readShadow(position, size);
      transfer.forgetPieces();
      fillPieces(transfer.pieces(), shadow);
    } else if (!this.#readNow(transfer)) {
      const ciphertext = buffer.subarray(0, size);
      await this.#claims.run(position, position + size, false, () => this.#backing.read(ciphertext, position));
      transfer.forgetPieces();
      this.#decrypt(transfer, ciphertext);
    }
  }

  #decrypt(transfer: Transfer, ciphertext: Uint8Array): void {
    const { extent, lba } = transfer;
    cipherOf(extent, extent.read === "media").decrypt(ciphertext, lba, this.#blockSize, ...transfer.pieces());
  }

  #write(transfer: Transfer, buffer: Uint8Array): Pending {
    const { extent, lba, position, size } = transfer;
    const ciphertext = buffer.subarray(0, size);
    cipherOf(extent, extent.writable).encrypt(ciphertext, lba, this.#blockSize, ...transfer.pieces());
    const end = position + size;
    if (this.#claims.isFree(position, end, true) && this.#backing.tryWrite(ciphertext, position, transfer))
      return undefined;
    return this.#claims.run(position, end, true, () => this.#backing.write(ciphertext, position, transfer));
  }

  /** Moves chunks through a buffer already in hand until one has to wait. */
  #carryOn(transfer: Transfer, move: (buffer: Uint8Array) => Pending, buffer: Uint8Array): Pending {
    let pending: Pending;
    try {
      while (transfer.size > 0 && !pending) {
        pending = move(buffer);
        if (!pending) transfer.next();
      }
    } finally {
      if (!pending) this.#scratch.give(buffer);
    }
    return pending && this.#underWay.track(this.#moveRest(transfer, move, buffer, pending));
  }

  #finish(transfer: Transfer, move: (buffer: Uint8Array) => Pending): Promise<void> {
    return this.#underWay.track(
      this.#scratch.take().then((buffer) => this.#moveRest(transfer, move, buffer, undefined)),
    );
  }

  /** `begun` is the present chunk, if it is on its way already. */
  async #moveRest(
    transfer: Transfer,
    move: (buffer: Uint8Array) => Pending,
    buffer: Uint8Array,
    begun: Pending,
  ): Promise<void> {
    try {
      for (let pending = begun; transfer.size > 0; pending = undefined) {
        transfer.forgetPieces();
        await (pending ?? move(buffer));
        transfer.next();
      }
    } finally {
      this.#scratch.give(buffer);
    }
  }

  #checkOpen(kind: "read" | "write"): void {
    if (this.#closed) throw new MediaError(kind, "the namespace's media is closed");
  }
}
