// Every profile that has a name.
import { builtInProfiles } from "./built-in.js";
import { type NamedProfile, PLAIN_CONTROLLER, realDrives } from "./real-drives.js";
import type { ProfileInput } from "./schema.js";

const general: Readonly<Record<string, NamedProfile>> = {
  default: { summary: "Opal 2.01 with every feature set, 16 namespaces", profile: builtInProfiles.default },
  client: { summary: "a plain laptop drive: one namespace, 8 ranges", profile: builtInProfiles.client },
  datacenter: { summary: "4096-byte blocks, 64 namespaces, 128 ranges", profile: builtInProfiles.datacenter },
  "minimal-cnl": { summary: "CNL for whole namespaces only", profile: builtInProfiles["minimal-cnl"] },
};

const forKernels: Readonly<Record<string, NamedProfile>> = {
  "dual-port": {
    summary: "NVMe 2.1 with a path for each door, ANA and reservations",
    profile: {
      namespaces: [{ size: "1GiB", shared: true }],
      nvme: { version: "2.1", multipleControllers: true, ana: true, reservations: true },
    },
  },
  integrity: {
    summary: "NVMe 2.1 with protection information, telemetry and further logs",
    profile: {
      namespaces: [{ size: "1GiB", blockSize: 512, metadataSize: 8, protectionType: 1 }],
      nvme: {
        version: "2.1",
        metadataFormats: [
          { blockSize: 512, metadataSize: 8 },
          { blockSize: 4096, metadataSize: 8 },
          { blockSize: 4096, metadataSize: 16, guardBits: 64 },
          { blockSize: 4096, metadataSize: 64, guardBits: 64 },
        ],
        retryDelaysMs: [100, 500, 2000],
        telemetry: true,
        persistentEventLog: true,
        lbaStatus: true,
        smartByNamespace: true,
        reportUsage: true,
        atomicWriteSize: "16KiB",
        preferredWriteSize: "16KiB",
      },
    },
  },
  laptop: {
    summary: "client, with firmware slots, APST, ASPM and a host memory buffer",
    profile: {
      nvme: {
        ...builtInProfiles.client.nvme,
        firmwareSlots: 3,
        firmwareActivationMs: 500,
        powerStates: 5,
        apst: true,
        aspm: true,
        hostMemoryBuffer: "8MiB",
      },
      opal: builtInProfiles.client.opal,
    },
  },
};

function member(summary: string, opal: NonNullable<ProfileInput["opal"]>): NamedProfile {
  return { summary, profile: { nvme: PLAIN_CONTROLLER, opal } };
}

const EIGHT_RANGES = { ranges: 8, users: 9, keys: 9, namespaceLocking: false, singleUserMode: false };

const family: Readonly<Record<string, NamedProfile>> = {
  opal1: member("Opal 1.00 alone", { ssc: "opal1" }),
  "opal1-and-2": member("Opal 1.00 beside Opal 2.01, at one ComID", { ssc: ["opal2", "opal1"], ...EIGHT_RANGES }),
  "opal2.30": member("Opal 2.30, with data removal and a revert that takes two seconds", {
    ssc: "opal2.30",
    ...EIGHT_RANGES,
    dataRemoval: [
      { mechanism: "crypto-erase", seconds: 10 },
      { mechanism: "block-erase", seconds: 60 },
    ],
    revertTimeMs: 2000,
  }),
  opalite: member("Opalite: encryption and a shadow MBR, no ranges", { ssc: "opalite" }),
  pyrite1: member("Pyrite 1: a lock, and no encryption", { ssc: "pyrite1" }),
  pyrite2: member("Pyrite 2: the same, with PSID and data removal", { ssc: "pyrite2" }),
  ruby: member("Ruby alone, with no shadow MBR", {
    ssc: "ruby",
    ...EIGHT_RANGES,
    shadowMbr: false,
    dataStoreSize: "128KiB",
  }),
  "no-tcg": member("an NVMe drive with no TCG at all", { ssc: [] }),
};

/** Each says that it is opaldrive, and not the drive that it follows. */
function withModels(profiles: Readonly<Record<string, NamedProfile>>): [string, NamedProfile][] {
  return Object.entries(profiles).map(([name, { summary, profile }]) => [
    name,
    { summary, profile: { ...profile, identity: { model: `opaldrive ${name}`, ...profile.identity } } },
  ]);
}

export const namedProfiles: ReadonlyMap<string, NamedProfile> = new Map([
  ...Object.entries(general),
  ...withModels(forKernels),
  ...withModels(family),
  ...withModels(realDrives),
]);
