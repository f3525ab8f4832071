// How faults are spelt on the command line, both ways.
import { InvalidArgumentError } from "commander";
import type { Fault, FaultAction } from "../drive/faults/fault.js";
import { CriticalWarning } from "../nvme/spec/logs.js";
import { AdminOpcode, type CommandSet, IoOpcode, opcodeName } from "../nvme/spec/opcodes.js";
import { Status, statusName } from "../nvme/spec/status.js";
import { tryParseInteger } from "../support/text.js";
import { nameOf, uidNamed } from "../tcg/spec/names.js";
import { MethodStatus, methodStatusName } from "../tcg/spec/status.js";
import { Method } from "../tcg/spec/uids.js";
import { integerOption, lookUp } from "./options.js";

export interface Opcode {
  queue: CommandSet;
  opcode: number;
}

function dashed(name: string): string {
  return name
    .replace(/(?<=[a-z])(?=[A-Z])/g, "-")
    .replace(/[ _]/g, "-")
    .toLowerCase();
}

export const WARNING_NAMES: string[] = Object.keys(CriticalWarning).map(dashed);

export function opcodeOption(text: string): Opcode {
  const [, queue, number = ""] = /^(admin|io):(.*)$/.exec(text) ?? [];
  if (queue) return { queue: queue as CommandSet, opcode: integerOption(0, 0xff)(number) };
  if (tryParseInteger(text) !== undefined) throw new InvalidArgumentError(`Write admin:${text} or io:${text}.`);
  const named = (set: CommandSet, opcodes: Record<string, number>): [string, Opcode][] =>
    Object.entries(opcodes).map(([name, opcode]) => [dashed(name), { queue: set, opcode }]);
  return lookUp(text, [...named("io", IoOpcode), ...named("admin", AdminOpcode)]);
}

export function rangeOption(text: string): { lba: number; blocks: number } {
  const [lba, blocks, ...more] = (text.includes("+") ? text : `${text}+1`).split("+").map(tryParseInteger);
  if (lba === undefined || !blocks || more.length > 0) throw new InvalidArgumentError("Write LBA or LBA+BLOCKS.");
  return { lba, blocks };
}

export function methodOption(text: string): string {
  return lookUp(text, [["any", "any"], ...Object.values(Method).map((uid) => [nameOf(uid), nameOf(uid)] as const)]);
}

export function objectOption(text: string): string {
  const uid = uidNamed(text);
  if (uid === undefined) throw new InvalidArgumentError('Name it as "opaldrive trace" does, or give its UID.');
  return nameOf(uid);
}

export function statusOption(text: string): number {
  if (tryParseInteger(text) !== undefined) return integerOption(1, 0x7ff)(text);
  const failures = Object.entries(Status).filter(([, code]) => code !== Status.Success);
  return lookUp(
    text,
    failures.flatMap(([name, code]) => [statusName(code), name].map((spelling) => [dashed(spelling), code] as const)),
  );
}

export function tcgStatusOption(text: string): number {
  if (tryParseInteger(text) !== undefined) return integerOption(1, 0x3f)(text);
  return lookUp(
    text,
    Object.entries(MethodStatus).filter(([, code]) => code !== MethodStatus.SUCCESS),
  );
}

export function warningsOption(text: string): number {
  const named = Object.entries(CriticalWarning).map(([name, bit]) => [dashed(name), bit] as const);
  return text.split(",").reduce((bits, name) => bits | lookUp<number>(name, named), 0);
}

export function describeMatch({ match: { queue, opcode, nsid, range, method, object } }: Fault): string {
  const parts = [
    queue && opcode !== undefined && opcodeName(queue, opcode),
    nsid !== undefined && `ns ${nsid}`,
    range && `${range.lba}+${range.blocks}`,
    object ? `${object}.${method ?? "any"}` : method && `method ${method}`,
  ];
  return parts.filter(Boolean).join(", ") || "anything";
}

export function describeAction(action: FaultAction): string {
  switch (action.kind) {
    case "status":
      return `${statusName(action.status)}${action.retry ? ", may be retried" : ""}`;
    case "tcg-status":
      return methodStatusName(action.status);
    case "delay":
      return `delay ${action.milliseconds} ms`;
    case "slow-tper":
      return `still working for ${action.polls} polls`;
    case "truncate":
      return `reply cut to ${action.bytes} bytes`;
    case "smart-warning": {
      const warnings = Object.entries(CriticalWarning).filter(([, bit]) => action.bits & bit);
      return `SMART warning: ${warnings.map(([name]) => dashed(name)).join(", ")}`;
    }
    case "power-loss":
      return `power loss ${action.when}`;
    default:
      return action.kind;
  }
}
