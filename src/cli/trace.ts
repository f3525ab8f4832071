import { once } from "node:events";
import { type Command, InvalidArgumentError } from "commander";
import type { TraceEvent } from "../drive/trace/event.js";
import { STOP_SIGNALS } from "../support/signals.js";
import { printableJson } from "../support/text.js";
import { examples, listOption, nsidOption } from "./options.js";
import { remark } from "./output.js";

const LAYERS = ["tcg", "admin", "io"] as const;

interface TraceFlags {
  only?: (typeof LAYERS)[number][];
  errors?: boolean;
  nsid?: number;
  match?: RegExp;
  json?: boolean;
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
    .addHelpText("after", examples("opaldrive trace my-drive --only tcg", "opaldrive trace my-drive --errors --json"))
    .action(trace);
}

async function trace(dir: string, flags: TraceFlags): Promise<void> {
  const { withServer } = await import("../drive/control/client.js");
  const { formatEvent } = await import("../drive/trace/format.js");
  await withServer(dir, async (server) => {
    await server.request({ op: "trace", io: flags.only?.includes("io") ?? true });
    for (const signal of STOP_SIGNALS) process.once(signal, () => void server.close());
    remark(`Tracing ${dir}; press Ctrl-C to stop.`);
    for await (const event of server.events()) {
      const text = formatEvent(event);
      if (!isWanted(event, flags) || flags.match?.test(text) === false) continue;
      const line = flags.json ? printableJson(event) : `${event.time.slice(11, 23)} ${text}`;
      if (!process.stdout.write(`${line}\n`)) await once(process.stdout, "drain");
    }
  });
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
