import { constants } from "node:fs";
import { open } from "node:fs/promises";
import { errorCode, UserError } from "../../support/errors.js";
import { DeviceNodes } from "./device-nodes.js";

/** The block devices of `path`'s controller that are mounted, swapped to, or held by device-mapper, RAID or the like. */
export async function namespacesInUse(path: string): Promise<string[]> {
  const busy: string[] = [];
  for (const device of await (await DeviceNodes.find(path)).blockDevices()) {
    if (await isClaimed(device)) busy.push(device);
  }
  return busy;
}

/** The kernel refuses an exclusive open of a disk while anything, in any mount namespace, claims it or a partition. */
async function isClaimed(device: string): Promise<boolean> {
  try {
    await (await open(device, constants.O_RDONLY | constants.O_EXCL)).close();
    return false;
  } catch (error) {
    if (errorCode(error) === "EBUSY") return true;
    // The namespace went away while we looked.
    if (errorCode(error) === "ENXIO") return false;
    throw new UserError(`cannot tell whether ${device} is in use (${errorCode(error)}); try again as root`);
  }
}
