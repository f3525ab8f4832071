import { Argument, type Command, InvalidArgumentError, Option } from "commander";
import type { FaultInput } from "../drive/faults/fault.js";
import * as names from "../drive/faults/names.js";
import { type FaultOptions, type FaultReport, reportOn, toFault } from "../drive/faults/options.js";
import { errorMessage } from "../support/errors.js";
import { formatTable } from "../support/text.js";
import { examples, integerOption, nsidOption } from "./options.js";
import { print, printJson } from "./output.js";

interface FaultFlags extends Omit<FaultOptions, "comId"> {
  comid?: number;
  json?: boolean;
}

/** Keeps the text, for `toFault`, and has commander name the flag if it does not parse. */
function checkedBy(parse: (text: string) => unknown): (text: string) => string {
  return (text) => {
    try {
      parse(text);
      return text;
    } catch (error) {
      throw new InvalidArgumentError(errorMessage(error));
    }
  };
}

function patchesOption(text: string, earlier: string | undefined): string {
  return checkedBy(names.parsePatches)(earlier === undefined ? text : `${earlier},${text}`);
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
    .option("--opcode <name>", "an NVMe command, such as read, format-nvm or admin:0x06", checkedBy(names.parseOpcode))
    .option("--nsid <n>", "commands for this namespace", nsidOption)
    .option("--lba <lba[+blocks]>", "commands that touch these blocks", checkedBy(names.parseRange))
    .option("--log <id>", "Get Log Page of this page, such as 0x81 or smart", checkedBy(names.parseLog))
    .option("--feature <id>", "Get and Set Features of this feature, such as 0x84", checkedBy(names.parseFeature))
    .option("--cns <id>", "Identify of this structure, such as 1 or controller", checkedBy(names.parseCns))
    .option("--protocol <n>", "Security Send and Receive of this protocol", integerOption(0, 0xff))
    .option("--comid <n>", "Security Send and Receive of this ComID; 1 is Level 0", integerOption(0, 0xffff))
    .option("--method <name>", "a TCG method, such as Assign or StartSession, or any", checkedBy(names.parseMethod))
    .option(
      "--object <name>",
      "methods on this TCG object, or on this table and its rows",
      checkedBy(names.parseObject),
    )
    .option("--nth <n>", "strike at the n-th match only", integerOption(1))
    .option("--times <n>", "strike this often (default: once with --nth, else until cleared)", integerOption(1))
    .addOption(new Option("--until <event>", "go at the next such event").choices(names.FAULT_ENDINGS))
    .optionsGroup("What it does (choose one):")
    .option(
      "--status <name>",
      "fail with an NVMe status, such as unrecovered-read-error or 0x281",
      checkedBy(names.parseStatus),
    )
    .option("--retry", "with --status: leave Do Not Retry clear")
    .option("--retry-delay <ms>", "with --status: ask the host to wait this long, and then retry", integerOption(1))
    .option("--more", "with --status: set the More bit, and add an entry to the error log")
    .option("--tcg-status <name>", "fail with a TCG status, such as SP_BUSY", checkedBy(names.parseTcgStatus))
    .option("--delay <ms>", "answer late", integerOption(1))
    .option("--lose-completion", "run the command and never answer")
    .option("--corrupt", "invert the first byte of the data, and report success")
    .addOption(
      new Option("--spoil <field>", "invert a bit of protection information, after the drive's checks").choices(
        names.PROTECTION_FIELDS,
      ),
    )
    .option("--replace <offset:hex>", "put these bytes in the reply; repeat for more", patchesOption)
    .option("--overrun <bytes>", "write past the reply's end, inside the host's own pages", integerOption(1, 4096))
    .option("--slow-tper <polls>", 'answer this many polls with "still working"', integerOption(1))
    .option("--truncate <bytes>", "cut the method's reply short", integerOption(0))
    .option("--fatal", "set Controller Fatal Status")
    .option(
      "--smart-warning <names>",
      `warn until cleared: ${names.WARNINGS.map(([name]) => name).join(", ")}`,
      checkedBy(names.parseWarnings),
    )
    .addOption(new Option("--power-loss <when>", "lose power around the commit").choices(["before", "after"]))
    .option("--remove", "pull the drive out, until cleared")
    .option("--slow-sanitize <ms>", "make a sanitize take this long", integerOption(1))
    .option("--stuck-sanitize", "keep a sanitize at 1%, until cleared")
    .option("--failed-sanitize", "make a sanitize end in failure")
    .option("--slow-ready <ms>", "make a controller take this long to become ready", integerOption(1))
    .option("--never-ready", "keep a controller from becoming ready")
    .addHelpText(
      "after",
      examples(
        "opaldrive fault my-drive add --opcode read --lba 2048+8 --status unrecovered-read-error",
        "opaldrive fault my-drive add --method Assign --nth 2 --power-loss after",
        "opaldrive fault my-drive add --opcode format-nvm --status access-denied --until power-cycle",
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
  const added = verb === "add" ? faultOf(flags, command) : undefined;
  const { withServer } = await import("../drive/control/client.js");
  await withServer(dir, async (server) => {
    if (verb === "clear") return void (await server.request({ op: "clear-faults", id }));
    const shown = await (added
      ? server.request({ op: "add-fault", fault: added })
      : server.request({ op: "list-faults" }));
    const faults = [shown].flat().map(reportOn);
    if (json) printJson(added ? faults[0] : { faults });
    else print(formatFaults(faults));
  });
}

function faultOf({ comid, ...flags }: FaultFlags, command: Command): FaultInput {
  try {
    return toFault({ ...flags, comId: comid });
  } catch (error) {
    return command.error(errorMessage(error));
  }
}

function formatFaults(faults: readonly FaultReport[]): string {
  if (faults.length === 0) return "No faults";
  return formatTable([
    ["Fault", "Matches", "Does", "From match", "Times", "Matched", "Struck"],
    ...faults.map(({ id, match, action, nth, times, until, matched, struck }) =>
      [id, match, until ? `${action}, until ${until}` : action, nth, times ?? "always", matched, struck].map(String),
    ),
  ]);
}
