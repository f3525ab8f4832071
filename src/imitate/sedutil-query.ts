// `sedutil-cli --query`, of the Drive Trust Alliance's sedutil and of the forks that print more descriptors.
import { FeatureCode, type FeatureName } from "../tcg/spec/level0.js";
import { type Evidence, FEATURE_NAMES, featureName, type Properties, type Sighting } from "./evidence.js";
import { type Labels, readFields, type Section, sectionsOf } from "./labelled-fields.js";
import { parseNumber } from "./pasted-text.js";

const HEADINGS = new RegExp(
  [
    String.raw`(?:/dev/\S{1,40}|\\{1,2}\.\\PhysicalDrive\d+) +(?<bus>NVMe|ATA|SAS|USB|OTHER) `,
    String.raw`(?<named>function\s+)?\(0x(?<code>[\da-f]{4})\)`,
    String.raw`(?<side>TPer|Host)\s+Properties:?`,
    String.raw`\b(?<unnamed>\d{1,3})[ *\\]+Unknown\s+function\s+codes`,
  ].join("|"),
  "gi",
);
const PROPERTY = /\s*([A-Za-z]\w*)\s*=\s*(\w+)/gy;

/** Every sedutil prints these, in this order. */
const ALWAYS_SHOWN = FEATURE_NAMES.filter((name) => FeatureCode[name] <= FeatureCode.opal2);

const LABELS: Labels = {
  ackNak: "ACKNAK",
  async: "ASYNC",
  bufferManagement: "BufferManagement",
  comIdManagement: "comIDManagement",
  streaming: "Streaming",
  sync: "SYNC",
  locked: "Locked",
  enabled: "LockingEnabled",
  supported: "LockingSupported",
  mbrDone: "MBRDone",
  mbrEnabled: "MBREnabled",
  mbrAbsent: "MBRAbsent|MBRShadowingNotSupported",
  mediaEncryption: "MediaEncrypt",
  align: "Align",
  alignmentGranularity: "Alignment Granularity",
  logicalBlockSize: "Logical Block size",
  lowestAlignedLba: "Lowest Aligned LBA",
  policy: "Policy",
  lockingObjects: "Locking Objects",
  maxTables: "Max Tables",
  maxTotalSize: "Max Size Tables",
  sizeAlignment: "Table size alignment",
  baseComId: "Base comID",
  comIds: "comIDs",
  initialSidPin: "Initial PIN",
  revertedSidPin: "Reverted PIN",
  admins: "Locking Admins",
  users: "Locking Users",
  rangeCrossingRefused: "Range Crossing",
  blocked: "SID Blocked State|SID blocked",
  sidChanged: "SID Value State",
  maxKeys: "Maximum Key Count",
  maxRangesPerNamespace: "Maximum Ranges Per Namespace",
};

/** By their bit. */
const REMOVAL_LABELS = ["Overwrite", "Block", "Crypto", "Unmap", "Reset Write Pointers", "Vendor Specific"];

type Part = Section<RegExpExecArray>;

export function readSedutil(text: string): Sighting[] {
  return [...splitQueries(sectionsOf(text, HEADINGS)).map(readQuery), ...readMessages(text)];
}

/** A query begins with the drive's name or, if that was not pasted, where a heading comes a second time. */
function splitQueries(parts: readonly Part[]): Part[][] {
  const queries: Part[][] = [];
  const seen = new Set<string | undefined>();
  for (const part of parts) {
    const { bus, code, side } = part.heading.groups ?? {};
    // Other tools put numbers in brackets too.
    if (code !== undefined && !/^[^=]{0,80}=/.test(part.text)) continue;
    const kind = code ?? side;
    if (queries.length === 0 || bus !== undefined || seen.has(kind)) {
      queries.push([]);
      seen.clear();
    }
    if (bus === undefined) seen.add(kind);
    queries.at(-1)?.push(part);
  }
  return queries;
}

