import type { Command } from "commander";
import { nearest } from "../support/text.js";
import { examples } from "./options.js";
import { TARGET_HELP, targetArgument } from "./target.js";
import { addDriveVerbs } from "./tcg/drive-verbs.js";
import { addMbrVerbs } from "./tcg/mbr-verbs.js";
import { addRangeVerbs } from "./tcg/range-verbs.js";
import { addTableVerbs } from "./tcg/table-verbs.js";
import { addUserVerbs } from "./tcg/user-verbs.js";
import { TARGET_KEY } from "./tcg/verb.js";

const HELP_FLAGS = ["--help", "-h"];

const PASSWORD_HELP = `
Passwords come from --password-file, else OPALDRIVE_PASSWORD, else a prompt;
new ones from --new-password-file, else OPALDRIVE_NEW_PASSWORD, else a prompt.
Each verb has its own --help.`;

export function register(program: Command): void {
  const tcg: Command = program
    .command("tcg")
    .description("manage the locking of this or any other drive of the Opal family")
    .usage("<target> <verb> [options]")
    .argument("<target>", TARGET_HELP, targetArgument)
    .argument("[verb...]", "one of the verbs below, with its arguments and options")
    .passThroughOptions()
    .helpCommand(false)
    .addHelpText("after", PASSWORD_HELP)
    .addHelpText(
      "after",
      examples(
        "opaldrive tcg my-drive take-ownership",
        "opaldrive tcg my-drive activate",
        "opaldrive tcg my-drive set-range global --locking on",
        "opaldrive tcg /dev/nvme0 unlock 1 --as User1",
      ),
    )
    .hook("preSubcommand", (_tcg, verb) => {
      // Only a verb in the target's place gets here.
      if (tcg.args.some((word) => HELP_FLAGS.includes(word))) return;
      tcg.error(`the target comes before the verb; write a folder of that name as ./${verb.name()}`);
    })
    .action(dispatch);
  addDriveVerbs(tcg.commandsGroup("The drive:"));
  addRangeVerbs(tcg.commandsGroup("Ranges:"));
  addUserVerbs(tcg.commandsGroup("Users:"));
  addMbrVerbs(tcg.commandsGroup("The shadow MBR:"));
  addTableVerbs(tcg.commandsGroup("Any table or method:"));
}

/** Commander wants a subcommand's name first, and here the target comes before it. */
async function dispatch(target: string, [name, ...rest]: string[], _flags: object, tcg: Command): Promise<void> {
  if ([...HELP_FLAGS, "help"].includes(name ?? target)) tcg.help();
  if (name === undefined || name.startsWith("-")) tcg.error("give a verb right after the target");
  const names = tcg.commands.map((verb) => verb.name());
  const verb = tcg.commands[names.indexOf(name)];
  if (!verb) tcg.error(`unknown verb "${name}" (did you mean ${nearest(name, names)}?)`);
  tcg.setOptionValue(TARGET_KEY, target);
  await verb.parseAsync(rest, { from: "user" });
}
