// The drives that mutants are tried on. They are small, which is quick, and between them they have most
// of the TPer's traits.
import { MemoryFile, MemoryFolder } from "../../src/files/memory-folder.js";
import { REQUIRED_PROPERTIES } from "../../src/profile/keys/opal.js";

const FEW = { ranges: 8, users: 9, keys: 12 };

/** Where a case suits several, it is tried on the first of them first. */
export const DRIVES = {
  strict: {
    nvme: {
      maxNamespaces: 4,
      maxNamespaceId: 8,
      writeProtection: "until-power-cycle",
      eraseScope: "all",
      rpmbTargets: 2,
    },
    opal: {
      ...FEW,
      ssc: "opal2.30",
      keys: 6,
      rangesPerNamespace: 2,
      assignOrder: "highest",
      tryLimit: 0,
      maxAuthentications: 3,
      alignmentRequired: true,
      alignmentSize: "32K",
      lowestAlignedLba: 3,
      namespaceAlignment: [{ nsid: 2, alignmentRequired: true, alignmentSize: "64K" }],
      rangeCrossingRefused: true,
      resetSetsDisabledLocks: false,
      lockedBeyondShadow: "refused",
      baseComId: 0x1004,
      comIds: 2,
      comIdManagement: true,
      properties: [...REQUIRED_PROPERTIES, "MinSessionTimeout", "MaxSessionTimeout", "MaxComIDTime"],
      propertyTimes: { MaxComIDTime: 1000 },
      sessionTimeoutMs: 9000,
      minSessionTimeoutMs: 5000,
      maxSessionTimeoutMs: 600_000,
      maxComPacketSize: 19_968,
      maxResponseComPacketSize: 4096,
      maxPacketSize: 16_384,
      maxIndTokenSize: 4000,
      mbrGranularity: 512,
      dataStoreGranularity: 256,
      dataStoreAlignment: 4096,
      freezeLockingSp: true,
      dataRemoval: [
        { mechanism: "overwrite", seconds: 140_000 },
        { mechanism: "crypto-erase", seconds: 10 },
      ],
      revertTimeMs: 5,
    },
  },
  plain: { nvme: { maxNamespaces: 8, cacheLoss: "all" }, opal: FEW },
  vendor: {
    nvme: { maxNamespaces: 4, writeProtection: "permanent", blockSizes: [4096] },
    opal: {
      ...FEW,
      ssc: ["ruby", "opal2"],
      ranges: 3,
      keys: 4,
      shadowMbr: false,
      rangesPerNamespace: 0,
      namespaceLevel0: "absent",
      assignOrder: "outside-single-user",
      initialSidPin: "label",
      tryLimit: 3,
      triesPersist: true,
      properties: [...REQUIRED_PROPERTIES, "DefTransTimeout", "MinTransTimeout", "MaxTransTimeout"],
      geometryDescriptor: false,
      vendorDescriptors: ["c0011004aabbccdd"],
    },
  },
  label: {
    nvme: { maxNamespaces: 2, writeProtection: "basic", cacheLoss: "all" },
    opal: {
      ...FEW,
      keys: 6,
      initialSidPin: "label",
      revertedSidPin: "label",
      activeFromFactory: true,
      namespaceLevel0: "empty",
      assignOrder: "seeded",
    },
  },
  few: {
    nvme: { maxNamespaces: 3, writeProtection: "none", rpmbTargets: 0 },
    opal: {
      ssc: "ruby",
      ranges: 4,
      users: 5,
      keys: 8,
      rangesPerNamespace: 1,
      assignOrder: "highest",
      blockSidAtPowerOn: true,
      closingDescriptor: false,
      alignmentSize: "32K",
    },
  },
  single: {
    nvme: { maxNamespaces: 1, namespaceManagement: false, writeProtection: "none" },
    opal: {
      ssc: "ruby",
      ranges: 1,
      users: 2,
      admins: 1,
      tryLimit: 1,
      descriptorVersions: { "0003": 0x20, "0202": 0x11 },
    },
  },
  pyrite: { nvme: { writeProtection: "none" }, opal: { ssc: "pyrite2", revertTimeMs: 5 } },
  opal1: {
    nvme: { maxNamespaces: 1, namespaceManagement: false, writeProtection: "none" },
    opal: { ssc: "opal1", psid: false },
  },
  bare: { nvme: { writeProtection: "none" }, opal: { ssc: "ruby", ranges: 0, users: 2, namespaceLocking: false } },
  noTcg: { nvme: { maxNamespaces: 2, writeProtection: "basic" }, opal: { ssc: [] } },
};

/** Its data takes a while to reach the medium, so that other commands can overtake a write. */
export const SLOW_DRIVE = "label";
const TURNS_PER_WRITE = 8;

export function slowFolder() {
  const folder = new MemoryFolder();
  const open = folder.open.bind(folder);
  folder.open = (name) => {
    const file = open(name);
    if (name.startsWith("state")) return file;
    file.tryWrite = () => false;
    file.write = async (bytes, position) => {
      for (let turn = 0; turn < TURNS_PER_WRITE; turn++) await new Promise(setImmediate);
      MemoryFile.prototype.tryWrite.call(file, bytes, position);
    };
    return file;
  };
  return folder;
}
