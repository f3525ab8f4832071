// Compares what is known of two drives. State does not count, nor does what either leaves unknown.
import { isDeepStrictEqual } from "node:util";
import { hex } from "../support/text.js";
import { decodeLevel0, encodeLevel0, FeatureCode, type FeatureName, level0Header } from "../tcg/spec/level0.js";
import { type Evidence, FEATURE_NAMES, type LbaFormat, STATE } from "./evidence.js";
import { REGISTER_NAMES, type RegisterName } from "./registers.js";

/** Doorbell Buffer Config depends on the door. */
const IGNORED_BITS: Partial<Record<RegisterName, number>> = { oacs: 0x100 };
const DECIMAL: readonly RegisterName[] = ["mdts", "npss", "hmpre", "tnvmcap", "nn", "mnan"];
const DESCRIPTOR_HEADER = 4;

export function codeText(code: number): string {
  return `${hex(code, 4).toUpperCase()}h`;
}

/** A line for each thing that `wanted` shows and `got` has otherwise. */
export function differences(wanted: Evidence, got: Evidence): string[] {
  const fields = FEATURE_NAMES.map((name) => [name, featureDifferences(name, wanted, got)] as const);
  const explained = fields.filter(([, lines]) => lines.length > 0).map(([name]): number => FeatureCode[name]);
  return [
    ...differ("the model", wanted.model, got.model),
    ...differ("the firmware revision", wanted.firmware, got.firmware),
    ...fields.flatMap(([, lines]) => lines),
    ...(wanted.level0 && got.level0 ? byteDifferences(wanted.level0, got.level0, explained) : []),
    ...propertyDifferences(wanted, got),
    ...registerDifferences(wanted, got),
    ...namespaceDifferences(wanted, got),
  ];
}

function differ(what: string, wanted: unknown, got: unknown): string[] {
  if (wanted === undefined || got === undefined || isDeepStrictEqual(wanted, got)) return [];
  return [`${what} is ${wanted}, and will be ${got}`];
}

function featureDifferences(name: FeatureName, wanted: Evidence, got: Evidence): string[] {
  const title = `descriptor ${codeText(FeatureCode[name])}`;
  const fields = wanted.features?.[name];
  const others: Record<string, unknown> | undefined = got.features?.[name];
  if (fields && got.absent?.includes(name)) return [`${title} will be missing`];
  if (others && wanted.absent?.includes(name)) return [`${title} will be there, and the drive has none`];
  return Object.entries(fields ?? {})
    .filter(([field]) => !Object.hasOwn(STATE[name] ?? {}, field))
    .flatMap(([field, value]) => differ(`${field} in ${title}`, value, others?.[field]));
}

/** What no field accounts for: reserved and vendors' bytes, and the order. */
function byteDifferences(wanted: Buffer, got: Buffer, explained: readonly number[]): string[] {
  const stateBits = decodeLevel0(encodeLevel0(STATE)).descriptors;
  const [theirs = [], ours = []] = [wanted, got].map((bytes) => decodeLevel0(bytes).descriptors);
  const compare = (title: string, a: Buffer, b: Buffer, from: number, state?: Buffer): string[] => {
    const ignored = (at: number): number => (at < DESCRIPTOR_HEADER ? 0 : (state?.[at] ?? 0));
    const at = a.findIndex((byte, index) => index >= from && ((byte ^ (b[index] ?? byte)) & ~ignored(index)) !== 0);
    return at < 0 ? [] : differ(`byte ${at} of ${title}`, `${hex(a[at] ?? 0, 2)}h`, `${hex(b[at] ?? 0, 2)}h`);
  };
  const inOrder = (list: typeof theirs, other: typeof theirs): string =>
    list
      .filter(({ code }) => other.some((descriptor) => descriptor.code === code))
      .map(({ code }) => codeText(code))
      .join(" ");
  return [
    ...compare("Level 0's header", wanted.subarray(0, level0Header.size), got, DESCRIPTOR_HEADER),
    ...theirs.flatMap(({ code, bytes }, index) => {
      const sameCode = (descriptor: { code: number }): boolean => descriptor.code === code;
      const own = ours.filter(sameCode)[theirs.slice(0, index).filter(sameCode).length];
      if (!own || explained.includes(code)) return [];
      return compare(`descriptor ${codeText(code)}`, bytes, own.bytes, 0, stateBits.find(sameCode)?.bytes);
    }),
    ...differ("the order of the descriptors", inOrder(theirs, ours), inOrder(ours, theirs)),
  ];
}

function propertyDifferences({ properties = {} }: Evidence, got: Evidence): string[] {
  const others = new Map(Object.entries(got.properties ?? {}));
  return Object.entries(properties).flatMap(([name, value]) => differ(`property ${name}`, value, others.get(name)));
}

/** One line for all, since a real controller always differs in some. */
function registerDifferences({ registers = {} }: Evidence, got: Evidence): string[] {
  const found = REGISTER_NAMES.flatMap((name) => {
    const [theirs, ours] = [registers[name], got.registers?.[name]];
    if (theirs === undefined || ours === undefined) return [];
    const ignored = IGNORED_BITS[name];
    if (ignored ? (theirs | ignored) === (ours | ignored) : theirs === ours) return [];
    const text = (value: number): string => (DECIMAL.includes(name) ? String(value) : `0x${hex(value)}`);
    return [`${name} ${text(theirs)} will be ${text(ours)}`];
  });
  return found.length === 0 ? [] : [`in Identify Controller, ${found.join(", ")}`];
}

function formatText({ blockSize, metadataSize }: LbaFormat): string {
  return metadataSize === 0 ? String(blockSize) : `${blockSize}+${metadataSize}`;
}

function namespaceDifferences(wanted: Evidence, got: Evidence): string[] {
  const formatsOf = ({ namespaces = [] }: Evidence): string | undefined =>
    namespaces
      .find(({ formats }) => formats.length > 0)
      ?.formats.map(formatText)
      .join(" ");
  const attached = (wanted.namespaces ?? []).filter(({ blocks }) => blocks);
  const each = attached.flatMap(({ nsid, blocks, formats, formatIndex = 0 }, index) => {
    const own = got.namespaces?.[index];
    const title = `namespace ${nsid ?? index + 1}`;
    if (!own) return got.namespaces ? [`${title} will be missing`] : [];
    const [theirs, ours] = [formats[formatIndex], own.formats[own.formatIndex ?? 0]];
    return [
      ...differ(`the NSID of ${title}`, nsid, own.nsid),
      ...differ(`the block size of ${title}`, theirs && formatText(theirs), ours && formatText(ours)),
      ...differ(`the number of blocks in ${title}`, blocks, own.blocks),
    ];
  });
  return [...differ("the list of LBA formats", formatsOf(wanted), formatsOf(got)), ...each];
}
