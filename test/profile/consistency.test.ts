import { expect, test } from "vitest";
import { resolveProfile } from "../../src/profile/resolve.js";
import { profileJsonSchema } from "../../src/profile/schema.js";
import { everyTraitValue, randomProfile } from "../support/random-profile.js";

const UUID = "91fdba0d-f87b-4c25-b80f-db7be1418b9e";
const WIDE = { blockSize: 4096, metadataSize: 16, guardBits: 64 };

test.each([
  [{ opal: { ssc: "pyrite2", ranges: 8 } }, "opal.ranges", "opal.ssc"],
  [{ opal: { ssc: "opalite", namespaceLocking: true } }, "opal.namespaceLocking", "opal.ssc"],
  [{ opal: { ssc: "opal1", namespaceLocking: true } }, "opal.namespaceLocking", "opal.ssc"],
  [{ opal: { ssc: [], psid: true } }, "opal.psid", "opal.ssc"],
  [{ opal: { ssc: ["opal1", "opal2"], alignmentRequired: true } }, "opal.alignmentRequired", "opal.ssc"],
  [{ opal: { ssc: ["opal2", "pyrite2"] } }, "opal.ssc", '"opal2" and "pyrite2"'],
  [{ opal: { shadowMbr: false } }, "opal.shadowMbr", "opal.ssc"],
  [{ opal: { ranges: 4 } }, "opal.ranges", "opal.ssc"],
  [{ opal: { ssc: "opal2.30", blockSid: false } }, "opal.blockSid", "opal.ssc"],
  [{ opal: { ssc: "pyrite2", dataRemoval: [{ mechanism: "crypto-erase" }] } }, "opal.dataRemoval", "opal.ssc"],
  [
    { opal: { dataRemoval: [{ mechanism: "crypto-erase", seconds: 2 }], revertTimeMs: 2001 } },
    "opal.revertTimeMs",
    "opal.dataRemoval",
  ],
  [{ nvme: { ana: true } }, "nvme.ana", "nvme.multipleControllers"],
  [{ namespaces: [{ size: "1M", shared: true }] }, "namespaces[0].shared", "nvme.multipleControllers"],
  [
    { namespaces: [UUID, UUID.toUpperCase()].map((uuid) => ({ size: "1M", uuid })) },
    "namespaces[1].uuid",
    "namespaces[0].uuid",
  ],
  [{ nvme: { mediaReadyMs: 1 } }, "nvme.mediaReadyMs", "nvme.version"],
  [{ nvme: { firmwareActivationMs: 1 } }, "nvme.firmwareActivationMs", "nvme.firmwareSlots"],
  [{ nvme: { apst: true, powerStates: 2 } }, "nvme.apst", "nvme.powerStates"],
  [{ nvme: { hostMemoryBuffer: 4096 } }, "nvme.hostMemoryBuffer", "8 KiB"],
  [{ nvme: { atomicWriteSize: 1536 } }, "nvme.atomicWriteSize", "power of two"],
  [{ nvme: { preferredWriteSize: 1536 } }, "nvme.preferredWriteSize", "power of two"],
  [{ opal: { keys: 8 } }, "opal.keys", "nvme.maxNamespaces"],
  [{ opal: { keys: 16, namespaceLocking: false } }, "opal.keys", "opal.ranges"],
  [{ opal: { users: 9 } }, "opal.users", "opal.singleUserMode"],
  [{ opal: { blockSid: false, freezeLockingSp: true } }, "opal.freezeLockingSp", "opal.blockSid"],
  [{ opal: { revertedSidPin: "label" } }, "opal.revertedSidPin", "opal.initialSidPin"],
  [{ identity: { sid: "PIN" } }, "identity.sid", "opal.initialSidPin"],
  [{ opal: { namespaceLevel0: "absent" } }, "opal.namespaceLevel0", "opal.rangesPerNamespace"],
  [{ opal: { namespaceAlignment: [{ nsid: 17 }] } }, "opal.namespaceAlignment", "nvme.maxNamespaceId"],
  [{ opal: { lowestAlignedLba: 1 } }, "opal.lowestAlignedLba", "opal.alignmentSize"],
  [{ opal: { baseComId: "0xffff", comIds: 2 } }, "opal.comIds", "opal.baseComId"],
  [{ opal: { maxPacketSize: "64K" } }, "opal.maxPacketSize", "opal.maxComPacketSize"],
  [{ opal: { maxIndTokenSize: "64K" } }, "opal.maxIndTokenSize", "opal.maxPacketSize"],
  [{ opal: { sessionTimeoutMs: 10, minSessionTimeoutMs: 20 } }, "opal.sessionTimeoutMs", "opal.minSessionTimeoutMs"],
  [{ opal: { maxSessionTimeoutMs: 20 } }, "opal.sessionTimeoutMs", "opal.maxSessionTimeoutMs"],
  [{ opal: { properties: ["MaxPackets"] } }, "opal.properties", "opal.ssc"],
  [{ opal: { dataStoreDescriptor: false } }, "opal.dataStoreTables", "opal.dataStoreDescriptor"],
  [{ opal: { dataStoreAlignment: 3 } }, "opal.dataStoreAlignment", "opal.dataStoreSize"],
  [{ opal: { mbrGranularity: 4096, maxComPacketSize: 4096 } }, "opal.mbrGranularity", "opal.maxIndTokenSize"],
  [{ nvme: { maxNamespaceId: 8 } }, "nvme.maxNamespaceId", "nvme.maxNamespaces"],
  [{ nvme: { writeProtection: "permanent", rpmbTargets: 0 } }, "nvme.rpmbTargets", "nvme.writeProtection"],
  [{ nvme: { sanitizeActions: [] } }, "nvme.sanitizeActions", "nvme.sanitize "],
  [{ nvme: { formatScope: "all", broadcastFormat: false } }, "nvme.broadcastFormat", "nvme.formatScope"],
  [
    { nvme: { formatScope: "all" }, namespaces: [{ size: "1M" }, { size: "1M", blockSize: 4096 }] },
    "namespaces[1].blockSize",
    "nvme.formatScope",
  ],
  [{ nvme: { metadataFormats: [{ blockSize: 512 }] } }, "nvme.metadataFormats[0].metadataSize", "nvme.blockSizes"],
  [{ nvme: { metadataFormats: [{ ...WIDE, blockSize: 512 }] } }, "nvme.metadataFormats[0].guardBits", "blockSize"],
  [{ nvme: { metadataFormats: [{ ...WIDE, metadataSize: 8 }] } }, "nvme.metadataFormats[0].guardBits", "metadataSize"],
  [{ nvme: { metadataFormats: [WIDE] } }, "nvme.metadataFormats[0].guardBits", "nvme.version"],
  [{ namespaces: [{ size: "1M", metadataSize: 8 }] }, "namespaces[0].metadataSize", "nvme.metadataFormats"],
  [{ namespaces: [{ size: "1M", protectionType: 1 }] }, "namespaces[0].protectionType", "namespaces[0].metadataSize"],
  [
    { namespaces: [{ size: "1M", inlineMetadata: true }] },
    "namespaces[0].inlineMetadata",
    "namespaces[0].metadataSize",
  ],
  [
    {
      nvme: { formatScope: "all", metadataFormats: [{ blockSize: 512, metadataSize: 8 }] },
      namespaces: [{ size: "1M" }, { size: "1M", metadataSize: 8 }],
    },
    "namespaces[1].metadataSize",
    "nvme.formatScope",
  ],
  [{ quirks: ["undeclared-missing-mbr"], opal: { shadowMbr: true } }, "quirks", "opal.shadowMbr"],
  [{ quirks: ["stale-geometry"], nvme: { blockSizes: [512] } }, "quirks", "nvme.blockSizes"],
  [{ quirks: ["revert-ignores-keep"], opal: { ssc: [] } }, "quirks", "opal.ssc"],
])("%j is refused, with both keys named", (profile, key, other) => {
  expect(() => resolveProfile(profile)).toThrow(`${key}: `);
  expect(() => resolveProfile(profile)).toThrow(other);
});

