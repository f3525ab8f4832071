import { type DataBuffer, fillPieces } from "../../media/data-buffer.js";
import type { Controller, DoorSide } from "../../nvme/ports.js";
import {
  blockDwords,
  DATASET_DEALLOCATE,
  datasetRange,
  FORCE_UNIT_ACCESS,
  MAX_DATASET_RANGES,
  WRITE_ZEROES_DEALLOCATE,
} from "../../nvme/spec/io.js";
import { IoOpcode } from "../../nvme/spec/opcodes.js";
import type { NamespaceFacts } from "../../siis/interface.js";
import { KiB } from "../../support/size.js";
import { BufferData } from "../local/buffer-data.js";
import { BlockCommand, type BlockRequest, ChainData } from "./block-request.js";
import { RingError } from "./chain.js";
import {
  BlockStatus,
  blockConfig,
  Feature,
  ID_SIZE,
  RANGE_UNMAP,
  REQUEST_HEADER_SIZE,
  RequestType,
  readQuad,
  SECTOR_SIZE,
  sectorRange,
} from "./virtio.js";

/** QEMU asks for one for each vCPU, and a ring's index has 8 bits. They share the controller's I/O queues. */
export const MAX_QUEUES = 256;
/** With the header and the status, a request fills a ring of QEMU's default size. */
const MAX_SEGMENTS = 126;
/** So a request of a driver that keeps to the limits is one command, and is carried out or refused whole. */
const MAX_SEGMENT_SIZE = 256 * KiB;
/** What one command can name, at any block size. */
const MAX_COMMAND_SECTORS = 2 ** 16;
const MAX_DISCARD_SECTORS = 2 ** 22;
const NO_DATA = new BufferData(new Uint8Array());
const NO_DWORDS = { cdw10: 0, cdw11: 0, cdw12: 0 };

const FEATURES = Object.values(Feature).reduce((all, feature) => all | feature) & ~Feature.ReadOnly;

export interface DiskEvents {
  /** The controller was reset, and has dropped its commands. */
  reset(): void;
  namespaceChanged(): void;
}

/** A namespace as a virtio block device (Virtio 1.2, 5.2). Requests become NVMe commands, so every check holds here too. */
export class Disk {
  /** A driver that does not know of flushes counts on every write being durable (5.2.6.2). */
  writeThrough = true;
  readonly #drive: DoorSide;
  readonly #nsid: number;
  readonly #controller: Controller;
  readonly #header = Buffer.alloc(REQUEST_HEADER_SIZE);
  #namespace: NamespaceFacts | undefined;
  #nextCommandId = 0;

