// The names by which people write a fault's numbers. Each parser throws `UserError`.
import { FeatureId } from "../../nvme/spec/features.js";
import { Cns } from "../../nvme/spec/identify.js";
import { CriticalWarning, LogId } from "../../nvme/spec/logs.js";
import { AdminOpcode, type CommandSet, IoOpcode } from "../../nvme/spec/opcodes.js";
import { Status, statusName } from "../../nvme/spec/status.js";
import { UserError } from "../../support/errors.js";
import { nearest, tryParseInteger } from "../../support/text.js";
import { nameOf, uidNamed } from "../../tcg/spec/names.js";
import { MethodStatus } from "../../tcg/spec/status.js";
import { Method } from "../../tcg/spec/uids.js";

/** What can end a fault. Each event includes those after it. */
export const FAULT_ENDINGS = ["power-cycle", "reset", "controller-reset"] as const;

export type FaultEnding = (typeof FAULT_ENDINGS)[number];

export const PROTECTION_FIELDS = ["guard", "application-tag", "reference-tag"] as const;

type Named<T> = readonly (readonly [string, T])[];

interface Opcode {
  readonly queue: CommandSet;
  readonly opcode: number;
}

function dashed(name: string): string {
  return name
    .replace(/(?<=[a-z])(?=[A-Z])/g, "-")
    .replace(/[ _]/g, "-")
    .toLowerCase();
}

function dashedNames(codes: Readonly<Record<string, number>>): Named<number> {
  return Object.entries(codes).map(([name, code]) => [dashed(name), code]);
}

export const WARNINGS: Named<number> = dashedNames(CriticalWarning);

/** Looks a name up whatever its case, spaces, dashes and underscores. */
function lookUp<T>(text: string, named: Named<T>): T {
  const plain = (name: string): string => name.toLowerCase().replace(/[^a-z\d]/g, "");
  const found = named.find(([name]) => plain(name) === plain(text));
  if (found) return found[1];
  const names = named.map(([name]) => name);
  throw new UserError(`The nearest name is "${nearest(text, names)}".`);
}

function parseNumber(text: string, min: number, max: number): number {
  const value = tryParseInteger(text);
  if (value !== undefined && value >= min && value <= max) return value;
  throw new UserError(`Give a whole number from ${min} to ${max}.`);
}

function parseCode(text: string, named: Named<number>, min = 0, max = 0xff): number {
  return tryParseInteger(text) === undefined ? lookUp(text, named) : parseNumber(text, min, max);
}

export const parseLog = (text: string): number => parseCode(text, dashedNames(LogId));
export const parseFeature = (text: string): number => parseCode(text, dashedNames(FeatureId));
export const parseCns = (text: string): number => parseCode(text, dashedNames(Cns));

export function parseOpcode(text: string): Opcode {
  const [, queue, number = ""] = /^(admin|io):(.*)$/.exec(text) ?? [];
  if (queue) return { queue: queue as CommandSet, opcode: parseNumber(number, 0, 0xff) };
  if (tryParseInteger(text) !== undefined) throw new UserError(`Write admin:${text} or io:${text}.`);
  const named = (set: CommandSet, opcodes: Record<string, number>): Named<Opcode> =>
    dashedNames(opcodes).map(([name, opcode]) => [name, { queue: set, opcode }]);
  return lookUp(text, [...named("io", IoOpcode), ...named("admin", AdminOpcode)]);
}

export function parseRange(text: string): { lba: number; blocks: number } {
  const [lba, blocks, ...more] = (text.includes("+") ? text : `${text}+1`).split("+").map(tryParseInteger);
  if (lba === undefined || !blocks || more.length > 0) throw new UserError("Write LBA or LBA+BLOCKS.");
  return { lba, blocks };
}

export function parseMethod(text: string): string {
  return lookUp(text, [["any", "any"], ...Object.values(Method).map((uid) => [nameOf(uid), nameOf(uid)] as const)]);
}

export function parseObject(text: string): string {
  const uid = uidNamed(text);
  if (uid === undefined) throw new UserError('Name it as "opaldrive trace" does, or give its UID.');
  return nameOf(uid);
}

export function parseStatus(text: string): number {
  const failures = Object.entries(Status).filter(([, code]) => code !== Status.Success);
  const named = failures.flatMap(([name, code]) =>
    [statusName(code), name].map((spelling) => [dashed(spelling), code] as const),
  );
  return parseCode(text, named, 1, 0x7ff);
}

export function parseTcgStatus(text: string): number {
  const failures = Object.entries(MethodStatus).filter(([, code]) => code !== MethodStatus.SUCCESS);
  return parseCode(text, failures, 1, 0x3f);
}

export function parseWarnings(text: string): number {
  return text.split(",").reduce((bits, name) => bits | lookUp(name, WARNINGS), 0);
}

export function parsePatches(text: string): { offset: number; hex: string }[] {
  return text.split(",").map((patch) => {
    const [, start = "", hex] = /^([^:]+):((?:[\da-f]{2})+)$/i.exec(patch) ?? [];
    const offset = tryParseInteger(start);
    if (offset === undefined || hex === undefined)
      throw new UserError("Write OFFSET:HEX, like 52:0b or 0x10:ffff,64:00.");
    return { offset, hex: hex.toLowerCase() };
  });
}
