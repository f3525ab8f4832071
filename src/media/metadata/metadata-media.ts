// The data path of a namespace with metadata. XTS takes no fewer than 16 bytes, so a block's metadata is padded, and is a
// data unit of its own under the block's key. The padding also shows whether that key is still the one that wrote it.
import type { LockView } from "../../siis/lock-view.js";
import type { Backing, BlockLayout } from "../backing.js";
import { cipherOf } from "../cipher.js";
import { type DataBuffer, fillPieces } from "../data-buffer.js";
import type { Media, Pending } from "../media.js";
import type { Scratch } from "../scratch.js";
import { StoredBlocks } from "../stored-blocks.js";
import { Transfer } from "../transfer.js";

const AES_BLOCK_SIZE = 16;
const PADDING = 0xff;
/** Added to the LBA, it gives a tweak that no block has. Part of the folder's format. */
const TWEAK_OFFSET = 2 ** 52;

/** The size of a block's metadata once it is padded, by 8 bytes at the least, and encrypted. */
export function sealedSizeOf(metadataSize: number): number {
  return Math.ceil((metadataSize + 8) / AES_BLOCK_SIZE) * AES_BLOCK_SIZE;
}

/** Its backing holds records: each block's ciphertext, and then its metadata's. */
export class MetadataMedia extends StoredBlocks implements Media {
  readonly #sealedSize: number;

  constructor(
    backing: Backing,
    blocks: BlockLayout,
    private readonly metadataSize: number,
    scratch: Scratch,
  ) {
    super(backing, blocks, scratch);
    this.#sealedSize = sealedSizeOf(metadataSize);
  }

  read(view: LockView, lba: number, blocks: number, data: DataBuffer, metadata?: Uint8Array): Pending {
    this.checkOpen("read");
    const transfer = new Transfer(view, lba, blocks, this.blockSize, data, "to-host");
    return this.#eachChunk(transfer, () => this.#readChunk(transfer, this.#shareOf(metadata, transfer.lba - lba)));
  }

  write(view: LockView, lba: number, blocks: number, data: DataBuffer, metadata?: Uint8Array): Pending {
    this.checkOpen("write");
    const transfer = new Transfer(view, lba, blocks, this.blockSize, data, "to-drive");
    const encrypted = (): Buffer => this.#encrypt(transfer, this.#shareOf(metadata, transfer.lba - lba));
    return this.#eachChunk(transfer, () => {
      const start = transfer.lba * this.stride;
      let records = encrypted();
      while (transfer.nextIfWithin(this.atomicSize)) records = Buffer.concat([records, encrypted()]);
      return this.claims.run(start, start + records.length, true, () => this.backing.write(records, start));
    });
  }

  #shareOf(metadata: Uint8Array | undefined, blocksDone: number): Uint8Array | undefined {
    return metadata?.subarray(blocksDone * this.metadataSize);
  }

  #eachChunk(transfer: Transfer, move: () => Promise<void>): Promise<void> {
    const run = async (): Promise<void> => {
      for (; transfer.size > 0; transfer.next()) {
        transfer.forgetPieces();
        await move();
      }
    };
    return this.underWay.track(run());
  }

  async #readChunk(transfer: Transfer, metadata: Uint8Array | undefined): Promise<void> {
    const { extent, lba, position, size } = transfer;
    if (extent.read === "shadow" || extent.read === "zeros") {
      const shown = extent.read === "shadow" ? await transfer.view.readShadow(position, size) : Buffer.alloc(size);
      return fillPieces(transfer.pieces(), shown);
    }
    const { blockSize, stride } = this;
    const count = size / blockSize;
    const records = Buffer.allocUnsafe(count * stride);
    const start = lba * stride;
    await this.claims.run(start, start + records.length, false, () => this.backing.read(records, start));
    const ciphertext = this.scratch.immediate.subarray(0, size);
    const sealed = Buffer.allocUnsafe(count * this.#sealedSize);
    for (let index = 0; index < count; index++) {
      records.copy(ciphertext, index * blockSize, index * stride, index * stride + blockSize);
      records.copy(sealed, index * this.#sealedSize, index * stride + blockSize, (index + 1) * stride);
    }
    const cipher = cipherOf(extent, extent.read === "media");
    cipher.decrypt(ciphertext, lba, blockSize, ...transfer.pieces());
    if (!metadata) return;
    const padded = Buffer.allocUnsafe(sealed.length);
    cipher.decrypt(sealed, TWEAK_OFFSET + lba, this.#sealedSize, padded);
    for (let index = 0; index < count; index++) {
      const padding = index * this.#sealedSize + this.metadataSize;
      if (!isPadding(padded, padding, (index + 1) * this.#sealedSize)) continue;
      padded.copy(metadata, index * this.metadataSize, index * this.#sealedSize, padding);
    }
  }

  /** The chunk's records. */
  #encrypt(transfer: Transfer, metadata: Uint8Array | undefined): Buffer {
    const { extent, lba, size } = transfer;
    const { blockSize, metadataSize, stride } = this;
    const count = size / blockSize;
    const cipher = cipherOf(extent, extent.writable);
    const ciphertext = this.scratch.immediate.subarray(0, size);
    cipher.encrypt(ciphertext, lba, blockSize, ...transfer.pieces());
    const sealed = Buffer.alloc(count * this.#sealedSize);
    if (metadata) {
      const padded = Buffer.alloc(sealed.length, PADDING);
      for (let index = 0; index < count; index++) {
        padded.set(metadata.subarray(index * metadataSize, (index + 1) * metadataSize), index * this.#sealedSize);
      }
      cipher.encrypt(sealed, TWEAK_OFFSET + lba, this.#sealedSize, padded);
    }
    const records = Buffer.allocUnsafe(count * stride);
    for (let index = 0; index < count; index++) {
      records.set(ciphertext.subarray(index * blockSize, (index + 1) * blockSize), index * stride);
      sealed.copy(records, index * stride + blockSize, index * this.#sealedSize, (index + 1) * this.#sealedSize);
    }
    return records;
  }
}

function isPadding(bytes: Uint8Array, start: number, end: number): boolean {
  for (let index = start; index < end; index++) if (bytes[index] !== PADDING) return false;
  return true;
}
