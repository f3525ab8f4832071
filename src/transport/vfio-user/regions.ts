// The messages about BAR0 and the configuration space.
import { PAGE_SIZE, Register } from "../../nvme/spec/registers.js";
import { BAR0_SIZE, CONFIG_SIZE } from "./pci-config.js";
import type { PciFunction } from "./pci-function.js";
import { parse, REGION_COUNT, Refusal, Region, regionAccess, regionInfo, SPARSE_MMAP, sparseArea } from "./protocol.js";

const REGION_SIZES: ReadonlyMap<number, number> = new Map([
  [Region.Bar0, BAR0_SIZE],
  [Region.Config, CONFIG_SIZE],
]);

/** With `offersPage`, the doorbells can be mapped, and their descriptor is appended to `passed`. */
export function describeRegion(pci: PciFunction, payload: Buffer, offersPage: boolean, passed: number[]): Buffer {
  const { index, argsz: room } = parse(regionInfo, payload);
  if (index >= REGION_COUNT) throw new Refusal("EINVAL", "there is no such region");
  const size = REGION_SIZES.get(index) ?? 0;
  const info = { argsz: regionInfo.size, index, size, readable: size > 0, writable: size > 0 };
  if (index !== Region.Bar0 || !offersPage) return regionInfo.encode(info);
  const mappable = { ...info, argsz: regionInfo.size + sparseArea.size, mappable: true };
  // The client asks again, with as much room as this says.
  if (room < mappable.argsz) return regionInfo.encode(mappable);
  passed.push(pci.mapDoorbells());
  return Buffer.concat([
    regionInfo.encode({ ...mappable, hasCapabilities: true, capabilityOffset: regionInfo.size }),
    sparseArea.encode({ id: SPARSE_MMAP, version: 1, areas: 1, offset: Register.Doorbells, size: PAGE_SIZE }),
  ]);
}

function parseAccess(payload: Buffer): { region: number; offset: number; count: number } {
  const access = parse(regionAccess, payload);
  const size = REGION_SIZES.get(access.region);
  if (size === undefined || access.offset + access.count > size)
    throw new Refusal("EINVAL", "it is outside any region");
  return access;
}

export function readRegion(pci: PciFunction, payload: Buffer): Buffer {
  const { region, offset, count } = parseAccess(payload);
  const data = region === Region.Config ? pci.readConfig(offset, count) : pci.readBar(offset, count);
  return Buffer.concat([payload.subarray(0, regionAccess.size), data]);
}

export function writeRegion(pci: PciFunction, payload: Buffer): Buffer {
  const { region, offset, count } = parseAccess(payload);
  const data = payload.subarray(regionAccess.size);
  if (data.length !== count) throw new Refusal("EINVAL", "its count is not the size of its data");
  if (region === Region.Config) pci.writeConfig(offset, data);
  else pci.writeBar(offset, data);
  return payload.subarray(0, regionAccess.size);
}
