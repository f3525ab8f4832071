// The host memory buffer. The controller fills it, and then checks and rewrites a page with each I/O command, so a host
// that frees it too early both finds its memory written to and brings the controller down.
import { scatter } from "../../media/data-buffer.js";
import type { Decoded } from "../../support/layout.js";
import { hex } from "../../support/text.js";
import type { Capability } from "../capability.js";
import { type AdminCall, checkField, type Feature } from "../command-row.js";
import type { ControllerState, Settings } from "../controller/controller-state.js";
import type { CapabilityModule, Device } from "../device.js";
import { NvmeError } from "../error.js";
import type { HostMemoryAccess, Request } from "../ports.js";
import { FeatureId } from "../spec/features.js";
import { FEATURE_ENABLED, hostMemoryAttributes, hostMemoryDescriptor, hostMemoryFields } from "../spec/power.js";
import { PAGE_SIZE } from "../spec/registers.js";

const MAX_DESCRIPTORS = 256;
/** The least that the controller accepts is this share of what it asks for. */
const LEAST_SHARE = 1 / 4;
/** Text, so that whoever finds it in a host's memory knows where it came from. */
const FILLING = "opaldrive's host memory buffer. ";

type Attributes = Decoded<typeof hostMemoryAttributes>;

/** Each page begins with the number of times that it has been visited. */
class BufferInUse {
  readonly #expected = Buffer.alloc(PAGE_SIZE, FILLING);
  #visits = 0;

  constructor(
    private readonly memory: HostMemoryAccess,
    readonly attributes: Attributes,
    readonly pages: readonly number[],
  ) {}

  fill(): boolean {
    this.#expect(0);
    return this.pages.every((address) => this.memory.write(address, this.#expected));
  }

  /** Gives the page's address if it is no longer as the controller left it. */
  visitNext(): number | undefined {
    const index = this.#visits % this.pages.length;
    const address = this.pages[index] as number;
    if (!this.#isIntact(index)) return address;
    this.#visits++;
    this.#expect(index);
    return this.memory.write(address, this.#expected.subarray(0, 4)) ? undefined : address;
  }

  findSpoilt(): number | undefined {
    return this.pages.find((_, index) => !this.#isIntact(index));
  }

  #isIntact(index: number): boolean {
    this.#expect(index);
    return this.memory.read(this.pages[index] as number, PAGE_SIZE)?.equals(this.#expected) === true;
  }

  #expect(index: number): void {
    this.#expected.writeUInt32LE(Math.ceil((this.#visits - index) / this.pages.length) >>> 0);
  }
}

/** The addresses of the first `wanted` pages that the host's list names. */
function listedPages(memory: HostMemoryAccess, given: Attributes, wanted: number): number[] {
  const { descriptors, listLow, listHigh } = given;
  const { size } = hostMemoryDescriptor;
  checkField(descriptors > 0 && descriptors <= MAX_DESCRIPTORS, `the list has 1 to ${MAX_DESCRIPTORS} entries`);
  checkField(listLow % size === 0, "the list is not aligned to 16 bytes");
  const list = memory.read(listHigh * 2 ** 32 + listLow, descriptors * size);
  checkField(list !== undefined, "the list lies outside the host's memory");
  const entries = Array.from({ length: descriptors }, (_, index) => hostMemoryDescriptor.decode(list, index * size));
  checkField(entries.reduce((sum, { pages }) => sum + pages, 0) >= given.pages, "the list names less than HSIZE");
  const addresses: number[] = [];
  for (const { address, pages } of entries) {
    checkField(address % PAGE_SIZE === 0, "a piece of the buffer does not begin at a page");
    for (let page = 0; page < pages && addresses.length < wanted; page++) addresses.push(address + page * PAGE_SIZE);
  }
  checkField(new Set(addresses).size === addresses.length, "pieces of the buffer overlap");
  return addresses;
}

/** A reset or a power loss forgets the buffer. After a shutdown no command runs, so it is not touched either. */
class HostMemory implements Capability {
  readonly features: Record<number, Feature> = {
    [FeatureId.HostMemoryBuffer]: {
      offered: ({ controller }) => controller.port.memory !== undefined,
      get: ({ data }, settings) => {
        const buffer = this.#buffers.get(settings);
        scatter(data, hostMemoryAttributes.encode(buffer?.attributes ?? {}));
        return buffer ? FEATURE_ENABLED : 0;
      },
      set: (call) => (call.command.cdw11 & FEATURE_ENABLED ? this.#enable(call) : this.#disable(call.controller)),
    },
  };
  readonly #buffers = new WeakMap<Settings, BufferInUse>();
  readonly #preferredPages: number;
  readonly #leastPages: number;

  constructor(private readonly device: Device) {
    this.#preferredPages = device.profile.nvme.hostMemoryBuffer / PAGE_SIZE;
    this.#leastPages = Math.ceil(this.#preferredPages * LEAST_SHARE);
  }

  bytesUsedBy({ settings }: ControllerState): number {
    return (this.#buffers.get(settings)?.pages.length ?? 0) * PAGE_SIZE;
  }

  describeController(bytes: Buffer, { controller }: AdminCall): void {
    if (!controller.port.memory) return;
    const sizes = { preferredSize: this.#preferredPages, minSize: this.#leastPages };
    hostMemoryFields.write(bytes, { ...sizes, maxDescriptors: MAX_DESCRIPTORS });
  }

  beforeCommand(controller: ControllerState, { queueId }: Request): undefined {
    if (queueId === 0 || !controller.port.memory?.mastering) return;
    this.#failAt(this.#buffers.get(controller.settings)?.visitNext(), controller);
  }

  /** Memory Return is ignored: the buffer is filled anew. */
  #enable({ controller: { settings, port }, command }: AdminCall): void {
    if (this.#buffers.has(settings)) throw new NvmeError("CommandSequenceError", "the buffer is enabled already");
    const memory = port.memory as HostMemoryAccess;
    if (!memory.mastering) throw new NvmeError("DataTransferError", "bus mastering is off");
    const given = { pages: command.cdw12, listLow: command.cdw13, listHigh: command.cdw14, descriptors: command.cdw15 };
    checkField(given.pages >= this.#leastPages, `the buffer needs at least ${this.#leastPages} pages`);
    const pages = listedPages(memory, given, Math.min(given.pages, this.#preferredPages));
    const buffer = new BufferInUse(memory, given, pages);
    checkField(buffer.fill(), "the buffer lies outside the host's writable memory");
    this.#buffers.set(settings, buffer);
  }

  /** The memory is the controller's until this completes, so all of it must still be as it was left. */
  #disable(controller: ControllerState): void {
    const buffer = this.#buffers.get(controller.settings);
    this.#buffers.delete(controller.settings);
    if (controller.port.memory?.mastering) this.#failAt(buffer?.findSpoilt(), controller);
  }

  #failAt(address: number | undefined, controller: ControllerState): void {
    if (address === undefined) return;
    const { log, events } = this.device.parts;
    const reason = `the host changed or unmapped the page at 0x${hex(address)} of the enabled host memory buffer`;
    this.#buffers.delete(controller.settings);
    log.warn(`${reason}; the controller reports a fatal status`);
    events.notice(reason);
    this.device.failController(controller, reason);
  }
}

export const hostMemory: CapabilityModule<HostMemory> = {
  offered: ({ nvme }) => nvme.hostMemoryBuffer > 0,
  create: (device) => new HostMemory(device),
};
