import { randomBytes } from "node:crypto";
import type { Namespace, NvmeClient } from "../../host/nvme/client.js";
import { Status, statusName } from "../../nvme/spec/status.js";
import type { Features } from "../../tcg/spec/level0.js";
import { Departure, expectEqual, expectNvme, nvmeStatusOf } from "./verdict.js";

const LEAST_ZONE = 8;

export const WRITTEN = "the data written";

/** Blocks, as a Locking object's columns name them. */
export interface Bounds {
  readonly RangeStart: number;
  readonly RangeLength: number;
}

type Access = "open" | "read-locked" | "write-locked" | "locked";

/**
 * A namespace, cut into zones on which any drive lets a range start and end. The first and the last block of a zone
 * stand for all of it.
 */
export class Disk implements Namespace {
  readonly nsid: number;
  readonly blockSize: number;
  readonly blocks: number;
  readonly zoneSize: number;
  readonly #origin: number;
  readonly #written = new Map<number, Buffer>();

  constructor(
    private readonly nvme: NvmeClient,
    namespace: Namespace,
    geometry: Features["geometry"],
  ) {
    ({ nsid: this.nsid, blockSize: this.blockSize, blocks: this.blocks } = namespace);
    const granularity = (geometry?.align && geometry.alignmentGranularity) || 1;
    this.zoneSize = Math.ceil(LEAST_ZONE / granularity) * granularity;
    this.#origin = geometry?.align ? geometry.lowestAlignedLba : 0;
  }

  zones(first: number, count = 1): Bounds {
    return { RangeStart: this.lbaOf(first), RangeLength: count * this.zoneSize };
  }

  lbaOf(zone: number): number {
    return this.#origin + zone * this.zoneSize;
  }

  /** The first zone that lies wholly beyond so many bytes. */
  zoneBeyond(bytes: number): number {
    return Math.ceil(bytes / this.blockSize / this.zoneSize);
  }

  read(lba: number, blocks = 1): Promise<Buffer> {
    return this.nvme.read(this, lba, blocks);
  }

  /** Writes new data, and remembers it if the drive takes it. */
  async write(lba: number, blocks = 1): Promise<void> {
    const data = randomBytes(blocks * this.blockSize);
    await this.nvme.write(this, lba, data);
    for (let block = 0; block < blocks; block++) {
      this.#written.set(lba + block, data.subarray(block * this.blockSize, (block + 1) * this.blockSize));
    }
  }

  async fill(...zones: number[]): Promise<void> {
    for (const lba of this.#edges(zones)) await this.write(lba);
  }

  /** `WRITTEN`, "other data", or the status of a read that fails. */
  async contentOf(lba: number): Promise<string> {
    const reading = this.read(lba);
    const status = await nvmeStatusOf(reading);
    if (status !== Status.Success) return statusName(status);
    return this.#written.get(lba)?.equals(await reading) ? WRITTEN : "other data";
  }

  async expectIntact(...zones: number[]): Promise<void> {
    for (const lba of this.#edges(zones)) expectEqual(this.#step("read", lba), await this.contentOf(lba), WRITTEN);
  }

  /** A drive that checks what it decrypts may fail the read. */
  async expectErased(...zones: number[]): Promise<void> {
    for (const lba of this.#edges(zones)) {
      const content = await this.contentOf(lba);
      if (content === WRITTEN || content === statusName(Status.AccessDenied)) {
        throw new Departure(this.#step("read", lba), "other data", content);
      }
    }
  }

  /** Tries a write and a read. On NVMe, a Data Protection Error is Access Denied. */
  async expectAccess(access: Access, ...zones: number[]): Promise<void> {
    const allowed = (lock: Access) => (access === lock || access === "locked" ? "AccessDenied" : "Success");
    for (const lba of this.#edges(zones)) {
      await expectNvme(this.#step("write", lba), this.write(lba), allowed("write-locked"));
      await expectNvme(this.#step("read", lba), this.read(lba), allowed("read-locked"));
    }
  }

  #edges(zones: number[]): number[] {
    return zones.flatMap((zone) => [this.lbaOf(zone), this.lbaOf(zone + 1) - 1]);
  }

  #step(command: string, lba: number): string {
    return `a ${command} of LBA ${lba} in namespace ${this.nsid}`;
  }
}
