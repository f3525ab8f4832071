// What the schema cannot say: keys that contradict each other. Each refusal names both.
import { allDiffer, demand, isPowerOfTwo } from "./demand.js";
import { ProfileError } from "./error.js";
import { REQUIRED_HOST_PROPERTIES, REQUIRED_PROPERTIES } from "./keys/opal.js";
import { checkNvme } from "./nvme-consistency.js";
import type { Quirk } from "./quirks.js";
import type { Profile } from "./schema.js";
import { leadingSsc, SSC_TERMS, WITHOUT_TCG } from "./sscs.js";

/** The headers of a ComPacket, and of a Packet with its Subpacket (Core 3.2.3). */
export const COM_PACKET_HEADER = 20;
export const PACKET_HEADERS = 36;
const FIRST_VENDOR_CODE = 0xc000;
/** Linux takes a Level 0 of at most 2,000 bytes, and ours needs 400. */
const MAX_VENDOR_BYTES = 1536;

function checkFixed({ opal }: Profile, fixed: Readonly<Record<string, unknown>>, ssc: string): void {
  for (const [key, value] of Object.entries(fixed)) {
    const problem = `with opal.ssc ${ssc} it must be ${JSON.stringify(value)}`;
    demand(opal[key as keyof typeof opal] === value, ["opal", key], problem);
  }
}

/** The `opal` keys that are below what the drive's SSC demands, each with the least that it takes. */
export function shortfalls({ opal, quirks }: Profile): [key: string, least: number | true][] {
  // Drives that report Ruby beside Opal 2, so that Opal's hosts take them, keep to Ruby's minima.
  const ssc = opal.ssc.includes("ruby") ? "ruby" : leadingSsc(opal.ssc);
  const excused = quirks.includes("undeclared-missing-mbr") ? "shadowMbr" : undefined;
  return Object.entries(ssc ? SSC_TERMS[ssc].least : {}).filter(
    ([key, least]) => key !== excused && Number(opal[key as keyof typeof opal]) < Number(least),
  );
}

function checkSscs(profile: Profile): void {
  const { opal, quirks } = profile;
  const leading = leadingSsc(opal.ssc);
  if (!leading) {
    checkFixed(profile, WITHOUT_TCG, "[]");
    return;
  }
  for (const other of opal.ssc.filter((name) => name !== leading)) {
    demand(SSC_TERMS[leading].beside.includes(other), ["opal", "ssc"], `no drive is both "${leading}" and "${other}"`);
  }
  // Opalite describes a part of the fuller drive, whose ranges and users it does not limit.
  const binding = opal.ssc.filter((name) => name === leading || name !== "opalite");
  for (const name of binding) checkFixed(profile, SSC_TERMS[name].fixed, `"${name}"`);
  demand(
    leading !== "opal1" || !opal.namespaceLocking,
    ["opal", "namespaceLocking"],
    'opal.ssc "opal1" alone has no CNL',
  );
  const [[key, least] = []] = shortfalls(profile);
  if (key === undefined || quirks.includes("below-ssc-minimum")) return;
  const wanted = least === true ? "it" : `at least ${least}`;
  const problem = `opal.ssc ${JSON.stringify(opal.ssc)} demands ${wanted}; mend either, or add the quirk "below-ssc-minimum"`;
  throw new ProfileError(["opal", key], problem);
}

function checkOpal(holds: boolean, key: keyof Profile["opal"], problem: string): void {
  demand(holds, ["opal", key], problem);
}