test("a quirk lets a drive have less than its SSC demands", () => {
  expect(resolveProfile({ opal: { ranges: 4 }, quirks: ["below-ssc-minimum"] }).opal.ranges).toBe(4);
});

test("numbers may be hex, in either spelling", () => {
  const { opal } = resolveProfile({ opal: { baseComId: "0x1004", ranges: "1Fh", maxComPacketSize: "0X800" } });
  expect(opal).toMatchObject({ baseComId: 0x1004, ranges: 31, maxComPacketSize: 2048 });
  const { nvme } = resolveProfile({ nvme: { blockSizes: ["4K", "200h"], queueEntries: "0x40" } });
  expect(nvme).toMatchObject({ blockSizes: [4096, 512], queueEntries: 64 });
  expect(() => resolveProfile({ nvme: { blockSizes: ["1K"] } })).toThrow("nvme.blockSizes[0]: use one of 512, 4096");
});

test("every value of every trait, and any mixture, resolves, and then to itself", () => {
  const mixtures = Array.from({ length: 20 }, (_, seed) => randomProfile(seed));
  for (const input of [...everyTraitValue().map(([, profile]) => profile), ...mixtures]) {
    const profile = resolveProfile(input);
    expect(resolveProfile(JSON.parse(JSON.stringify(profile)))).toEqual(profile);
  }
});

test("the traits vary every key that changes what a host can see, but for sizes and what a BIOS does", () => {
  const { nvme, opal } = profileJsonSchema().properties;
  const varied = everyTraitValue().flatMap(([, profile]) => Object.keys({ ...profile.nvme, ...profile.opal }));
  const others = Object.keys({ ...nvme.properties, ...opal.properties }).filter((key) => !varied.includes(key));
  expect(others).toEqual(["capacity", "rpmbSize", "pinCost", "mbrSize", "blockSidAtPowerOn"]);
});
