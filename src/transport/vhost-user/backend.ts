import type { DoorSide } from "../../nvme/ports.js";
import type { Clock } from "../../support/clock.js";
import type { Log } from "../../support/log.js";
import { HOW_TO_SHARE } from "../memory/guest-memory.js";
import { Channel } from "../socket/channel.js";
import { Disk, MAX_QUEUES } from "./disk.js";
import { MAX_MEMORY_SLOTS, MemoryTable } from "./memory-table.js";
import {
  CONFIG_CHANGED,
  configAccess,
  encodeMessage,
  framing,
  HAS_PROTOCOL_FEATURES,
  MAX_CONFIG_SIZE,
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
import { Queue, type QueueContext } from "./queue.js";
import { MAX_RING_SIZE, type RingSetup } from "./ring.js";
import { Feature } from "./virtio.js";

const PROTOCOL_FEATURES = Object.values(ProtocolFeature).reduce((all, feature) => all | feature);

const NOT_SHARED = `vhost-user: the guest's RAM is not shared with the drive; ${HOW_TO_SHARE}`;

/** A queue, and what the front-end has said of its ring so far. */
interface Slot {
  readonly queue: Queue;
  size?: number;
  addresses?: RingSetup["addresses"];
}

/** What one front-end has set up. A message that cannot be obeyed throws. */
export class Backend {
  readonly #memory = new MemoryTable();
  readonly #disk: Disk;
  readonly #context: QueueContext;
  readonly #log: Log;
  readonly #slots = new Map<number, Slot>();
  #features = 0n;
  #toFrontEnd: Channel | undefined;
  /** The configuration as the front-end last read it. */
  #knownConfig: Buffer | undefined;
  #saidNotShared = false;

  constructor(drive: DoorSide, nsid: number, log: Log, clock: Clock) {
    this.#log = log;
    this.#disk = new Disk(drive, nsid, () => this.#announceConfig());
    const broken = (index: number, reason: string): void =>
      log.warn(`vhost-user: queue ${index} has stopped until the guest resets the device: ${reason}`);
    this.#context = { memory: this.#memory, disk: this.#disk, clock, broken };
  }

  /** The reply to a message that asks for something; undefined for any other. */
  query(request: number, payload: Buffer): Buffer | Promise<Buffer> | undefined {
    switch (request) {
      case Message.GetFeatures:
        return word.encode({ value: this.#disk.features | HAS_PROTOCOL_FEATURES });
      case Message.GetProtocolFeatures:
        return word.encode({ value: PROTOCOL_FEATURES });
      case Message.GetQueueCount:
        return word.encode({ value: BigInt(MAX_QUEUES) });
      case Message.GetMaxMemorySlots:
        return word.encode({ value: BigInt(MAX_MEMORY_SLOTS) });
      case Message.GetConfig:
        return this.#readConfig(payload);
      case Message.GetRingBase: {
        const { index } = ringState.decode(payload);
        const { queue } = this.#slot(index);
        return queue.drain().then(() => ringState.encode({ index, value: queue.next }));
      }
      default:
        return undefined;
    }
  }

  /** Removes the descriptors that it keeps. */
  set(request: number, payload: Buffer, descriptors: number[]): void {
    switch (request) {
      case Message.SetOwner:
      case Message.SetProtocolFeatures:
        break;
      case Message.ResetOwner:
        this.#eachQueue((queue) => queue.stop());
        break;
      case Message.SetFeatures:
        this.#features = word.decode(payload).value;
        this.#disk.commands.writeThrough = !(this.#features & Feature.Flush);
        break;
      case Message.SetBackendChannel:
        this.#toFrontEnd?.close();
        this.#toFrontEnd = new Channel(first(descriptors), framing, { message() {}, closed() {} });
        descriptors.shift();
        break;
      case Message.SetMemoryTable:
      case Message.AddMemoryRegion:
      case Message.RemoveMemoryRegion:
        this.#changeMemory(request, payload, descriptors);
        this.#eachQueue((queue) => queue.look());
        break;
      case Message.SetRingKick:
      case Message.SetRingCall:
      case Message.SetRingError:
        this.#setRingFile(request, payload, descriptors);
        break;
      case Message.SetRingSize:
      case Message.SetRingBase:
      case Message.SetRingAddresses:
      case Message.SetRingEnable:
        this.#setRing(request, payload);
        break;
      default:
        throw new Error(`message ${request} is not supported`);
    }
  }

  close(): void {
    this.#eachQueue((queue) => queue.close());
    this.#toFrontEnd?.close();
    this.#disk.close();
    this.#memory.guest.clear();
  }

  #readConfig(payload: Buffer): Buffer {
    const access = configAccess.decode(payload);
    // An empty reply is how this message fails.
    if (access.offset + access.size > MAX_CONFIG_SIZE) return Buffer.alloc(0);
    this.#knownConfig = this.#disk.config();
    const space = Buffer.concat([this.#knownConfig], MAX_CONFIG_SIZE);
    return Buffer.concat([configAccess.encode(access), space.subarray(access.offset, access.offset + access.size)]);
  }

  get #isRunning(): boolean {
    return [...this.#slots.values()].some(({ queue }) => queue.isRunning);
  }

  /** A stopped QEMU ignores the news and, before 7.2, crashes on it. */
  #announceConfig(): void {
    if (!this.#isRunning || this.#knownConfig?.equals(this.#disk.config())) return;
    this.#toFrontEnd?.send(encodeMessage(CONFIG_CHANGED, 0));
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

  #setRing(request: number, payload: Buffer): void {
    const { index, value } = ringState.decode(payload);
    const slot = this.#slot(index);
    if (request === Message.SetRingEnable) {
      slot.queue.enabled = value !== 0;
      slot.queue.look();
    } else if (slot.queue.isRunning) throw new Error(`ring ${index} cannot change while it runs`);
    else if (request === Message.SetRingAddresses) slot.addresses = ringAddresses.decode(payload);
    else if (request === Message.SetRingBase) slot.queue.next = value & 0xffff;
    else if (value > 0 && value <= MAX_RING_SIZE && (value & (value - 1)) === 0) slot.size = value;
    else throw new Error(`a ring's size must be a power of two up to ${MAX_RING_SIZE}, not ${value}`);
  }

  #setRingFile(request: number, payload: Buffer, descriptors: number[]): void {
    const { index, withoutDescriptor } = ringFile.decode(payload);
    const slot = this.#slot(index);
    if (request === Message.SetRingKick) {
      if (withoutDescriptor) throw new Error("a ring needs an eventfd for its kicks");
      const { queue, size, addresses } = slot;
      if (!size || !addresses) throw new Error("a ring was started before it was set up");
      queue.setKick(take(descriptors));
      if (!queue.isRunning)
        this.#start(queue, { size, addresses, eventIndex: !!(this.#features & Feature.EventIndex) });
    } else {
      const kind = request === Message.SetRingCall ? "call" : "error";
      slot.queue.setEvent(kind, withoutDescriptor ? undefined : take(descriptors));
    }
  }

  #start(queue: Queue, setup: RingSetup): void {
    const isFirst = !this.#isRunning;
    if (!(this.#features & HAS_PROTOCOL_FEATURES)) queue.enabled = true;
    if (queue.start(setup)) {
      // QEMU does not read the configuration again when it starts or reconnects.
      if (isFirst) this.#announceConfig();
    } else if (!this.#saidNotShared) {
      this.#saidNotShared = true;
      this.#log.error(NOT_SHARED);
    }
  }

  #slot(index: number): Slot {
    if (index >= MAX_QUEUES) throw new Error(`there is no ring ${index}`);
    const slot = this.#slots.get(index) ?? { queue: new Queue(index, this.#context) };
    this.#slots.set(index, slot);
    return slot;
  }

  #eachQueue(act: (queue: Queue) => void): void {
    for (const { queue } of this.#slots.values()) act(queue);
  }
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
