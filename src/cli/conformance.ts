import { type Command, Option } from "commander";
import type { ConformanceFlags } from "./conformance/flags.js";
import { examples, integerOption, repeatable } from "./options.js";
import { TARGET_HELP, targetArgument } from "./target.js";

const CASE_FLAGS = [
  "list",
  "only",
  "skip",
  "cases",
  "baseline",
  "profile",
  "rpmbKeyFile",
  "programRpmbKey",
  "protectPermanently",
];

export function register(program: Command): void {
  const patterns = repeatable(String);
  const comparing = (flags: string, help: string): Option =>
    new Option(flags, help).conflicts([...CASE_FLAGS, "replay"]);
  const ofCompare = (flags: string, help: string): Option => comparing(flags, help).implies({ compare: true });
  program
    .command("conformance")
    .description("hold any drive against the Opal family, its feature sets and NVMe")
    .argument("[target]", TARGET_HELP, targetArgument)
    .option("--destroy-data", "agree that all data on the drive is erased")
    .option("--list", "list the cases and their clauses, and run none")
    .option(
      "--only <pattern>",
      'run the cases whose id or clause begins so, as cnl/assign or "CNL 2.3"; repeatable',
      patterns,
    )
    .option("--skip <pattern>", "leave those cases out; repeatable", patterns)
    .option("--cases <module>", "also run the cases that this JavaScript module exports; repeatable", patterns)
    .option("--profile <name|file>", "the profile that the drive is meant to have; a drive that does otherwise differs")
    .option("--json", "print JSON")
    .option("--junit <file>", "also write a JUnit report")
    .option("--html <file>", "also write the report as one page")
    .option("--baseline <file>", "an earlier report from --json; only failures that it lacks fail the run")
    .option("--password-file <file>", "holds the SID's password, for a drive that has an owner; - for standard input")
    .option("--psid-file <file>", "holds the PSID, for the same and for the PSID's cases; - for standard input")
    .option(
      "--factory-pin-file <file>",
      "holds the SID's factory PIN, where that is not the MSID; - for standard input",
    )
    .option("--power-cycle-command <command>", "a shell command that cuts and restores the drive's power")
    .option("--rpmb-key-file <file>", "holds the RPMB's key of 32 bytes")
    .option("--program-rpmb-key", "program that key if the drive has none; cannot be undone")
    .option("--protect-permanently", "write protect a namespace for ever, in the last case; cannot be undone")
    .addOption(comparing("--compare", "play random sequences on the drive and on a reference, instead of the cases"))
    .addOption(ofCompare("--seed <n>", "picks the sequences (default: drawn)").argParser(integerOption(0)))
    .addOption(ofCompare("--sequences <n>", "how many").argParser(integerOption(1)).default(20))
    .addOption(ofCompare("--steps <n>", "the length of each").argParser(integerOption(1, 1000)).default(40))
    .addOption(ofCompare("--save <file>", "write the shortest sequence that disagrees"))
    .addOption(new Option("--replay <file>", "compare on a saved sequence").conflicts(CASE_FLAGS))
    .addHelpText(
      "after",
      examples(
        "opaldrive conformance my-drive --destroy-data",
        "opaldrive conformance /dev/nvme1 --destroy-data --only cnl --junit report.xml",
        "opaldrive conformance tcp://127.0.0.1:4420 --destroy-data --compare --seed 7 --save steps.json",
      ),
    )
    .action(async (target: string | undefined, flags: ConformanceFlags, command: Command) => {
      if (target === undefined && !flags.list) command.error("missing required argument 'target'");
      if (!flags.destroyData && !flags.list) command.error("this erases all data on the drive; add --destroy-data");
      if ((flags.programRpmbKey || flags.protectPermanently) && flags.rpmbKeyFile === undefined) {
        command.error("--program-rpmb-key and --protect-permanently need --rpmb-key-file");
      }
      const { listCases, runConformance } = await import("./conformance/run.js");
      if (flags.list || target === undefined) await listCases(flags);
      else await runConformance(target, flags);
    });
}
