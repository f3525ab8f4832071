import { once } from "node:events";
import { open } from "node:fs/promises";
import { type Command, InvalidArgumentError } from "commander";
import type { CommandEvent, TraceEvent } from "../drive/trace/event.js";
import type { Recorded } from "../drive/trace/recording.js";
import { AdminOpcode } from "../nvme/spec/opcodes.js";
import { errorCode, UserError } from "../support/errors.js";
import { STOP_SIGNALS } from "../support/signals.js";
import { printableJson } from "../support/text.js";
import { examples, listOption, nsidOption, UsageError } from "./options.js";
import { remark } from "./output.js";

const LAYERS = ["tcg", "admin", "io"] as const;

interface TraceFlags {
  only?: (typeof LAYERS)[number][];
  errors?: boolean;
  nsid?: number;
  match?: RegExp;
  json?: boolean;
  pcap?: string;
}

export function register(program: Command): void {
  program
    .command("trace")
    .description("show a served drive's traffic live, with the reason for each refusal")
    .argument("<dir>", "the drive's folder")
    .option("--only <layers>", `a choice of ${LAYERS.join(", ")} (default: all)`, listOption(LAYERS))
    .option("--errors", "only refusals and host mistakes, with power cycles and faults")
    .option("--nsid <n>", "of NVMe commands, only those for this namespace", nsidOption)
    .option("--match <pattern>", "only lines that match this regular expression, in any case", patternOption)
    .option("--json", "print one JSON object per line")
    .option("--pcap <file>", "also write the commands as NVMe/TCP, for Wireshark; - for standard output alone")
    .addHelpText(
      "after",
      examples(
        "opaldrive trace my-drive --only tcg",
        "opaldrive trace my-drive --errors --json",
        "opaldrive trace my-drive --pcap - | wireshark -k -i -",
      ),
    )
    .action(trace);
}

async function trace(dir: string, flags: TraceFlags): Promise<void> {
  const { withServer } = await import("../drive/control/client.js");
  const { formatEvent } = await import("../drive/trace/format.js");
  await withServer(dir, async (server) => {
    const capture = flags.pcap === undefined ? undefined : await openCapture(flags.pcap);
    await server.request({ op: "trace", io: flags.only?.includes("io") ?? true, ...(capture && { recording: true }) });
    for (const signal of STOP_SIGNALS) process.once(signal, () => void server.close());
    remark(`Tracing ${dir}; press Ctrl-C to stop.`);
    for await (const { recorded, ...event } of server.events()) {
      const text = formatEvent(event);
      const isShown = isWanted(event, flags) && flags.match?.test(text) !== false;
      if (recorded && "opcode" in event && (isShown || carriesTcg(event, flags))) await capture?.(event, recorded);
      if (!isShown || flags.pcap === "-") continue;
      const line = flags.json ? printableJson(event) : `${event.time.slice(11, 23)} ${text}`;
      await writeOut(`${line}\n`);
    }
  });
}

async function writeOut(output: string | Buffer): Promise<void> {
  if (!process.stdout.write(output)) await once(process.stdout, "drain");
}

/** Each command is written whole, so the file can be read at any time. */
async function openCapture(file: string): Promise<(event: CommandEvent, recorded: Recorded) => Promise<void>> {
  const { Capture, PCAP_HEADER } = await import("../drive/trace/pcap/capture.js");
  if (file === "-" && process.stdout.isTTY) throw new UsageError("--pcap - writes bytes; pipe them, or name a file");
  const refuse = (error: unknown): never => {
    throw new UserError(`cannot write ${file} (${errorCode(error)})`);
  };
  const handle = file === "-" ? undefined : await open(file, "w").catch(refuse);
  const write = (bytes: Buffer): Promise<void> => handle?.appendFile(bytes).catch(refuse) ?? writeOut(bytes);
  await write(PCAP_HEADER);
  const capture = new Capture();
  return (event, recorded) => write(capture.recordsOf(event, recorded));
}

/** Methods have no packets but their security commands, which a filter of their text cannot pick among. */
function carriesTcg({ kind, opcode }: CommandEvent, { only }: TraceFlags): boolean {
  const isSecurity = opcode === AdminOpcode.SecuritySend || opcode === AdminOpcode.SecurityReceive;
  return kind === "admin" && isSecurity && (only?.includes("tcg") ?? true);
}

function isWanted(event: TraceEvent, { only = [...LAYERS], errors, nsid }: TraceFlags): boolean {
  switch (event.kind) {
    case "drive":
      return true;
    case "notice":
      return only.includes("tcg") && !errors;
    case "host-mistake":
      return only.includes("tcg");
    case "method":
      return only.includes("tcg") && (!errors || event.status !== "SUCCESS" || event.reason !== undefined);
    default:
      return only.includes(event.kind) && (!errors || event.statusCode !== 0) && (nsid ?? event.nsid) === event.nsid;
  }
}

function patternOption(text: string): RegExp {
  try {
    return new RegExp(text, "i");
  } catch {
    throw new InvalidArgumentError("Give a regular expression; a literal ( or [ needs a backslash.");
  }
}
