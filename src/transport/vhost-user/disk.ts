import { fillPieces } from "../../media/data-buffer.js";
import type { Controller, DoorSide } from "../../nvme/ports.js";
import {
  blockDwords,
  DATASET_DEALLOCATE,
  datasetRange,
  MAX_DATASET_RANGES,
  WRITE_ZEROES_DEALLOCATE,
} from "../../nvme/spec/io.js";
import { IoOpcode } from "../../nvme/spec/opcodes.js";
import type { NamespaceFacts } from "../../siis/interface.js";
import { KiB } from "../../support/size.js";
import { BufferData } from "../local/buffer-data.js";
import type { BlockRequest } from "./block-request.js";
import { asDataView, RingError } from "./chain.js";
import { Commands, type Dwords, MAX_COMMAND_SECTORS } from "./commands.js";
import { MAX_DISCARD_SECTORS, MAX_QUEUES, MAX_SEGMENT_SIZE, MAX_SEGMENTS } from "./limits.js";
import { PartialRun, type Span } from "./partial-run.js";
import { dataLength, MAX_MERGED_BYTES, Run } from "./run.js";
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
import { WriteCacheMode } from "./write-cache-mode.js";

/** A smaller write makes the host read the rest of its page. */
const HOST_PAGE_SIZE = 4 * KiB;
const NO_DWORDS = { cdw10: 0, cdw11: 0, cdw12: 0 };

const FEATURES = Object.values(Feature).reduce((all, feature) => all | feature) & ~Feature.ReadOnly;

/** A namespace as a virtio block device (Virtio 1.2, 5.2). Requests become NVMe commands, so every check holds here too. */
export class Disk {
  readonly writeCache = new WriteCacheMode();
  readonly #commands: Commands;
  readonly #drive: DoorSide;
  readonly #nsid: number;
  readonly #controller: Controller;
  readonly #header = Buffer.alloc(REQUEST_HEADER_SIZE);
  readonly #headerFields = asDataView(this.#header);
  #namespace: NamespaceFacts | undefined;
  /** A driver that was not told the block size takes it to be a sector. */
  #knowsBlockSize = true;
  /** Held back in case the next request carries on from it. */
  #run: Run | undefined;

