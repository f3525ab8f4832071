import { type Command, Option } from "commander";
import { sizeOption } from "../options.js";
import type { Invocation } from "./invocation.js";
import { addVerb, onDrive, type VerbShape } from "./verb.js";

const OBJECT_HELP = "a name such as Locking_Range1, or 16 hex digits";
const VALUE_HELP = `
A value is a number, true or false, an object's name or 16 hex digits, hex:00ff for bytes,
text:word or "two words" for text, or a list such as [1, 2] or [name=value].`;

type Actions = typeof import("./table-actions.js");

export function addTableVerbs(tcg: Command): void {
  const verb = (name: string, action: keyof Actions, shape: VerbShape): Command =>
    addVerb(tcg, name, { signsInAs: "Admin1, or SID in the Admin SP", ...shape })
      .addOption(
        new Option("--sp <sp>", "the SP (default: the object's or the authority's)").choices(["admin", "locking"]),
      )
      .action(onDrive((run, ...rest) => perform(action, run, rest)));

  verb("get", "get", {
    summary: "show an object, or every object of a table",
    examples: ["Locking_Range1", "Authority", "C_PIN_MSID --as Anybody"],
  }).argument("<object>", OBJECT_HELP);
  verb("set", "set", {
    summary: "set an object's columns",
    examples: ["User1 CommonName=text:alice", "ACE_Assign 'BooleanExpr=[Admins, User1, OR]'"],
    mayDestroy: true,
  })
    .argument("<object>", OBJECT_HELP)
    .argument("<column=value...>", "a column by name or number")
    .addHelpText("after", VALUE_HELP);
  verb("call", "call", {
    summary: "invoke any method",
    examples: ["ThisSP Random 16 --as Anybody", "Locking Assign hex:00000001 RangeStart=0 RangeLength=8"],
    mayDestroy: true,
  })
    .argument("<object>", OBJECT_HELP)
    .argument("<method>", "a name such as GenKey, or 16 hex digits")
    .argument("[parameter...]", "the required values in order, then the optional ones as name=value")
    .addHelpText("after", VALUE_HELP);
  verb("read-bytes", "readBytes", {
    summary: "copy from a byte table to standard output",
    examples: ["DataStore --length 512 > saved.bin"],
  })
    .argument("<table>", "MBR, DataStore, DataStore2 and so on")
    .option("--offset <bytes>", "where to start", sizeOption, 0)
    .option("--length <bytes>", "how much (default: to the end)", sizeOption);
  verb("write-bytes", "writeBytes", { summary: "copy a file into a byte table", examples: ["DataStore saved.bin"] })
    .argument("<table>", "MBR, DataStore, DataStore2 and so on")
    .argument("<file>", "the bytes")
    .option("--offset <bytes>", "where to start", sizeOption, 0);
}

/** The actions need the tables of names, which no other command should have to load. */
async function perform(name: keyof Actions, run: Invocation, rest: unknown[]): Promise<void> {
  await Reflect.apply((await import("./table-actions.js"))[name], undefined, [run, ...rest]);
}
