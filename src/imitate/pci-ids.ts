// The PCI IDs that Identify leaves out. Linux chooses its own quirks by the device ID.
import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import type { PcieHost } from "../host/nvme/pcie/host.js";
import type { Evidence, Sighting } from "./evidence.js";

/** Where configuration space has them. */
const DEVICE_ID = 0x02;
const SUBSYSTEM_ID = 0x2e;

/** `lspci -nn` on a controller of class 0108h, and the line that -v adds. */
const LSPCI =
  /\[0108\]: [^\n]{0,200}?\[([\da-f]{4}):([\da-f]{4})\](?:[^\n]{0,200}\n\s{0,20}Subsystem: [^\n]{0,200}?\[([\da-f]{4}):([\da-f]{4})\])?/g;

export function readLspci(text: string): Sighting[] {
  return [...text.matchAll(LSPCI)].map((match) => {
    const [vid = 0, deviceId = 0, ssvid, subsystemId] = match
      .slice(1)
      .map((id) => (id ? Number.parseInt(id, 16) : undefined));
    return {
      at: match.index,
      registers: { vid, ...(ssvid !== undefined && { ssvid }) },
      pci: { deviceId, ...(subsystemId !== undefined && { subsystemId }) },
    };
  });
}

export async function pciIdsOfFunction({ device }: PcieHost): Promise<Evidence> {
  return {
    pci: { deviceId: await device.readConfig(DEVICE_ID, 2), subsystemId: await device.readConfig(SUBSYSTEM_ID, 2) },
  };
}

/** Nothing for a controller that is not on PCIe, or for a namespace, whose name need not be its controller's. */
export async function pciIdsOfNode(path: string): Promise<Evidence> {
  const read = async (file: string): Promise<number> =>
    Number(await readFile(`/sys/class/nvme/${basename(path)}/device/${file}`, "utf8"));
  try {
    return { pci: { deviceId: await read("device"), subsystemId: await read("subsystem_device") } };
  } catch {
    return {};
  }
}
