import { FeatureId } from "../../nvme/spec/features.js";
import { Cns } from "../../nvme/spec/identify.js";
import { LogId } from "../../nvme/spec/logs.js";
import { AdminOpcode, ALL_NAMESPACES } from "../../nvme/spec/opcodes.js";
import { hex, printable } from "../../support/text.js";
import type { CommandEvent, TraceEvent } from "./event.js";

const MOST_RANGES_SHOWN = 4;

/** An event for people, without its time. */
export function formatEvent(event: TraceEvent): string {
  return printable(describe(event));
}

function describe(event: TraceEvent): string {
  switch (event.kind) {
    case "drive":
    case "notice":
      return `-- ${event.text}`;
    case "host-mistake":
      return `!! host mistake: ${event.text}`;
    case "method":
      return `${event.object}.${event.method}(${event.arguments}) -> ${outcome(event)}`;
    default:
      return `[${source(event)}] ${event.command}(${commandArguments(event).join(", ")}) -> ${outcome(event)}`;
  }
}

function source({ door, controller }: CommandEvent): string {
  return controller === undefined ? door : `${door} ${controller}`;
}

function outcome({ status, reason }: { status: string; reason?: string }): string {
  return reason === undefined ? status : `${status}: ${reason}`;
}

function commandArguments(event: CommandEvent): string[] {
  const { nsid, ranges } = event;
  return [
    ...(nsid === 0 ? [] : [nsid === ALL_NAMESPACES ? "all namespaces" : `ns ${nsid}`]),
    ...ranges.slice(0, MOST_RANGES_SHOWN).map(({ lba, blocks }) => `${lba}+${blocks}`),
    ...(ranges.length > MOST_RANGES_SHOWN ? [`${ranges.length - MOST_RANGES_SHOWN} more`] : []),
    ...(event.kind === "admin" ? adminArguments(event) : []),
  ];
}

function adminArguments({ opcode, dwords }: CommandEvent): string[] {
  const [cdw10 = 0, cdw11 = 0] = dwords;
  switch (opcode) {
    case AdminOpcode.Identify:
      return [nameIn(Cns, cdw10 & 0xff)];
    case AdminOpcode.GetLogPage:
      return [nameIn(LogId, cdw10 & 0xff)];
    case AdminOpcode.GetFeatures:
      return [nameIn(FeatureId, cdw10 & 0xff)];
    case AdminOpcode.SetFeatures:
      return [`${nameIn(FeatureId, cdw10 & 0xff)} = ${hex(cdw11)}h`];
    case AdminOpcode.SecuritySend:
    case AdminOpcode.SecurityReceive:
      return [`protocol ${hex(cdw10 >>> 24, 2)}h`, `ComID ${hex((cdw10 >>> 8) & 0xffff, 4)}h`, `${cdw11} bytes`];
    default:
      return dwords.flatMap((dword, index) => (dword === 0 ? [] : [`cdw${10 + index} ${hex(dword)}h`]));
  }
}

function nameIn(names: Readonly<Record<string, number>>, code: number): string {
  return Object.keys(names).find((name) => names[name] === code) ?? `${hex(code, 2)}h`;
}
