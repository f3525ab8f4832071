import type { ReferenceMaker } from "../../conformance/compare/compare.js";
import type { Capabilities } from "../../conformance/fixture/capabilities.js";
import { Drive } from "../../drive/drive.js";
import { MemoryFolder } from "../../files/memory-folder.js";
import type { Namespace } from "../../host/nvme/client.js";
import { resolveProfile } from "../../profile/resolve.js";
import type { ProfileInput } from "../../profile/schema.js";
import { errorMessage, UserError } from "../../support/errors.js";
import { MAX_RANGES } from "../../tcg/spec/uids.js";

/** No sequence comes near these, so a drive with more is shaped as if it had so many. */
const MOST = { namespaces: 64, ranges: 64, keys: 256 };

/** One of our drives, in memory. */
export const makeReference: ReferenceMaker = async (capabilities, first) => {
  let drive: Drive;
  try {
    drive = await Drive.create(new MemoryFolder(), resolveProfile(shapedAfter(capabilities, first)));
  } catch (error) {
    throw new UserError(`no reference drive can be shaped after this one: ${errorMessage(error)}`);
  }
  return { initiator: drive.connect(), powerCycle: () => drive.powerCycle(), close: () => drive.close() };
};

function shapedAfter({ controller, features, ranges: allRanges }: Capabilities, first: Namespace): ProfileInput {
  const { geometry, namespaceLocking: cnl, singleUserMode } = features;
  const ranges = Math.min(allRanges, MOST.ranges);
  const perNamespace = cnl?.maxRangesPerNamespace ?? 0;
  const grid = geometry?.align && {
    alignmentRequired: true,
    alignmentSize: geometry.alignmentGranularity * first.blockSize,
    lowestAlignedLba: geometry.lowestAlignedLba,
  };
  return {
    namespaces: [{ size: first.blocks * first.blockSize }],
    nvme: {
      capacity: 2 * first.blocks * first.blockSize + 2 ** 30,
      blockSizes: [first.blockSize as 512 | 4096],
      maxNamespaces: Math.min(controller.maxNamespaceId, MOST.namespaces),
      namespaceManagement: controller.namespaceManagement,
      writeProtection: controller.writeProtect ? "basic" : "none",
    },
    opal: {
      ...grid,
      ranges,
      users: ranges + 1,
      keys: Math.min(cnl?.maxKeys ?? MOST.keys, MOST.keys),
      pinCost: 1,
      namespaceLocking: cnl !== undefined,
      rangesPerNamespace: perNamespace > MAX_RANGES ? "unlimited" : perNamespace,
      singleUserMode: singleUserMode !== undefined,
    },
  };
}
