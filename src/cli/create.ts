import { type Command, InvalidArgumentError } from "commander";
import { examples, repeatable, sizeOption } from "./options.js";
import { print, printJson } from "./output.js";
import { formatLabel, formatNamespaces } from "./status-text.js";

interface NamespaceOption {
  size: number;
  blockSize?: 512 | 4096;
}

export function register(program: Command): void {
  program
    .command("create")
    .description("make a new drive in a folder")
    .argument("<dir>", "a folder that does not exist yet, or is empty")
    .option(
      "--namespace <size[:block]>",
      "a namespace, such as 64M or 1GiB:4096; repeat for more (default: the profile's)",
      repeatable(namespaceOption),
    )
    .option("--profile <name|file>", 'a JSON file, or a name from "opaldrive profile list"', "default")
    .option("--json", "print the new drive as `status --json` does")
    .addHelpText("after", examples("opaldrive create my-drive --namespace 64M --namespace 1GiB:4096"))
    .action(create);
}

async function create(
  dir: string,
  options: { namespace?: NamespaceOption[]; profile: string; json?: boolean },
): Promise<void> {
  const { loadProfile } = await import("../profile/load.js");
  const { createDirectory, inspectDirectory } = await import("../drive/directory.js");
  (await createDirectory(dir, await loadProfile(options.profile, options.namespace))).release();
  const status = await inspectDirectory(dir);
  if (options.json) printJson({ ...status, doors: null });
  else print(`${formatLabel(status.label)}\n\n${formatNamespaces(status)}`);
}

function namespaceOption(text: string): NamespaceOption {
  const [sizeText = "", ...block] = text.split(":");
  const size = sizeOption(sizeText);
  if (block.length === 0) return { size };
  const blockSize = sizeOption(block.join(":"));
  if (blockSize === 512 || blockSize === 4096) return { size, blockSize };
  throw new InvalidArgumentError("Use a block size of 512 or 4096.");
}