function readQuery(parts: readonly Part[]): Sighting {
  const features: Partial<Record<FeatureName, object>> = {};
  const otherCodes: number[] = [];
  let found: Evidence = {};
  let listEnded = false;
  for (const { heading, text } of parts) {
    const { bus, code, named, side, unnamed } = heading.groups ?? {};
    listEnded ||= side !== undefined || unnamed !== undefined;
    if (bus !== undefined) found = { ...found, ...readName(text) };
    else if (unnamed !== undefined) found = { ...found, unnamedCount: Number(unnamed) };
    else if (side?.toLowerCase() === "tper") found = { unnamedCount: 0, ...found, properties: readProperties(text) };
    else if (side !== undefined) found = { ...found, hostProperties: Object.keys(readProperties(text)) };
    else {
      const number = Number.parseInt(code ?? "", 16);
      const name = featureName(number);
      if (name) features[name] = name === "dataRemoval" ? readDataRemoval(text) : readFields(name, text, LABELS);
      else if (named) otherCodes.push(number);
    }
  }
  const shown = ALWAYS_SHOWN.map((name) => name in features);
  // Only what lies between the first and the last line that was pasted can be said to be missing.
  const first = found.model === undefined ? shown.indexOf(true) : 0;
  const last = listEnded ? shown.length : shown.lastIndexOf(true);
  const wholeList = first === 0 && found.unnamedCount === 0;
  const missing = wholeList ? FEATURE_NAMES : first < 0 ? [] : ALWAYS_SHOWN.slice(first, Math.max(0, last));
  return {
    at: parts[0]?.at ?? 0,
    ...found,
    ...(Object.keys(features).length > 0 && { features, absent: missing.filter((name) => !(name in features)) }),
    ...(otherCodes.length > 0 && { otherCodes }),
  };
}

/** The model in 40 columns, the firmware in 8, and the serial number, which is never taken. */
function readName(text: string): Evidence {
  const [line = ""] = text.split(/\n|\sTPer\s/);
  const [, model, firmware] =
    /^(.{40}) (\S.{7})(?: |$)/.exec(line) ?? /^\s*(\S.{0,39}?) {2,}(\S{1,8})(?:\s|$)/.exec(line) ?? [];
  // Without its padding, a line may have a space in the 41st column by chance.
  if (model?.trim() && firmware && (model.endsWith(" ") || !/ \S/.test(firmware))) {
    return { model: model.trim(), firmware: firmware.trim() };
  }
  const words = line.trim().split(/\s+/);
  if (words.length < 3) return {};
  return {
    model: words.slice(0, -2).join(" "),
    firmware: words.at(-2) ?? "",
    guesses: ["the drive's name has lost its columns; its last two words are taken for firmware and serial number"],
  };
}

function readProperties(text: string): Properties {
  const pairs = [...text.matchAll(PROPERTY)].map(([, name, value = ""]) => [name, parseNumber(value)]);
  return Object.fromEntries(pairs.filter(([, value]) => value !== undefined));
}

/** Each mechanism that the drive has, with its time: "Block = 10s". */
function readDataRemoval(text: string): object {
  const found = REMOVAL_LABELS.map((label) => new RegExp(`\\b${label} = (\\d{1,6})([sm])`).exec(text));
  const bitsWhere = (holds: (unit: string | undefined) => boolean): number =>
    found.reduce((bits, match, bit) => bits | (Number(holds(match?.[2])) << bit), 0);
  if (found.every((match) => !match)) return {};
  return {
    mechanisms: bitsWhere((unit) => unit !== undefined),
    inMinutes: bitsWhere((unit) => unit === "m"),
    times: found.map((match) => Math.floor(Number(match?.[1] ?? 0) / 2)),
  };
}

/** What sedutil says on the way, about the drive. */
function* readMessages(text: string): Generator<Sighting> {
  for (const { 1: digits = "", index } of text.matchAll(/Unknown Feature in Discovery 0 response ([\da-f]{1,4})\b/g)) {
    const code = Number.parseInt(digits, 16);
    const name = featureName(code);
    yield { at: index, ...(name ? { features: { [name]: {} } } : { otherCodes: [code] }) };
  }
  const unsupported = /Invalid or unsupported disk(?<nvme> \/dev\/nvme)?/.exec(text);
  const answered = unsupported?.groups?.nvme && !/Security Command Error|do not have permission/.test(text);
  if (unsupported) yield { at: unsupported.index, unsupported: answered ? "answered" : "silent" };
  const failed = text.search(/Initial setup failed - unable to Enable MBR shadow/);
  if (failed >= 0) yield { at: failed, mbrSetupFailed: true };
}
