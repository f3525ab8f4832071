// `nvme id-ctrl` and `nvme id-ns`. Text and JSON are read alike, key by key, so that either may be cut off.
import type { LbaFormat, NamespaceEvidence, Sighting } from "./evidence.js";
import { parseNumber } from "./pasted-text.js";
import { REGISTER_NAMES, type RegisterName } from "./registers.js";

/** Fewer keys than this, without a heading, are prose. */
const FEWEST_KEYS = 3;

/** A key, in quotes if it is JSON's, and the rest of its line. */
const keyed = (keys: readonly string[]): string =>
  String.raw`(?<![\w-])(?<quote>"?)(?<key>${keys.join("|")})\k<quote>[ \t]*:[ \t]*(?=(?<value>[^\n]{0,100}))`;

const CONTROLLER = new RegExp(`(?<heading>NVME Identify Controller)|${keyed([...REGISTER_NAMES, "mn", "fr"])}`, "g");
const NAMESPACE = new RegExp(
  [
    String.raw`(?<heading>NVME Identify Namespace (?<nsid>\d*))`,
    keyed(["nsze", "flbas", "dps", "nguid", "eui64"]),
    String.raw`\blbaf +(?<index>\d+) *: *ms: *(?<ms>\d+) +(?:lba)?ds: *(?<ds>\d+) `,
    String.raw`LBA Format +(?<humanIndex>\d+) *: Metadata Size: (?<humanMs>\d+) +bytes - Data Size: (?<bytes>\d+) `,
    String.raw`"lbafs"\s*:\s*\[(?<list>[^\]]{0,8192})`,
  ].join("|"),
  "g",
);

type Groups = Partial<Record<string, string>>;

interface Structure {
  readonly at: number;
  readonly entries: Map<string, Groups>;
}

/** A structure begins at its heading or, in JSON, where a key comes a second time. */
function findStructures(text: string, pattern: RegExp): Structure[] {
  const structures: Structure[] = [];
  for (const { groups = {}, index } of text.matchAll(pattern)) {
    const name = groups.heading ? "heading" : (groups.key ?? `format ${groups.index ?? groups.humanIndex ?? "list"}`);
    const open = structures.at(-1);
    if (!open || name === "heading" || open.entries.has(name)) structures.push({ at: index, entries: new Map() });
    structures.at(-1)?.entries.set(name, groups);
  }
  return structures.filter(({ entries }) => entries.size >= (entries.has("heading") ? 2 : FEWEST_KEYS));
}

function numberIn({ key, quote, value = "" }: Groups = {}): number | undefined {
  const text = value.replace(/^"/, "");
  if (key === "ieee" && !quote) return parseNumber(text.replace(/^(0x)?/, "0x"));
  const number = parseNumber(text.replace(/^-/, ""));
  // Old releases print 32 bits as a signed number.
  return number !== undefined && text.startsWith("-") ? -number >>> 0 : number;
}

function textIn({ quote, value = "" }: Groups = {}): string | undefined {
  // Where lines were joined, the next key follows.
  const text = quote
    ? /^"((?:[^"\\]|\\.)*)"/.exec(value)?.[1]?.replace(/\\(.)/g, "$1")
    : value.split(/(?:^|\s)\w+ +: /)[0];
  return text?.trim() || undefined;
}

function readController({ at, entries }: Structure): Sighting {
  const known = REGISTER_NAMES.map((name): [RegisterName, number | undefined] => [name, numberIn(entries.get(name))]);
  const [model, firmware] = [textIn(entries.get("mn")), textIn(entries.get("fr"))];
  return {
    at,
    ...(model && { model }),
    ...(firmware && { firmware }),
    registers: Object.fromEntries(known.filter(([, value]) => value !== undefined)),
  };
}

function readFormats(entries: Structure["entries"]): LbaFormat[] {
  const format = (metadata: string | undefined, blockSize: number): LbaFormat[] =>
    metadata !== undefined && Number.isSafeInteger(blockSize) ? [{ blockSize, metadataSize: Number(metadata) }] : [];
  const objects = entries.get("format list")?.list?.match(/\{[^{}]*\}/g) ?? [];
  const listed = objects.map(
    (object): Groups => ({
      ms: /"ms"\s*:\s*(\d+)/.exec(object)?.[1],
      ds: /"(?:lba)?ds"\s*:\s*(\d+)/.exec(object)?.[1],
    }),
  );
  // A format means something only with all that come before it.
  for (let row = entries.get(`format ${listed.length}`); row; row = entries.get(`format ${listed.length}`)) {
    listed.push(row);
  }
  return listed.flatMap(({ ms, humanMs, ds, bytes }) => format(ms ?? humanMs, Number(bytes ?? 2 ** Number(ds))));
}

function readNamespace({ at, entries }: Structure): Sighting {
  const [nsid, blocks, flbas] = [
    entries.get("heading")?.nsid,
    numberIn(entries.get("nsze")),
    numberIn(entries.get("flbas")),
  ];
  const dps = numberIn(entries.get("dps"));
  const [nguid, eui64] = ["nguid", "eui64"].map((key) => /^"?([\da-f]+)/i.exec(entries.get(key)?.value ?? "")?.[1]);
  const namespace: NamespaceEvidence = {
    ...(nsid && { nsid: Number(nsid) }),
    ...(blocks !== undefined && { blocks }),
    ...(flbas !== undefined && {
      formatIndex: (flbas & 0xf) | ((flbas >> 1) & 0x30),
      inlineMetadata: (flbas & 0x10) !== 0,
    }),
    ...(dps !== undefined && { protectionType: dps & 7 }),
    ...(eui64 && { hasEui64: /[^0]/.test(eui64), identifiers: `${nguid} ${eui64}` }),
    formats: readFormats(entries),
  };
  return { at, namespaces: [namespace] };
}

export function readIdentify(text: string): Sighting[] {
  return [
    ...findStructures(text, CONTROLLER).map(readController),
    ...findStructures(text, NAMESPACE).map(readNamespace),
  ];
}
