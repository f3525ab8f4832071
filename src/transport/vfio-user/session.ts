import type { DoorSide } from "../../nvme/ports.js";
import { PAGE_SIZE } from "../../nvme/spec/registers.js";
import type { Clock } from "../../support/clock.js";
import type { Log } from "../../support/log.js";
import { GuestMemory, GuestMemoryError, HOW_TO_SHARE, MAX_REGIONS } from "../memory/guest-memory.js";
import { PciFunction } from "./pci-function.js";
import {
  deviceInfo,
  dmaMap,
  dmaUnmap,
  header,
  IRQ_COUNT,
  Irq,
  irqInfo,
  MAX_DATA_SIZE,
  MessageType,
  parse,
  REGION_COUNT,
  Refusal,
  VfioCommand,
  version,
} from "./protocol.js";
import { describeRegion, readRegion, writeRegion } from "./regions.js";
import { setIrqs } from "./set-irqs.js";

const NEWEST_MINOR_VERSION = 1;
/** QEMU refuses a server that offers more. */
const MAX_MESSAGE_DESCRIPTORS = 16;
const EMPTY: Buffer = Buffer.alloc(0);

const NOT_SHARED = `QEMU does not share the guest's memory, so the drive cannot work; ${HOW_TO_SHARE}`;

/** Longer than firmware takes to reach the PCI bus, and shorter than Linux waits for a command. */
export const SET_UP_WITHIN_MS = 20_000;
const NOT_SET_UP = `vfio-user: nothing has set the device up in the ${SET_UP_WITHIN_MS / 1000} s since its reset. Unless the VM is paused, it was restored or migrated and has lost the drive, since QEMU saves nothing of it; reboot the guest. The options of "opaldrive qemu-args" make QEMU refuse to save`;

export interface SessionOptions {
  /** Offers the doorbell page to a client that could do without. */
  readonly mappedDoorbells: boolean;
  readonly clock: Clock;
}

export interface Reply {
  readonly bytes: Buffer;
  /** They stay open until the session is closed. */
  readonly descriptors: readonly number[];
}

/** One client's conversation: answers its messages, and holds its memory and its PCI function. */
export class Session {
  readonly #drive: DoorSide;
  readonly #log: Log;
  readonly #clock: Clock;
  readonly #memory = new GuestMemory();
  /** From the version exchange on. */
  #function: PciFunction | undefined;
  /** What the client has said of its writable memory. ROMs and video memory are never shared, and that is no fault. */
  #ram: "unknown" | "private" | "shared" = "unknown";
  #complained = false;
  #offersDoorbellPage: boolean;
  #cancelSetUpCheck: (() => void) | undefined;

  constructor(drive: DoorSide, log: Log, { mappedDoorbells, clock }: SessionOptions) {
    this.#clock = clock;
    this.#offersDoorbellPage = mappedDoorbells;
    this.#drive = drive;
    this.#log = log;
  }

  /** The reply, if one is wanted. Throws if the connection cannot go on. */
  answer(message: Buffer, descriptors: number[]): Reply | undefined {
    const { id, command, type, noReply } = header.decode(message);
    if (type !== MessageType.Command) throw new Error("the client sent a reply to nothing");
    let payload = EMPTY;
    let errno = 0;
    const passed: number[] = [];
    try {
      payload = this.#run(command, message.subarray(header.size), descriptors, passed);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#log.warn(`vfio-user: refused a message of command ${command}: ${error.message}`);
      errno = error.errno;
    }
    if (noReply) return undefined;
    const size = header.size + payload.length;
    const front = header.encode({ id, command, size, type: MessageType.Reply, failed: errno !== 0, errno });
    return { bytes: Buffer.concat([front, payload], size), descriptors: passed };
  }

