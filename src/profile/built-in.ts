import type { ProfileInput } from "./schema.js";

export type BuiltInProfileName = "default" | "client" | "datacenter" | "minimal-cnl";

export const builtInProfiles: Record<BuiltInProfileName, ProfileInput> = {
  default: {},
  /** A plain laptop drive. */
  client: {
    identity: { model: "opaldrive client" },
    nvme: {
      maxNamespaces: 1,
      namespaceManagement: false,
      writeProtection: "none",
      rpmbTargets: 0,
    },
    opal: { ranges: 8, users: 9, keys: 9, namespaceLocking: false, singleUserMode: false },
  },
  datacenter: {
    identity: { model: "opaldrive datacenter" },
    nvme: { maxNamespaces: 64, blockSizes: [4096], ioQueues: 64 },
    opal: { ranges: 128, users: 129, keys: 192, alignmentRequired: true, alignmentSize: "32KiB" },
  },
  /** The least that CNL allows: whole namespaces only (Range_C = 0). */
  "minimal-cnl": {
    identity: { model: "opaldrive minimal CNL" },
    nvme: { maxNamespaces: 8, writeProtection: "basic", rpmbTargets: 0 },
    opal: { ranges: 8, users: 9, keys: 9, rangesPerNamespace: 0, singleUserMode: false, blockSid: false },
  },
};