function checkLocking({ nvme, opal }: Profile): void {
  checkOpal(
    opal.keys >= nvme.maxNamespaces,
    "keys",
    `each namespace needs a key (CNL 4.2.1.6); raise it to nvme.maxNamespaces, ${nvme.maxNamespaces}`,
  );
  checkOpal(
    opal.namespaceLocking || opal.keys > opal.ranges,
    "keys",
    `without opal.namespaceLocking each range needs a key; raise it to ${opal.ranges + 1}, or lower opal.ranges`,
  );
  checkOpal(
    !opal.singleUserMode || opal.users > opal.ranges,
    "users",
    `in Single User Mode each range needs a user; raise it to ${opal.ranges + 1}, or change opal.ranges or opal.singleUserMode`,
  );
  checkOpal(!opal.namespaceLocking || opal.ranges > 0, "ranges", "opal.namespaceLocking needs at least one");
  checkOpal(
    !opal.namespaceLocking || opal.namespaceLevel0 !== "absent" || opal.rangesPerNamespace === 0,
    "namespaceLevel0",
    'it may be "absent" only with opal.rangesPerNamespace 0 (CNL 4.2.1.4)',
  );
  for (const key of ["blockSidAtPowerOn", "freezeLockingSp"] as const) {
    checkOpal(!opal[key] || opal.blockSid, key, "it needs opal.blockSid");
  }
  const problem = 'it needs opal.initialSidPin "label"';
  checkOpal(opal.revertedSidPin === "msid" || opal.initialSidPin === "label", "revertedSidPin", problem);
}

function checkAlignment({ nvme, opal }: Profile): void {
  const blockSizes = [...nvme.blockSizes, ...nvme.metadataFormats.map(({ blockSize }) => blockSize)];
  const own = opal.namespaceAlignment.map((grid, index) => [grid, ["opal", "namespaceAlignment", index]] as const);
  for (const [{ alignmentSize, lowestAlignedLba }, path] of [[opal, ["opal"]] as const, ...own]) {
    demand(isPowerOfTwo(alignmentSize), [...path, "alignmentSize"], "use a power of two");
    const granularity = Math.ceil(alignmentSize / Math.max(...blockSizes));
    const problem = `it must be less than the ${granularity} blocks of opal.alignmentSize; lower it`;
    demand(lowestAlignedLba < granularity, [...path, "lowestAlignedLba"], problem);
  }
  const nsids = opal.namespaceAlignment.map(({ nsid }) => nsid);
  const check = (holds: boolean, problem: string): void => checkOpal(holds, "namespaceAlignment", problem);
  check(allDiffer(nsids), "list each namespace once");
  check(Math.max(...nsids) <= nvme.maxNamespaceId, `nvme.maxNamespaceId is ${nvme.maxNamespaceId}`);
  check(
    nsids.length === 0 || (opal.namespaceLocking && opal.namespaceLevel0 === "geometry"),
    'a host learns of it only with opal.namespaceLocking, and opal.namespaceLevel0 "geometry"',
  );
}

function checkCommunication({ opal }: Profile): void {
  checkOpal(opal.baseComId + opal.comIds <= 0x10000, "comIds", "from opal.baseComId they run past FFFFh");
  const packetRoom = opal.maxComPacketSize - COM_PACKET_HEADER;
  checkOpal(opal.maxPacketSize <= packetRoom, "maxPacketSize", `opal.maxComPacketSize leaves room for ${packetRoom}`);
  const tokenRoom = opal.maxPacketSize - PACKET_HEADERS;
  checkOpal(opal.maxIndTokenSize <= tokenRoom, "maxIndTokenSize", `opal.maxPacketSize leaves room for ${tokenRoom}`);
  const { sessionTimeoutMs: usual, minSessionTimeoutMs: least, maxSessionTimeoutMs: most } = opal;
  checkOpal(usual === 0 || usual >= least, "sessionTimeoutMs", `raise it to opal.minSessionTimeoutMs, ${least}`);
  checkOpal(most === 0 || (usual > 0 && usual <= most), "sessionTimeoutMs", `opal.maxSessionTimeoutMs is ${most}`);
  const lists = [
    ["properties", REQUIRED_PROPERTIES],
    ["hostProperties", REQUIRED_HOST_PROPERTIES],
  ] as const;
  for (const [key, required] of lists) {
    const missing = required.filter((name) => !(opal[key] as readonly string[]).includes(name));
    checkOpal(missing.length === 0, key, `every opal.ssc demands ${missing.join(", ")}`);
  }
}