  close(): void {
    this.#cancelSetUpCheck?.();
    this.#function?.close();
    this.#memory.clear();
    if (!this.#function) return;
    this.#log.info("vfio-user: the client has left");
    this.#drive.disconnected();
  }

  #run(command: number, payload: Buffer, descriptors: number[], passed: number[]): Buffer {
    if (command === VfioCommand.Version) return this.#negotiate(payload);
    const pci = this.#function;
    if (!pci) throw new Refusal("EINVAL", "VERSION must come first");
    switch (command) {
      case VfioCommand.RegionWrite:
        return writeRegion(pci, payload);
      case VfioCommand.RegionRead:
        return readRegion(pci, payload);
      case VfioCommand.DmaMap:
        this.#map(payload, descriptors);
        pci.resume();
        return EMPTY;
      case VfioCommand.DmaUnmap:
        return this.#unmap(payload);
      case VfioCommand.GetInfo:
        return describeDevice(payload);
      case VfioCommand.GetRegionInfo:
        return describeRegion(pci, payload, this.#offersDoorbellPage, passed);
      case VfioCommand.GetIrqInfo:
        return describeIrq(pci, payload);
      case VfioCommand.SetIrqs:
        setIrqs(pci.interrupts, payload, descriptors);
        return EMPTY;
      case VfioCommand.Reset:
        // QEMU resets the device once before the guest starts, which is the earliest that all RAM is known.
        if (this.#ram === "private") this.#complain();
        pci.conventionalReset();
        this.#checkSetUpLater(pci);
        return EMPTY;
      default:
        throw new Refusal("ENOTSUP", "it is not supported");
    }
  }

  #negotiate(payload: Buffer): Buffer {
    const { major, minor } = parse(version, payload);
    if (this.#function) throw new Refusal("EINVAL", "the version is already agreed");
    if (major !== 0) throw new Refusal("ENOTSUP", `version ${major}.${minor} of the protocol is unknown`);
    this.#function = new PciFunction(this.#drive, this.#memory, {
      unreachable: (reason) =>
        this.#ram === "private" ? this.#complain() : this.#log.warn(`vfio-user: cannot enable, as ${reason}`),
      blank: () => this.#complain(),
    });
    // SPDK's initiator, alone of the known clients, states no capabilities. It rings only through a mapping.
    if (payload.length === version.size) {
      this.#offersDoorbellPage = true;
      this.#function.decodeWhileMastering();
    }
    this.#log.info("vfio-user: a client has connected");
    const capabilities = {
      max_msg_fds: MAX_MESSAGE_DESCRIPTORS,
      max_data_xfer_size: MAX_DATA_SIZE,
      max_dma_maps: MAX_REGIONS,
      pgsizes: PAGE_SIZE,
    };
    const agreed = version.encode({ major, minor: Math.min(minor, NEWEST_MINOR_VERSION) });
    return Buffer.concat([agreed, Buffer.from(`${JSON.stringify({ capabilities })}\0`)]);
  }

  #map(payload: Buffer, [fd]: readonly number[]): void {
    const { address, size, offset, writable } = parse(dmaMap, payload);
    if (fd === undefined) {
      if (writable && this.#ram === "unknown") this.#ram = "private";
      return;
    }
    if (address % PAGE_SIZE !== 0 || offset % PAGE_SIZE !== 0) throw new Refusal("EINVAL", "it does not start a page");
    try {
      this.#memory.add({ address, size, fd, offset, writable });
      if (writable) this.#ram = "shared";
    } catch (error) {
      throw error instanceof GuestMemoryError ? new Refusal("EINVAL", error.message) : error;
    }
  }

  #unmap(payload: Buffer): Buffer {
    const { address, size, all, dirtyBitmap } = parse(dmaUnmap, payload);
    if (dirtyBitmap) throw new Refusal("ENOTSUP", "dirty pages are not tracked");
    const cutsRegion = (edge: number): boolean => this.#memory.view(edge - 1, 2, false) !== undefined;
    if (!all && [address, address + size].some(cutsRegion)) throw new Refusal("EINVAL", "it is only part of a region");
    if (all) this.#memory.clear();
    else this.#memory.remove(address, size);
    return payload.subarray(0, dmaUnmap.size);
  }

  /** A restored guest's accesses never reach us, as QEMU has forgotten the BAR's address. Silence is the only sign. */
  #checkSetUpLater(pci: PciFunction): void {
    this.#cancelSetUpCheck?.();
    this.#cancelSetUpCheck = this.#clock.after(SET_UP_WITHIN_MS, () => {
      if (!pci.wasSetUp) this.#log.warn(NOT_SET_UP);
    });
  }

  #complain(): void {
    if (!this.#complained) this.#log.error(NOT_SHARED);
    this.#complained = true;
  }
}

function describeDevice(payload: Buffer): Buffer {
  parse(deviceInfo, payload);
  const argsz = deviceInfo.size;
  return deviceInfo.encode({ argsz, resettable: true, pci: true, regions: REGION_COUNT, irqs: IRQ_COUNT });
}

function describeIrq(pci: PciFunction, payload: Buffer): Buffer {
  const { index } = parse(irqInfo, payload);
  if (index >= IRQ_COUNT) throw new Refusal("EINVAL", "there is no such interrupt");
  const count = pci.interrupts.count(index);
  const isPin = index === Irq.Intx;
  return irqInfo.encode({ argsz: irqInfo.size, index, count, eventfd: count > 0, maskable: isPin, automasked: isPin });
}
