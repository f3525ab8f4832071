import type { Decoded } from "../../support/layout.js";
import { GuestMemory } from "../memory/guest-memory.js";
import { DirtyLog } from "./dirty-log.js";
import type { memoryRegion } from "./protocol.js";

/** As many as QEMU uses. */
export const MAX_MEMORY_SLOTS = 512;

type Region = Decoded<typeof memoryRegion>;

/** Guest memory, and where the front-end has it mapped, since that is how it names the rings. */
export class MemoryTable {
  readonly guest = new GuestMemory();
  readonly log: DirtyLog;
  #regions: Region[] = [];

  /** `logTooShort` hears of a write to the guest's memory that the dirty log has no bit for. */
  constructor(logTooShort: () => void) {
    this.log = new DirtyLog((address) => {
      if (this.guest.view(address, 1, true)) logTooShort();
    });
  }

  add(region: Region, fd: number): void {
    if (this.#regions.length >= MAX_MEMORY_SLOTS) throw new Error(`more than ${MAX_MEMORY_SLOTS} memory regions`);
    this.guest.add({ ...region, fd, writable: true });
    this.#regions.push(region);
  }

  remove({ address, size }: Region): void {
    const index = this.#regions.findIndex((region) => region.address === address && region.size === size);
    if (index < 0) throw new Error("there is no such memory region");
    this.#regions.splice(index, 1);
    this.guest.remove(address, size);
  }

  /** Each region has the descriptor of the same index. */
  replace(regions: Region[], descriptors: readonly number[]): void {
    this.guest.replace(
      regions.map((region, index) => ({ ...region, fd: descriptors[index] as number, writable: true })),
    );
    this.#regions = regions;
  }

  clear(): void {
    this.replace([], []);
    this.log.clear();
  }

  guestAddress(userAddress: number): number | undefined {
    const region = this.#regions.find(
      (each) => userAddress >= each.userAddress && userAddress - each.userAddress < each.size,
    );
    return region && region.address + (userAddress - region.userAddress);
  }

  viewAtUserAddress(userAddress: number, length: number): Buffer | undefined {
    const address = this.guestAddress(userAddress);
    return address === undefined ? undefined : this.guest.view(address, length, true);
  }
}