function checkByteTables({ opal }: Profile): void {
  checkOpal(
    opal.dataStoreDescriptor || opal.dataStoreTables === 1,
    "dataStoreTables",
    "more than one needs opal.dataStoreDescriptor",
  );
  const steps = [
    ["mbrGranularity", "mbrSize"],
    ["dataStoreGranularity", "dataStoreSize"],
    ["dataStoreAlignment", "dataStoreSize"],
  ] as const;
  for (const [step, whole] of steps) checkOpal(opal[whole] % opal[step] === 0, step, `it must divide opal.${whole}`);
  for (const key of ["mbrGranularity", "dataStoreGranularity"] as const) {
    checkOpal(2 * opal[key] <= opal.maxIndTokenSize, key, "it may be at most half of opal.maxIndTokenSize");
  }
}

function checkDataRemoval({ opal }: Profile): void {
  const mechanisms = opal.dataRemoval.map(({ mechanism }) => mechanism);
  const check = (holds: boolean, problem: string): void => checkOpal(holds, "dataRemoval", problem);
  const ssc = leadingSsc(opal.ssc);
  check(allDiffer(mechanisms), "list each mechanism once");
  if (ssc === "pyrite2") {
    // Pyrite 2.01 3.1.1.5
    const removes = mechanisms.includes("overwrite") || mechanisms.includes("block-erase");
    check(
      removes && !mechanisms.includes("crypto-erase"),
      'opal.ssc "pyrite2" has overwrite or block-erase, and no crypto-erase',
    );
  } else if (ssc === undefined || ssc === "pyrite1") {
    check(mechanisms.length === 0, `opal.ssc ${JSON.stringify(opal.ssc)} removes no data`);
  } else {
    // Opal 2.30 3.1.1.6
    check(
      mechanisms.length === 0 || mechanisms.includes("crypto-erase"),
      `opal.ssc "${ssc}" needs crypto-erase among them`,
    );
  }
  const outlasted = opal.dataRemoval.some(({ seconds }) => seconds > 0 && opal.revertTimeMs > 1000 * seconds);
  checkOpal(!outlasted, "revertTimeMs", "it is longer than a time that opal.dataRemoval reports");
}

function checkVendorDescriptors({ opal }: Profile): void {
  const descriptors = opal.vendorDescriptors.map((text) => Buffer.from(text, "hex"));
  for (const [index, bytes] of descriptors.entries()) {
    const path = ["opal", "vendorDescriptors", index];
    demand(bytes.length === 4 + (bytes[3] ?? 0), path, "its fourth byte must count the bytes that follow");
    demand(bytes.readUInt16BE() >= FIRST_VENDOR_CODE, path, "a vendor's codes start at C000h");
  }
  const size = Buffer.concat(descriptors).length;
  checkOpal(size <= MAX_VENDOR_BYTES, "vendorDescriptors", `together they may take at most ${MAX_VENDOR_BYTES} bytes`);
}

function checkQuirks(profile: Profile): void {
  const { nvme, opal, quirks } = profile;
  const hasTcg = [opal.ssc.length > 0, "an opal.ssc"] as const;
  const needs: Partial<Record<Quirk, readonly [holds: boolean, what: string]>> = {
    "stale-geometry": [
      opal.geometryDescriptor && nvme.blockSizes.length > 1,
      "opal.geometryDescriptor and two nvme.blockSizes",
    ],
    "undeclared-missing-mbr": [!opal.shadowMbr, "opal.shadowMbr false"],
    "below-ssc-minimum": [shortfalls(profile).length > 0, "a key below what opal.ssc demands"],
    "format-refused-while-sid-blocked": [opal.blockSid, "opal.blockSid"],
    "large-mbr-write-refused": [opal.shadowMbr, "opal.shadowMbr"],
    "sanitize-log-overrun": [nvme.sanitize, "nvme.sanitize"],
    "endless-sanitize": [nvme.sanitize, "nvme.sanitize"],
  };
  for (const quirk of quirks) {
    const [holds, what] = needs[quirk] ?? hasTcg;
    demand(holds, ["quirks"], `"${quirk}" needs ${what}`);
  }
}

export function checkConsistency(profile: Profile): void {
  checkNvme(profile);
  checkSscs(profile);
  checkLocking(profile);
  checkAlignment(profile);
  checkCommunication(profile);
  checkByteTables(profile);
  checkDataRemoval(profile);
  checkVendorDescriptors(profile);
  checkQuirks(profile);
}
