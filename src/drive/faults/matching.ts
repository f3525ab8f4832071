// Which commands a fault matches, and why some faults could never strike.
import type { Request } from "../../nvme/ports.js";
import type { Command } from "../../nvme/spec/command.js";
import { AdminOpcode, IoOpcode, opcodeName } from "../../nvme/spec/opcodes.js";
import type { Subsystem } from "../../nvme/subsystem.js";
import type { Profile } from "../../profile/schema.js";
import { whyNeverMatched } from "../../tcg/spec/call-patterns.js";
import { type Fault, type FaultAction, occasionOf } from "./fault.js";

type Match = Fault["match"];

const SECURITY = [AdminOpcode.SecuritySend, AdminOpcode.SecurityReceive];
const lowByte = ({ cdw10 }: Command): number => cdw10 & 0xff;

/** The fields of admin commands that a fault can match, with the commands that have them. */
const SELECTORS: readonly {
  readonly key: keyof Match;
  readonly words: string;
  readonly opcodes: readonly number[];
  read(command: Command): number;
}[] = [
  { key: "log", words: "a log page", opcodes: [AdminOpcode.GetLogPage], read: lowByte },
  { key: "feature", words: "a feature", opcodes: [AdminOpcode.GetFeatures, AdminOpcode.SetFeatures], read: lowByte },
  { key: "cns", words: "a CNS", opcodes: [AdminOpcode.Identify], read: lowByte },
  { key: "protocol", words: "a security protocol", opcodes: SECURITY, read: ({ cdw10 }) => cdw10 >>> 24 },
  { key: "comId", words: "a ComID", opcodes: SECURITY, read: ({ cdw10 }) => (cdw10 >>> 8) & 0xffff },
];

const METHOD_ACTIONS: readonly FaultAction["kind"][] = ["tcg-status", "slow-tper", "truncate", "delay", "power-loss"];

/** The commands that deliver protection information, to the host or to the media. */
const SPOILABLE: readonly number[] = [IoOpcode.Read, IoOpcode.Write, IoOpcode.WriteZeroes, IoOpcode.Copy];

/** Bit 1 of an opcode says that its data goes to the host. */
const returnsData = (opcode: number): boolean => (opcode & 0x2) !== 0;
const changesReply = ({ kind }: FaultAction): boolean => kind === "replace" || kind === "overrun";

export function conditionsOf(match: Match): string[] {
  return Object.entries(match).flatMap(([key, value]) => (value === undefined ? [] : [key]));
}

export function matchesCommand(
  { match, action }: Fault,
  request: Request,
  subsystem: Pick<Subsystem, "describe">,
): boolean {
  const { queue, opcode, nsid, range } = match;
  const { command } = request;
  const admin = request.queueId === 0;
  if (queue !== undefined && (queue === "admin") !== admin) return false;
  if (opcode !== undefined && opcode !== command.opcode) return false;
  if (nsid !== undefined && nsid !== command.nsid) return false;
  if (changesReply(action) && !returnsData(command.opcode)) return false;
  if (action.kind === "spoil" && (admin || !SPOILABLE.includes(command.opcode))) return false;
  for (const { key, opcodes, read } of SELECTORS) {
    if (match[key] !== undefined && !(admin && opcodes.includes(command.opcode) && read(command) === match[key]))
      return false;
  }
  if (range === undefined) return true;
  const { ranges = [] } = subsystem.describe(request);
  return ranges.some(({ lba, blocks }) => lba < range.lba + range.blocks && range.lba < lba + blocks);
}

/** Why the fault could never strike, if so. `hasRegisters` says whether some door has hosts that enable a controller. */
export function contradiction(fault: Fault, { nvme, opal }: Profile, hasRegisters: boolean): string | undefined {
  const { match, action, until } = fault;
  const others = (...allowed: string[]): boolean => conditionsOf(match).some((key) => !allowed.includes(key));
  switch (occasionOf(fault)) {
    case "command":
      if (action.kind === "remove" && until === "controller-reset")
        return "no host can reset a controller that is gone";
      if (action.kind === "spoil" && nvme.metadataFormats.length === 0)
        return "this drive has no protection information";
      return commandContradiction(fault);
    case "method":
      if (!METHOD_ACTIONS.includes(action.kind)) {
        return `"${action.kind}" strikes NVMe commands, not TCG methods; match an opcode instead`;
      }
      if (others("method", "object"))
        return "a fault in a TCG method cannot also match NVMe commands; match a method alone";
      return opal.ssc.length === 0 ? "this drive has no TCG" : whyNeverMatched(match);
    case "sanitize": {
      const namesSanitize = match.queue === "admin" && match.opcode === AdminOpcode.Sanitize;
      if (namesSanitize ? others("queue", "opcode") : others())
        return `"${action.kind}" strikes a sanitize as it starts; drop the match`;
      return nvme.sanitize ? undefined : "this drive has no Sanitize";
    }
    case "enable":
      if (others()) return `"${action.kind}" strikes a controller as it is enabled; drop the match`;
      return hasRegisters
        ? undefined
        : "only a host over PCIe or TCP enables a controller, and the drive has neither door";
  }
}

function commandContradiction({ match, action }: Fault): string | undefined {
  const { queue, opcode, range } = match;
  const name = queue && opcode !== undefined ? opcodeName(queue, opcode) : undefined;
  const [selector, ...more] = SELECTORS.filter(({ key }) => match[key] !== undefined);
  const clash = more.find(({ opcodes }) => opcodes !== selector?.opcodes);
  if (clash) return `no command has both ${selector?.words} and ${clash.words}; match one`;
  if (selector && (queue === "io" || (opcode !== undefined && !selector.opcodes.includes(opcode)))) {
    const names = selector.opcodes.map((each) => opcodeName("admin", each));
    return `${selector.words} is named by ${names.join(" and ")} alone; drop the opcode`;
  }
  if (range && (queue === "admin" || selector)) return "admin commands name no blocks; drop the LBA range";
  if (range && queue === "io" && opcode === IoOpcode.Flush) return "Flush names no blocks; drop the LBA range";
  if (queue === "admin" && opcode === AdminOpcode.Fabrics)
    return "the TCP door answers Fabrics commands before any fault sees them";
  if (action.kind === "spoil" && (queue === "admin" || selector || !SPOILABLE.includes(opcode ?? IoOpcode.Read)))
    return "only Read, Write, Write Zeroes and Copy have protection information to spoil";
  if (name && changesReply(action) && !returnsData(opcode ?? 0)) return `${name} returns no data to change`;
  return undefined;
}
