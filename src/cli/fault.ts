import { Argument, type Command, Option } from "commander";
import type { FaultAction, FaultInput, FaultStatus } from "../drive/faults/fault.js";
import { formatTable } from "../support/text.js";
import {
  describeAction,
  describeMatch,
  methodOption,
  type Opcode,
  objectOption,
  opcodeOption,
  rangeOption,
  statusOption,
  tcgStatusOption,
  WARNING_NAMES,
  warningsOption,
} from "./fault-options.js";
import { examples, integerOption, nsidOption } from "./options.js";
import { print, printJson } from "./output.js";

interface FaultFlags {
  opcode?: Opcode;
  nsid?: number;
  lba?: { lba: number; blocks: number };
  method?: string;
  object?: string;
  nth?: number;
  times?: number;
  status?: number;
  retry?: boolean;
  tcgStatus?: number;
  delay?: number;
  loseCompletion?: boolean;
  corrupt?: boolean;
  slowTper?: number;
  truncate?: number;
  fatal?: boolean;
  smartWarning?: number;
  powerLoss?: "before" | "after";
  json?: boolean;
}

interface FaultReport extends Omit<FaultStatus, "match" | "action"> {
  readonly match: string;
  readonly action: string;
}

export function register(program: Command): void {
  program
    .command("fault")
    .description("inject faults into a served drive")
    .argument("<dir>", "the drive's folder")
    .addArgument(new Argument("<verb>", "what to do").choices(["add", "list", "clear"]))
    .argument("[id]", "with clear: the one fault to remove (default: all)", integerOption(1))
    .option("--json", "with add or list: print JSON")
    .optionsGroup("What a fault matches (default: everything):")
    .option("--opcode <name>", "an NVMe command, such as read, format-nvm or admin:0x06", opcodeOption)
    .option("--nsid <n>", "commands for this namespace", nsidOption)
    .option("--lba <lba[+blocks]>", "commands that touch these blocks", rangeOption)
    .option("--method <name>", "a TCG method, such as Assign or StartSession, or any", methodOption)
    .option("--object <name>", "methods on this TCG object or table", objectOption)
    .option("--nth <n>", "strike at the n-th match only", integerOption(1))
    .option("--times <n>", "strike this often (default: once with --nth, else until cleared)", integerOption(1))
    .optionsGroup("What it does (choose one):")
    .option("--status <name>", "fail with an NVMe status, such as unrecovered-read-error or 0x281", statusOption)
    .option("--retry", "with --status: leave Do Not Retry clear")
    .option("--tcg-status <name>", "fail with a TCG status, such as SP_BUSY", tcgStatusOption)
    .option("--delay <ms>", "answer late", integerOption(1))
    .option("--lose-completion", "run the command and never answer")
    .option("--corrupt", "invert the first byte of the data, and report success")
    .option("--slow-tper <polls>", 'answer this many polls with "still working"', integerOption(1))
    .option("--truncate <bytes>", "cut the method's reply short", integerOption(0))
    .option("--fatal", "set Controller Fatal Status")
    .option("--smart-warning <names>", `warn until cleared: ${WARNING_NAMES.join(", ")}`, warningsOption)
    .addOption(new Option("--power-loss <when>", "lose power around the commit").choices(["before", "after"]))
    .addHelpText(
      "after",
      examples(
        "opaldrive fault my-drive add --opcode read --lba 2048+8 --status unrecovered-read-error",
        "opaldrive fault my-drive add --method Assign --nth 2 --power-loss after",
        "opaldrive fault my-drive clear",
      ),
    )
    .action(fault);
}

async function fault(
  dir: string,
  verb: "add" | "list" | "clear",
  id: number | undefined,
  { json, ...flags }: FaultFlags,
  command: Command,
): Promise<void> {
  if (verb !== "clear" && id !== undefined) command.error("only clear takes a fault's number");
  if (verb !== "add" && Object.keys(flags).length > 0) command.error("only add takes a match or an action");
  if (verb === "clear" && json) command.error("only add and list take --json");
  const added = verb === "add" ? toFault(flags, command) : undefined;
  const { withServer } = await import("../drive/control/client.js");
  await withServer(dir, async (server) => {
    if (verb === "clear") return void (await server.request({ op: "clear-faults", id }));
    const shown = await (added
      ? server.request({ op: "add-fault", fault: added })
      : server.request({ op: "list-faults" }));
    const faults = [shown].flat().map(report);
    if (json) printJson(added ? faults[0] : { faults });
    else print(formatFaults(faults));
  });
}

function toFault(flags: FaultFlags, command: Command): FaultInput {
  const { opcode, nsid, lba, method, object, nth, times } = flags;
  const [action, ...more] = actionsOf(flags);
  if (!action || more.length > 0) command.error("a fault does exactly one thing, such as --status or --delay");
  if (flags.retry && action.kind !== "status") command.error("--retry needs --status");
  const match = { ...opcode, nsid, range: lba, method, object };
  return { match, action, nth, times: times ?? (nth === undefined ? null : 1) };
}

function actionsOf(flags: FaultFlags): FaultAction[] {
  const { status, retry = false, tcgStatus, delay, slowTper, truncate, smartWarning, powerLoss } = flags;
  const candidates: (FaultAction | false | undefined)[] = [
    status !== undefined && { kind: "status", status, retry },
    tcgStatus !== undefined && { kind: "tcg-status", status: tcgStatus },
    delay !== undefined && { kind: "delay", milliseconds: delay },
    flags.loseCompletion && { kind: "lose-completion" },
    flags.corrupt && { kind: "corrupt" },
    slowTper !== undefined && { kind: "slow-tper", polls: slowTper },
    truncate !== undefined && { kind: "truncate", bytes: truncate },
    flags.fatal && { kind: "fatal" },
    smartWarning !== undefined && { kind: "smart-warning", bits: smartWarning },
    powerLoss && { kind: "power-loss", when: powerLoss },
  ];
  return candidates.filter((candidate) => typeof candidate === "object");
}

/** What scripts may rely on, which is less than the control socket carries. */
function report(fault: FaultStatus): FaultReport {
  const { id, action, nth, times, matched, struck } = fault;
  return { id, match: describeMatch(fault), action: describeAction(action), nth, times, matched, struck };
}

function formatFaults(faults: readonly FaultReport[]): string {
  if (faults.length === 0) return "No faults";
  return formatTable([
    ["Fault", "Matches", "Does", "From match", "Times", "Matched", "Struck"],
    ...faults.map(({ id, match, action, nth, times, matched, struck }) =>
      [id, match, action, nth, times ?? "always", matched, struck].map(String),
    ),
  ]);
}
