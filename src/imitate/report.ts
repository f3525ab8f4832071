// Reads a bug report: any number of tools' outputs, among anything else.
import { decodeText } from "../support/text.js";
import { differences } from "./differences.js";
import { findDumps } from "./dumps.js";
import { type Evidence, FEATURE_NAMES, type NamespaceEvidence, type Sighting } from "./evidence.js";
import { readIdentify } from "./nvme-identify.js";
import { readNvmeSed } from "./nvme-sed.js";
import { plainText } from "./pasted-text.js";
import { readLspci } from "./pci-ids.js";
import { readSedutil } from "./sedutil-query.js";
import { findLevel0, findProperties, level0Evidence } from "./wire.js";

/** Bounds the work on a log that holds a dump for every command. */
const MAX_SIGHTINGS = 2000;
const MAX_LINES_NAMED = 8;

/** Undefined if nothing in it tells of a drive. */
export function readReport(bytes: Buffer): Evidence | undefined {
  const raw = findLevel0(bytes);
  const around = raw
    ? [bytes.subarray(0, raw.start), bytes.subarray(raw.start + raw.level0.length)].join("\n")
    : undefined;
  const text = plainText(around ?? decodeText(bytes));
  const sightings: Sighting[] = [
    ...(raw ? [{ at: 0, ...level0Evidence(raw.level0) }] : []),
    ...readDumps(text),
    ...readSedutil(text),
    ...readNvmeSed(text),
    ...readIdentify(text),
    ...readLspci(text),
  ].filter(saysAnything);
  if (sightings.length === 0) return undefined;
  const evidence = ofFirstDrive(sightings.sort((a, b) => a.at - b.at).slice(0, MAX_SIGHTINGS), text);
  const endsInFigure = /(?<!MaxMethods )[=:] *(?:0x)?\d[\da-f]*$/i.test(text.slice(-40));
  return endsInFigure
    ? join(evidence, { guesses: ["the text ends in a figure, which is taken to be whole"] })
    : evidence;
}

function saysAnything({ at: _, guesses: __, ...facts }: Sighting): boolean {
  return Object.values(facts).some((fact) => (typeof fact === "object" ? Object.keys(fact).length > 0 : fact));
}

function* readDumps(text: string): Generator<Sighting> {
  for (const { at, bytes } of findDumps(text)) {
    const level0 = findLevel0(bytes)?.level0;
    if (level0) yield { at, ...level0Evidence(level0) };
    const properties = findProperties(bytes);
    if (properties) yield { at, ...properties };
  }
}

/** People post several drives side by side. Output that names no drive goes with the name before it. */
function ofFirstDrive(sightings: readonly Sighting[], text: string): Evidence {
  let evidence: Evidence = {};
  let ofAnother = false;
  const leftOut: number[] = [];
  for (const { at, ...sighting } of sightings) {
    const contradicts = contradict(evidence, sighting);
    if (sighting.model !== undefined) ofAnother = contradicts;
    if (ofAnother || contradicts) leftOut.push(at);
    else evidence = join(evidence, sighting);
  }
  const lines = [...new Set(leftOut)].slice(0, MAX_LINES_NAMED).map((at) => text.slice(0, at).split("\n").length);
  if (lines.length === 0) return evidence;
  const where = `line${lines.length > 1 ? "s" : ""} ${lines.join(", ")}`;
  return join(evidence, {
    guesses: [`the first drive is meant; the output at ${where} differs from it, and is left out`],
  });
}

function contradict(known: Evidence, more: Evidence): boolean {
  // Pasting may squeeze a name's spaces, or cut it short.
  const differ = (a: string | undefined, b: string | undefined): boolean => {
    const [x = "", y = ""] = [a, b].map((name) => name?.replaceAll(" ", ""));
    return !x.startsWith(y) && !y.startsWith(x);
  };
  const figures = ({ model: _, firmware: __, namespaces: ___, ...rest }: Evidence): Evidence => rest;
  return (
    differ(known.model, more.model) ||
    differ(known.firmware, more.firmware) ||
    differences(figures(known), figures(more)).length > 0 ||
    differences(figures(more), figures(known)).length > 0
  );
}

/** Of two that agree, each fills the other's gaps. */
function join(known: Evidence, more: Evidence): Evidence {
  const union = <T>(a: readonly T[] = [], b: readonly T[] = []): T[] => [...new Set([...a, ...b])];
  const features = FEATURE_NAMES.filter((name) => known.features?.[name] || more.features?.[name]).map((name) => [
    name,
    { ...more.features?.[name], ...known.features?.[name] },
  ]);
  const level0 = (more.level0?.length ?? 0) > (known.level0?.length ?? 0) ? more.level0 : known.level0;
  const properties = Object.keys(more.properties ?? {}).length > Object.keys(known.properties ?? {}).length;
  return {
    ...more,
    ...known,
    ...(level0 && { level0 }),
    ...(properties && { properties: more.properties }),
    registers: { ...more.registers, ...known.registers },
    features: Object.fromEntries(features),
    namespaces: (more.namespaces ?? []).reduce(withNamespace, known.namespaces ?? []),
    absent: union(known.absent, more.absent),
    otherCodes: union(known.otherCodes, more.otherCodes),
    guesses: union(known.guesses, more.guesses),
  };
}

function withNamespace(known: readonly NamespaceEvidence[], more: NamespaceEvidence): readonly NamespaceEvidence[] {
  const isSame = ({ nsid, identifiers, blocks }: NamespaceEvidence): boolean =>
    nsid !== undefined && more.nsid !== undefined
      ? nsid === more.nsid
      : identifiers === more.identifiers && blocks === more.blocks;
  return known.some(isSame) ? known : [...known, more];
}
