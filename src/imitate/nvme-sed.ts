// `nvme sed discover`, with or without -v.
import type { FeatureName } from "../tcg/spec/level0.js";
import type { Sighting } from "./evidence.js";
import { type Labels, readFields, sectionsOf } from "./labelled-fields.js";

/** In the order that nvme-cli 2.13 prints them. */
const TITLES: readonly (readonly [FeatureName, string])[] = [
  ["locking", "Locking Features"],
  ["opal1", "SED OPAL V1.0"],
  ["opal2", "SED OPAL V2.0"],
  ["tper", "SED TPER"],
  ["geometry", "SED Geometry"],
  ["opalite", "SED Opalite"],
  ["singleUserMode", "Single User Mode (SUM)"],
  ["dataStore", "Data Store Table"],
  ["blockSid", "SED Block SID Authentication"],
  ["ruby", "Ruby"],
  ["pyrite1", "Pyrite V1"],
  ["pyrite2", "Pyrite V2"],
  ["namespaceLocking", "SED Configurable Namespace Locking"],
  ["dataRemoval", "SED Data Removal Mechanism"],
  ["namespaceGeometry", "SED Namespace Geometry"],
];

const toPattern = (title: string): string => title.replace(/[.()]/g, "\\$&").replaceAll(" ", "\\s+");
const HEADINGS = new RegExp(`\\b(?:${TITLES.map(([, title]) => `(${toPattern(title)})`).join("|")}):`, "g");

const LABELS: Labels = {
  supported: "Locking Supported",
  enabled: "Locking Feature Enabled",
  locked: "Locked",
  mediaEncryption: "Media Encryption",
  mbrEnabled: "MBR Enabled",
  mbrDone: "MBR Done",
  sync: "Sync Supported",
  async: "Async Supported",
  ackNak: "ACK/NAK Supported",
  bufferManagement: "Buffer Management Supported",
  streaming: "Streaming Supported",
  comIdManagement: "ComID Management Supported",
  align: "Alignment Required",
  logicalBlockSize: "Logical Block Size",
  alignmentGranularity: ["Alignment Granularity", "hex"],
  lowestAlignedLba: ["Lowest Aligned LBA", "hex"],
  rangeCrossingRefused: ["Range Crossing", "inverted"],
  baseComId: "Base Comid",
  comIds: "Number of Comids",
  admins: "Number of Admin Authorities",
  users: "Number of User Authorities",
  initialSidPin: "Init pin",
  revertedSidPin: "Revert pin",
  lockingObjects: "Number of Locking Objects",
  maxTables: "Number of Tables Supported",
  maxTotalSize: "Max Size of Tables",
  sizeAlignment: "Table Size Alignment",
  // It prints the bit, which is set when the two differ.
  sidChanged: "SID value equal MSID",
  blocked: "SID auth blocked",
  rangeCapable: "Non-global Locking Support",
  maxKeys: "Maximum Key Count",
  mechanisms: ["Data Removal Mechanism", "hex"],
};

export function readNvmeSed(text: string): Sighting[] {
  const outputs: { at: number; features: Partial<Record<FeatureName, object>> }[] = [];
  for (const { at, heading, text: section } of sectionsOf(text, HEADINGS)) {
    const [name] = TITLES[heading.slice(1).findIndex(Boolean)] ?? [];
    const fields = name ? readFields(name, section, LABELS) : {};
    if (!name || name === "namespaceGeometry" || Object.keys(fields).length === 0) continue;
    if (outputs.at(-1)?.features[name] || outputs.length === 0) outputs.push({ at, features: {} });
    Object.assign(outputs.at(-1)?.features ?? {}, { [name]: fields });
  }
  return outputs.map(({ at, features }) => {
    const shown = TITLES.map(([name]) => name in features);
    const between = TITLES.slice(shown.indexOf(true), shown.lastIndexOf(true)).map(([name]) => name);
    return { at, features, absent: between.filter((name) => !(name in features)) };
  });
}