  constructor(drive: DoorSide, nsid: number, namespaceChanged: () => void) {
    this.#drive = drive;
    this.#nsid = nsid;
    this.#namespace = drive.activeNamespace(nsid);
    this.#controller = drive.openController({
      door: "vhost-user",
      namespacesChanged: () => {
        this.#namespace = drive.activeNamespace(nsid);
        namespaceChanged();
      },
    });
    this.#commands = new Commands(this.#controller, nsid, this.writeCache);
  }

  get features(): bigint {
    return this.#namespace?.writeProtected ? FEATURES | Feature.ReadOnly : FEATURES;
  }

  accept(features: bigint): void {
    this.#knowsBlockSize = (features & Feature.BlockSize) !== 0n;
    this.writeCache.setFeatures(features);
  }

  /** A namespace that has gone shows as an empty disk. */
  config(): Buffer {
    const { blocks = 0, blockSize = SECTOR_SIZE } = this.#namespace ?? {};
    const driverBlockSize = this.#knowsBlockSize ? blockSize : SECTOR_SIZE;
    return blockConfig.encode({
      sectors: (blocks * blockSize) / SECTOR_SIZE,
      maxSegmentSize: MAX_SEGMENT_SIZE,
      maxSegments: MAX_SEGMENTS,
      blockSize,
      physicalBlockExponent: Math.log2(blockSize / driverBlockSize),
      minIoBlocks: Math.max(blockSize, HOST_PAGE_SIZE) / driverBlockSize,
      optimalIoBlocks: MAX_MERGED_BYTES / driverBlockSize,
      writeback: Number(this.writeCache.writeback),
      queues: MAX_QUEUES,
      maxDiscardSectors: MAX_DISCARD_SECTORS,
      maxDiscardRanges: MAX_DATASET_RANGES,
      discardAlignment: blockSize / SECTOR_SIZE,
      maxWriteZeroesSectors: MAX_COMMAND_SECTORS,
      maxWriteZeroesRanges: 1,
      writeZeroesMayUnmap: 1,
    });
  }

  /** Throws `RingError` if the request has nowhere to take a status. Call `endBatch` before the event loop turns. */
  start(request: BlockRequest): void {
    if (request.chain.writable === 0) throw new RingError("a request has no room for its status");
    const status = request.chain.read(this.#header) ? this.#dispatch(request) : BlockStatus.IoError;
    if (status !== undefined) request.end(status);
  }

  endBatch(): void {
    const run = this.#run;
    this.#run = undefined;
    run?.submit();
  }

  /** Requests were given up. Later ones wait for their commands to end, so that a driver cannot pile them up. */
  queueDropped(): void {
    this.#controller.queueDropped();
  }

  close(): void {
    this.#controller.close();
  }

  /** This and what it calls return a status if the request ends without a command. */
  #dispatch(request: BlockRequest): number | undefined {
    switch (this.#headerFields.getUint32(0, true)) {
      case RequestType.Read:
        return this.#transfer(request, false);
      case RequestType.Write:
        return this.#transfer(request, true);
      case RequestType.Flush:
        this.writeCache.flushed();
        return this.#submit(request, IoOpcode.Flush, NO_DWORDS);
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

  #transfer(request: BlockRequest, writes: boolean): number | undefined {
    const position = readQuad(this.#headerFields, 8) * SECTOR_SIZE;
    const length = dataLength(request, writes);
    const blockSize = this.#blockSizeIfValid(position, length);
    if (!blockSize) return BlockStatus.IoError;
    if (length === 0) return BlockStatus.Ok;
    if (!writes) request.written = length;
    if (!this.#knowsBlockSize && !isWhole(position, length, blockSize)) {
      return this.#submitPartial(request, writes ? "write" : "read", { position, length, blockSize });
    }
    if (this.#run?.tryJoin(request, writes, position)) return undefined;
    this.endBatch();
    this.#run = new Run(this.#commands, request, writes, position, blockSize);
    // A trace should show each request, and a second try would hide a fault that strikes once.
    if (this.#drive.interceptor) this.endBatch();
    return undefined;
  }

  /** The serial number, marked for namespaces after the first so that each disk has a name of its own. */
  #giveId(request: BlockRequest): number {
    const { chain } = request;
    const suffix = this.#nsid === 1 ? "" : `n${this.#nsid}`;
    const id = Buffer.alloc(Math.min(ID_SIZE, chain.writable - 1));
    id.write(this.#drive.profile.identity.serial.slice(0, ID_SIZE - suffix.length) + suffix);
    const pieces: Uint8Array[] = [];
    if (!chain.collect(chain.readable, id.length, pieces)) return BlockStatus.IoError;
    fillPieces(pieces, id);
    request.written = id.length;
    return BlockStatus.Ok;
  }

  #discard(request: BlockRequest): number | undefined {
    const ranges = this.#listedRanges(request, MAX_DATASET_RANGES, MAX_DISCARD_SECTORS, 0);
    if (typeof ranges === "number") return ranges;
    const list = Buffer.concat(ranges.map((range) => datasetRange.encode(blocksWithin(range))));
    const dwords = { cdw10: ranges.length - 1, cdw11: DATASET_DEALLOCATE, cdw12: 0 };
    return this.#submit(request, IoOpcode.DatasetManagement, dwords, list);
  }

  #writeZeroes(request: BlockRequest): number | undefined {
    const ranges = this.#listedRanges(request, 1, MAX_COMMAND_SECTORS, RANGE_UNMAP);
    if (typeof ranges === "number") return ranges;
    const range = ranges[0] as ListedRange;
    const { position, length, blockSize, flags } = range;
    if (length === 0) return BlockStatus.Ok;
    if (!isWhole(position, length, blockSize)) return this.#submitPartial(request, "zero", range);
    const dwords = blockDwords(position / blockSize, length / blockSize);
    if (flags & RANGE_UNMAP) dwords.cdw12 |= WRITE_ZEROES_DEALLOCATE;
    return this.#submit(request, IoOpcode.WriteZeroes, dwords);
  }

  /** At least one range, or the status that refuses them (5.2.6.2). */
  #listedRanges(request: BlockRequest, most: number, maxSectors: number, knownFlags: number): ListedRange[] | number {
    const count = (request.chain.readable - REQUEST_HEADER_SIZE) / sectorRange.size;
    if (!Number.isInteger(count) || count < 1 || count > most) return BlockStatus.IoError;
    const bytes = Buffer.alloc(request.chain.readable);
    if (!request.chain.read(bytes)) return BlockStatus.IoError;
    const ranges: ListedRange[] = [];
    for (let base = REQUEST_HEADER_SIZE; base < bytes.length; base += sectorRange.size) {
      const { sector, sectors, flags } = sectorRange.decode(bytes, base);
      if (flags & ~knownFlags) return BlockStatus.Unsupported;
      const [position, length] = [sector * SECTOR_SIZE, sectors * SECTOR_SIZE];
      const blockSize = this.#blockSizeIfValid(position, length);
      if (!blockSize || sectors > maxSectors) return BlockStatus.IoError;
      ranges.push({ position, length, blockSize, flags });
    }
    return ranges;
  }

  /** Undefined unless the bytes are within the namespace, and whole blocks as the driver knows them. */
  #blockSizeIfValid(position: number, length: number): number | undefined {
    if (!this.#namespace) return undefined;
    const { blockSize, blocks } = this.#namespace;
    const whole = isWhole(position, length, this.#knowsBlockSize ? blockSize : SECTOR_SIZE);
    return whole && position + length <= blocks * blockSize ? blockSize : undefined;
  }

  #submitPartial(request: BlockRequest, kind: "read" | "write" | "zero", span: Span): number | undefined {
    if (span.length > MAX_COMMAND_SECTORS * SECTOR_SIZE) return BlockStatus.IoError;
    this.endBatch();
    new PartialRun(request, kind, span).submit(this.#commands);
    return undefined;
  }

  #submit(request: BlockRequest, opcode: number, dwords: Dwords, bytes: Uint8Array = new Uint8Array()): undefined {
    const data = new BufferData(bytes);
    this.endBatch();
    this.#commands.submit(opcode, dwords, { request, map: data.map.bind(data), end: (status) => request.end(status) });
  }
}

interface ListedRange extends Span {
  readonly flags: number;
}

function isWhole(position: number, length: number, blockSize: number): boolean {
  return Number.isInteger(position / blockSize) && Number.isInteger(length / blockSize);
}

/** A discard promises nothing of what its sectors then hold, so parts of blocks are left as they are. */
function blocksWithin({ position, length, blockSize }: Span): { lba: number; blocks: number } {
  const lba = Math.ceil(position / blockSize);
  return { lba, blocks: Math.max(0, Math.floor((position + length) / blockSize) - lba) };
}
