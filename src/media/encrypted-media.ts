import type { LockView } from "../siis/lock-view.js";
import { cipherOf } from "./cipher.js";
import { type DataBuffer, fillPieces } from "./data-buffer.js";
import type { Media, Pending } from "./media.js";
import { StoredBlocks } from "./stored-blocks.js";
import { Transfer } from "./transfer.js";

/** The data path. Each chunk moves at once if the backing file allows it, and otherwise waits without holding others up. */
export class EncryptedMedia extends StoredBlocks implements Media {
  read(view: LockView, lba: number, blocks: number, data: DataBuffer): Pending {
    this.checkOpen("read");
    const transfer = new Transfer(view, lba, blocks, this.blockSize, data, "to-host");
    while (transfer.size > 0 && this.#readNow(transfer)) transfer.next();
    return transfer.size === 0 ? undefined : this.#finish(transfer, (buffer) => this.#readLater(transfer, buffer));
  }

  write(view: LockView, lba: number, blocks: number, data: DataBuffer): Pending {
    this.checkOpen("write");
    const transfer = new Transfer(view, lba, blocks, this.blockSize, data, "to-drive");
    const writeChunk = (buffer: Uint8Array): Pending => this.#write(transfer, buffer);
    const buffer = this.scratch.tryTake();
    return buffer ? this.#carryOn(transfer, writeChunk, buffer) : this.#finish(transfer, writeChunk);
  }

  #readNow(transfer: Transfer): boolean {
    const { extent, position, size } = transfer;
    if (extent.read === "shadow") return false;
    if (extent.read === "zeros") {
      for (const piece of transfer.pieces()) piece.fill(0);
      return true;
    }
    if (!this.claims.isFree(position, position + size, false)) return false;
    if (this.backing.tryLend?.(position, size, (lent) => this.#decrypt(transfer, lent))) return true;
    const ciphertext = this.scratch.immediate.subarray(0, size);
    if (!this.backing.tryRead(ciphertext, position)) return false;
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
      await this.claims.run(position, position + size, false, () => this.backing.read(ciphertext, position));
      transfer.forgetPieces();
      this.#decrypt(transfer, ciphertext);
    }
  }

  #decrypt(transfer: Transfer, ciphertext: Uint8Array): void {
    const { extent, lba } = transfer;
    cipherOf(extent, extent.read === "media").decrypt(ciphertext, lba, this.blockSize, ...transfer.pieces());
  }

  #write(transfer: Transfer, buffer: Uint8Array): Pending {
    const { position } = transfer;
    let ciphertext = this.#encrypt(transfer, buffer);
    while (transfer.nextIfWithin(this.atomicSize)) {
      const added = this.#encrypt(transfer, buffer.subarray(ciphertext.length));
      ciphertext = buffer.subarray(0, ciphertext.length + added.length);
    }
    const end = position + ciphertext.length;
    if (this.claims.isFree(position, end, true) && this.backing.tryWrite(ciphertext, position)) return undefined;
    return this.claims.run(position, end, true, () => this.backing.write(ciphertext, position));
  }

  #encrypt(transfer: Transfer, buffer: Uint8Array): Uint8Array {
    const { extent, lba, size } = transfer;
    const ciphertext = buffer.subarray(0, size);
    cipherOf(extent, extent.writable).encrypt(ciphertext, lba, this.blockSize, ...transfer.pieces());
    return ciphertext;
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
      if (!pending) this.scratch.give(buffer);
    }
    return pending && this.underWay.track(this.#moveRest(transfer, move, buffer, pending));
  }

  #finish(transfer: Transfer, move: (buffer: Uint8Array) => Pending): Promise<void> {
    return this.underWay.track(this.scratch.take().then((buffer) => this.#moveRest(transfer, move, buffer, undefined)));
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
      this.scratch.give(buffer);
    }
  }
}
