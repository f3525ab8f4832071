import { addon } from "../../addon/addon.js";
import type { DoorSide } from "../../nvme/ports.js";
import type { Clock } from "../../support/clock.js";
import type { Log } from "../../support/log.js";
import { HOW_TO_SHARE } from "../memory/guest-memory.js";
import { ConfigSpace } from "./config-space.js";
import { Disk } from "./disk.js";
import type { Claimant, Handover } from "./handover.js";
import { InflightArea, inflightSize } from "./inflight.js";
import { MAX_QUEUES } from "./limits.js";
import { MAX_MEMORY_SLOTS, MemoryTable } from "./memory-table.js";
import {
  HAS_PROTOCOL_FEATURES,
  inflightArea,
  LOG_ALL,
  logArea,
  MAX_TABLE_REGIONS,
  Message,
  memoryRegion,
  memoryTable,
  ProtocolFeature,
  REGIONS_OFFSET,
  ringAddresses,
  ringFile,
  ringState,
  word,
} from "./protocol.js";
import { Rings } from "./rings.js";
import type { WriteCacheMode } from "./write-cache-mode.js";

const PROTOCOL_FEATURES = Object.values(ProtocolFeature).reduce((all, feature) => all | feature);

const NOT_SHARED = `vhost-user: the guest's RAM is not shared with the drive; ${HOW_TO_SHARE}`;
const LOG_TOO_SHORT = "vhost-user: the dirty log does not cover the guest's RAM, so this migration will lose data";

/** What all the front-ends of one door have in common. */
export interface DoorParts {
  readonly drive: DoorSide;
  readonly nsid: number;
  readonly handover: Handover;
  readonly log: Log;
  readonly clock: Clock;
}

export interface Reply {
  readonly payload: Buffer;
  /** Whoever sends the reply closes it. */
  readonly fd?: number;
}

/** What one front-end has set up. A message that cannot be obeyed throws. */
export class Backend implements Claimant {
  readonly rings: Rings;
  readonly #parts: DoorParts;
  readonly #memory = new MemoryTable(() => this.#complain(LOG_TOO_SHORT));
  readonly #disk: Disk;
  readonly #config: ConfigSpace;
  readonly #context;
  readonly #complaints = new Set<string>();
  #features = 0n;
  #protocolFeatures = 0n;