  constructor(drive: DoorSide, nsid: number, events: DiskEvents) {
    this.#drive = drive;
    this.#nsid = nsid;
    this.#namespace = drive.activeNamespace(nsid);
    this.#controller = drive.openController({
      door: "vhost-user",
      disable: () => events.reset(),
      namespacesChanged: () => {
        this.#namespace = drive.activeNamespace(nsid);
        events.namespaceChanged();
      },
    });
  }

  get features(): bigint {
    return this.#namespace?.writeProtected ? FEATURES | Feature.ReadOnly : FEATURES;
  }

  /** A namespace that has gone shows as an empty disk. */
  config(): Buffer {
    const { blocks = 0, blockSize = SECTOR_SIZE } = this.#namespace ?? {};
    return blockConfig.encode({
      sectors: (blocks * blockSize) / SECTOR_SIZE,
      maxSegmentSize: MAX_SEGMENT_SIZE,
      maxSegments: MAX_SEGMENTS,
      blockSize,
      queues: MAX_QUEUES,
      maxDiscardSectors: MAX_DISCARD_SECTORS,
      maxDiscardRanges: MAX_DATASET_RANGES,
      discardAlignment: blockSize / SECTOR_SIZE,
      maxWriteZeroesSectors: MAX_COMMAND_SECTORS,
      maxWriteZeroesRanges: 1,
      writeZeroesMayUnmap: 1,
    });
  }

  /** Throws `RingError` if the request has nowhere to take a status. */
  start(request: BlockRequest): void {
    const { readable, writable } = request.chain;
    if (writable.length === 0) throw new RingError("a request has no room for its status");
    const status = readable.read(0, this.#header) ? this.#dispatch(request) : BlockStatus.IoError;
    if (status !== undefined) request.end(status);
  }

  close(): void {
    this.#controller.close();
  }

  /** This and what it calls return a status if the request ends without a command. */
  #dispatch(request: BlockRequest): number | undefined {
    switch (this.#header.readUInt32LE(0)) {
      case RequestType.Read:
        return this.#transfer(request, IoOpcode.Read, request.chain.writable.length - 1);
      case RequestType.Write:
        return this.#transfer(request, IoOpcode.Write, request.chain.readable.length - REQUEST_HEADER_SIZE);
      case RequestType.Flush:
        return this.#submit(request, IoOpcode.Flush, NO_DWORDS, NO_DATA);
      case RequestType.GetId:
        return this.#giveId(request);
      case RequestType.Discard:
        return this.#discard(request);
      case RequestType.WriteZeroes:
        return this.#writeZeroes(request);
      default:
        return BlockStatus.Unsupported;
    }
  }

  #transfer(request: BlockRequest, opcode: number, length: number): number | undefined {
    const range = this.#toBlocks(readQuad(this.#header, 8), length);
    if (!range) return BlockStatus.IoError;
    if (length === 0) return BlockStatus.Ok;
    if (opcode === IoOpcode.Read) request.written = length;
    return this.#transferFrom(request, opcode, range.lba, length / range.blocks, 0, length);
  }

  #transferFrom(
    request: BlockRequest,
    opcode: number,
    lba: number,
    blockSize: number,
    done: number,
    length: number,
  ): undefined {
    const size = Math.min(length - done, MAX_COMMAND_SECTORS * SECTOR_SIZE);
    const dwords = blockDwords(lba + done / blockSize, size / blockSize);
    const writing = opcode === IoOpcode.Write;
    if (writing && this.writeThrough) dwords.cdw12 |= FORCE_UNIT_ACCESS;
    const { readable, writable } = request.chain;
    const data = writing
      ? new ChainData(request, readable, REQUEST_HEADER_SIZE + done, size)
      : new ChainData(request, writable, done, size);
    const rest = (): void => this.#transferFrom(request, opcode, lba, blockSize, done + size, length);
    return this.#submit(request, opcode, dwords, data, done + size < length ? rest : undefined);
  }

  /** The serial number, marked for namespaces after the first so that each disk has a name of its own. */
  #giveId(request: BlockRequest): number {
    const { writable } = request.chain;
    const suffix = this.#nsid === 1 ? "" : `n${this.#nsid}`;
    const id = Buffer.alloc(Math.min(ID_SIZE, writable.length - 1));
    id.write(this.#drive.profile.identity.serial.slice(0, ID_SIZE - suffix.length) + suffix);
    const pieces = writable.pieces(0, id.length);
    if (!pieces) return BlockStatus.IoError;
    fillPieces(pieces, id);
    request.written = id.length;
    return BlockStatus.Ok;
  }

  #discard(request: BlockRequest): number | undefined {
    const ranges = this.#listedRanges(request, MAX_DATASET_RANGES, MAX_DISCARD_SECTORS, 0);
    if (typeof ranges === "number") return ranges;
    const list = new BufferData(Buffer.concat(ranges.map((range) => datasetRange.encode(range))));
    const dwords = { cdw10: ranges.length - 1, cdw11: DATASET_DEALLOCATE, cdw12: 0 };
    return this.#submit(request, IoOpcode.DatasetManagement, dwords, list);
  }

  #writeZeroes(request: BlockRequest): number | undefined {
    const ranges = this.#listedRanges(request, 1, MAX_COMMAND_SECTORS, RANGE_UNMAP);
    if (typeof ranges === "number") return ranges;
    const { lba, blocks, flags } = ranges[0] as ListedRange;
    if (blocks === 0) return BlockStatus.Ok;
    const dwords = blockDwords(lba, blocks);
    if (flags & RANGE_UNMAP) dwords.cdw12 |= WRITE_ZEROES_DEALLOCATE;
    if (this.writeThrough) dwords.cdw12 |= FORCE_UNIT_ACCESS;
    return this.#submit(request, IoOpcode.WriteZeroes, dwords, NO_DATA);
  }

  /** At least one range, or the status that refuses them (5.2.6.2). */
  #listedRanges(request: BlockRequest, most: number, maxSectors: number, knownFlags: number): ListedRange[] | number {
    const { readable } = request.chain;
    const count = (readable.length - REQUEST_HEADER_SIZE) / sectorRange.size;
    if (!Number.isInteger(count) || count < 1 || count > most) return BlockStatus.IoError;
    const list = Buffer.alloc(count * sectorRange.size);
    if (!readable.read(REQUEST_HEADER_SIZE, list)) return BlockStatus.IoError;
    const ranges: ListedRange[] = [];
    for (let base = 0; base < list.length; base += sectorRange.size) {
      const { sector, sectors, flags } = sectorRange.decode(list, base);
      if (flags & ~knownFlags) return BlockStatus.Unsupported;
      const range = this.#toBlocks(sector, sectors * SECTOR_SIZE);
      if (!range || sectors > maxSectors) return BlockStatus.IoError;
      ranges.push({ ...range, flags });
    }
    return ranges;
  }

  /** Undefined unless the bytes are whole blocks of the namespace. */
  #toBlocks(sector: number, length: number): { lba: number; blocks: number } | undefined {
    if (!this.#namespace) return undefined;
    const lba = (sector * SECTOR_SIZE) / this.#namespace.blockSize;
    const blocks = length / this.#namespace.blockSize;
    const fits = Number.isInteger(lba) && Number.isInteger(blocks) && lba + blocks <= this.#namespace.blocks;
    return fits ? { lba, blocks } : undefined;
  }

  #submit(
    request: BlockRequest,
    opcode: number,
    dwords: typeof NO_DWORDS,
    data: DataBuffer,
    next?: () => void,
  ): undefined {
    if (request.abandoned) return;
    const { cdw10, cdw11, cdw12 } = dwords;
    const id = this.#nextCommandId;
    this.#nextCommandId = (id + 1) & 0xffff;
    const command = { opcode, flags: 0, id, nsid: this.#nsid, cdw10, cdw11, cdw12, cdw13: 0, cdw14: 0, cdw15: 0 };
    const queueId = 1 + (request.queueIndex % this.#controller.ioQueueCount);
    this.#controller.submit(new BlockCommand(request, command, queueId, data, next));
  }
}

interface ListedRange {
  readonly lba: number;
  readonly blocks: number;
  readonly flags: number;
}
