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
import { dataLength, Run } from "./run.js";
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
const MAX_DISCARD_SECTORS = 2 ** 22;
const NO_DWORDS = { cdw10: 0, cdw11: 0, cdw12: 0 };

const FEATURES = Object.values(Feature).reduce((all, feature) => all | feature) & ~Feature.ReadOnly;

/** A namespace as a virtio block device (Virtio 1.2, 5.2). Requests become NVMe commands, so every check holds here too. */
export class Disk {
  readonly commands: Commands;
  readonly #drive: DoorSide;
  readonly #nsid: number;
  readonly #controller: Controller;
  readonly #header = Buffer.alloc(REQUEST_HEADER_SIZE);
  readonly #headerFields = asDataView(this.#header);
  #namespace: NamespaceFacts | undefined;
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
    this.commands = new Commands(this.#controller, nsid);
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
    const blockSize = this.#blockSizeIfWhole(position, length);
    if (!blockSize) return BlockStatus.IoError;
    if (length === 0) return BlockStatus.Ok;
    if (!writes) request.written = length;
    if (this.#run?.tryJoin(request, writes, position)) return undefined;
    this.endBatch();
    this.#run = new Run(this.commands, request, writes, position, blockSize);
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
    const list = Buffer.concat(ranges.map((range) => datasetRange.encode(range)));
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
      const blockSize = this.#blockSizeIfWhole(position, length);
      if (!blockSize || sectors > maxSectors) return BlockStatus.IoError;
      ranges.push({ lba: position / blockSize, blocks: length / blockSize, flags });
    }
    return ranges;
  }

  /** Undefined unless the bytes are whole blocks of the namespace. */
  #blockSizeIfWhole(position: number, length: number): number | undefined {
    if (!this.#namespace) return undefined;
    const { blockSize, blocks } = this.#namespace;
    const whole = Number.isInteger(position / blockSize) && Number.isInteger(length / blockSize);
    return whole && position + length <= blocks * blockSize ? blockSize : undefined;
  }

  #submit(request: BlockRequest, opcode: number, dwords: Dwords, bytes: Uint8Array = new Uint8Array()): undefined {
    const data = new BufferData(bytes);
    this.endBatch();
    this.commands.submit(opcode, dwords, { request, map: data.map.bind(data), end: (status) => request.end(status) });
  }
}

interface ListedRange {
  readonly lba: number;
  readonly blocks: number;
  readonly flags: number;
}