  constructor(parts: DoorParts) {
    const { drive, nsid, log, clock, handover } = parts;
    this.#parts = parts;
    this.#disk = new Disk(drive, nsid, () => {
      if (this.rings.isRunning) this.#config.announceIfChanged();
    });
    this.#config = new ConfigSpace(this.#disk);
    const broken = (index: number, reason: string): void =>
      log.warn(`vhost-user: queue ${index} has stopped until the guest resets the device: ${reason}`);
    this.#context = { memory: this.#memory, disk: this.#disk, clock, broken, hasDisk: false };
    this.rings = new Rings(this.#context);
    handover.join(this);
  }

  get writeCache(): WriteCacheMode {
    return this.#disk.writeCache;
  }

  setHasDisk(hasDisk: boolean): void {
    this.#context.hasDisk = hasDisk;
    this.rings.each((queue) => queue.look());
  }

  /** The reply to a message that asks for something; undefined for any other. */
  query(request: number, payload: Buffer, descriptors: readonly number[]): Reply | Promise<Reply> | undefined {
    const number = (value: bigint | number): Reply => ({ payload: word.encode({ value: BigInt(value) }) });
    switch (request) {
      case Message.GetFeatures:
        return number(this.#disk.features | HAS_PROTOCOL_FEATURES | LOG_ALL);
      case Message.GetProtocolFeatures:
        return number(PROTOCOL_FEATURES);
      case Message.GetQueueCount:
        return number(MAX_QUEUES);
      case Message.GetMaxMemorySlots:
        return number(MAX_MEMORY_SLOTS);
      case Message.GetConfig:
        return { payload: this.#config.read(payload) };
      case Message.GetInflight:
        return createInflight(payload);
      case Message.SetLogBase:
        return this.#protocolFeatures & ProtocolFeature.SharedLog ? this.#setLog(payload, descriptors) : undefined;
      case Message.GetRingBase: {
        const { index } = ringState.decode(payload);
        return this.rings.stop(index).then((value) => ({ payload: ringState.encode({ index, value }) }));
      }
      default:
        return undefined;
    }
  }

  /** Removes the descriptors that it keeps. A promise, which never rejects, says that it is not done yet. */
  set(request: number, payload: Buffer, descriptors: number[]): Promise<void> | undefined {
    switch (request) {
      case Message.SetOwner:
      // A back-end need not signal it.
      case Message.SetLogEvent:
        break;
      case Message.SetProtocolFeatures:
        this.#protocolFeatures = word.decode(payload).value;
        break;
      case Message.ResetOwner:
        this.rings.each((queue) => queue.stop());
        break;
      case Message.SetFeatures:
        this.#features = word.decode(payload).value;
        this.#disk.accept(this.#features);
        this.#memory.log.coversBuffers = (this.#features & LOG_ALL) !== 0n;
        break;
      case Message.SetConfig:
        this.#config.write(payload);
        break;
      case Message.SetBackendChannel:
        this.#config.setChannel(first(descriptors));
        descriptors.shift();
        break;
      case Message.SetInflight: {
        const area = this.rings.setInflight(() => new InflightArea(first(descriptors), inflightArea.decode(payload)));
        this.writeCache.keepIn(area.trailer);
        break;
      }
      case Message.SetMemoryTable:
      case Message.AddMemoryRegion:
      case Message.RemoveMemoryRegion:
        this.#changeMemory(request, payload, descriptors);
        this.rings.each((queue) => queue.look());
        break;
      case Message.SetRingKick:
      case Message.SetRingCall:
      case Message.SetRingError:
        this.#setRingFile(request, payload, descriptors);
        break;
      case Message.SetRingAddresses:
        this.rings.setAddresses(ringAddresses.decode(payload));
        break;
      case Message.SetRingSize:
      case Message.SetRingBase:
      case Message.SetRingEnable:
        return this.#setRingState(request, payload);
      default:
        throw new Error(`message ${request} is not supported`);
    }
    return undefined;
  }

  close(): void {
    const abruptly = this.rings.isRunning;
    this.rings.close();
    this.#config.close();
    this.#disk.close();
    this.#memory.clear();
    this.#parts.handover.leave(this, abruptly);
  }

  #setLog(payload: Buffer, descriptors: readonly number[]): Reply {
    const { size, offset } = logArea.decode(payload);
    if (size === 0) this.#memory.log.clear();
    else this.#memory.log.replace(first(descriptors), offset, size);
    this.#complaints.delete(LOG_TOO_SHORT);
    this.rings.each((queue) => queue.markUsedRing());
    // QEMU takes any payload, and rust-vmm's front-ends want this one.
    return { payload: payload.subarray(0, logArea.size) };
  }

  #changeMemory(request: number, payload: Buffer, descriptors: readonly number[]): void {
    const regionAt = (index: number): ReturnType<typeof memoryRegion.decode> =>
      memoryRegion.decode(payload, REGIONS_OFFSET + index * memoryRegion.size);
    if (request === Message.AddMemoryRegion) this.#memory.add(regionAt(0), first(descriptors));
    else if (request === Message.RemoveMemoryRegion) this.#memory.remove(regionAt(0));
    else {
      const { count } = memoryTable.decode(payload);
      if (count > MAX_TABLE_REGIONS || count !== descriptors.length) {
        throw new Error(`a memory table has ${count} regions and ${descriptors.length} descriptors`);
      }
      const regions = descriptors.map((_, index) => regionAt(index));
      this.#memory.replace(regions, descriptors);
    }
  }

  #setRingState(request: number, payload: Buffer): Promise<void> | undefined {
    const { index, value } = ringState.decode(payload);
    if (request === Message.SetRingEnable) return this.rings.setEnabled(index, value !== 0);
    if (request === Message.SetRingBase) this.rings.setBase(index, value);
    else this.rings.setSize(index, value);
    return undefined;
  }

  #setRingFile(request: number, payload: Buffer, descriptors: number[]): void {
    const { index, withoutDescriptor } = ringFile.decode(payload);
    if (request !== Message.SetRingKick) {
      const kind = request === Message.SetRingCall ? "call" : "error";
      this.rings.queue(index).setEvent(kind, withoutDescriptor ? undefined : take(descriptors));
    } else if (withoutDescriptor) throw new Error("a ring needs an eventfd for its kicks");
    else this.#start(index, descriptors);
  }

  #start(index: number, descriptors: number[]): void {
    const isFirst = !this.rings.isRunning;
    const start = this.rings.start(index, this.#features, () => take(descriptors));
    if (start === "not shared") this.#complain(NOT_SHARED);
    if (start === "new" && (this.rings.queue(index).usedIndex !== 0 || !this.#config.wasRead)) {
      this.writeCache.driverIsOlder();
    }
    if (!isFirst || !this.rings.isRunning) return;
    this.#parts.handover.claim(this, index);
    // QEMU does not read the configuration again when it starts or reconnects.
    this.#config.announceIfChanged();
  }

  #complain(text: string): void {
    if (!this.#complaints.has(text)) this.#parts.log.error(text);
    this.#complaints.add(text);
  }
}

function createInflight(request: Buffer): Reply {
  const shape = inflightArea.decode(request);
  const size = inflightSize(shape);
  // Front-ends want as much padding as they sent.
  const payload = Buffer.concat([inflightArea.encode({ ...shape, size, offset: 0 })], request.length);
  return { payload, fd: addon().createMemoryFile(size) };
}

function first(descriptors: readonly number[]): number {
  if (descriptors[0] === undefined) throw new Error("a message lacks its descriptor");
  return descriptors[0];
}

function take(descriptors: number[]): number {
  const fd = first(descriptors);
  descriptors.shift();
  return fd;
}
