import { Argument, type Command } from "commander";
import type { DriveDirectory } from "../drive/directory.js";
import { formatSize } from "../support/size.js";
import { formatTable } from "../support/text.js";
import { examples } from "./options.js";
import { print, printJson } from "./output.js";

const VERBS = ["save", "restore", "list", "delete"] as const;

export function register(program: Command): void {
  program
    .command("snapshot")
    .description("save a drive's whole state and data, and return to it")
    .argument("<dir>", "the drive's folder, served or not; a served drive goes through a power cycle on restore")
    .addArgument(new Argument("<verb>", "what to do").choices(VERBS))
    .argument("[name]", 'the snapshot (default: "default")')
    .option("--replace", "with save: overwrite a snapshot of that name")
    .option("--json", "with list: print JSON")
    .addHelpText(
      "after",
      examples("opaldrive snapshot my-drive save fresh", "opaldrive snapshot my-drive restore fresh"),
    )
    .action(snapshot);
}

async function snapshot(
  dir: string,
  verb: (typeof VERBS)[number],
  name: string | undefined,
  { replace = false, json }: { replace?: boolean; json?: boolean },
  command: Command,
): Promise<void> {
  if (replace && verb !== "save") command.error("only save takes --replace");
  if (json && verb !== "list") command.error("only list takes --json");
  if (name !== undefined && verb === "list") command.error("list takes no name");
  if (verb === "list") return list(dir, json);
  const { withServer } = await import("../drive/control/client.js");
  const { changeSnapshots } = await import("../drive/snapshots.js");
  const order = { verb, name: name ?? "default", replace };
  await withServer<unknown>(
    dir,
    (server) => server.request({ op: "snapshot", order }),
    () => holding(dir, (directory) => changeSnapshots(directory, order)),
  );
}

async function holding(dir: string, work: (directory: DriveDirectory) => Promise<void>): Promise<void> {
  const directories = await import("../drive/directory.js");
  const directory = await directories.DriveDirectory.hold(dir);
  await work(directory).finally(() => directory.release());
}

async function list(dir: string, json: boolean | undefined): Promise<void> {
  const { listSnapshots } = await import("../drive/snapshots.js");
  const { inspectDirectory } = await import("../drive/directory.js");
  const snapshots = await listSnapshots(dir);
  // Only a drive has no snapshots; any other folder is a mistake. A damaged drive must still list those it has.
  if (snapshots.length === 0) await inspectDirectory(dir);
  if (json) return printJson({ snapshots });
  const rows = snapshots.map(({ name, saved, size }) => [name, saved, formatSize(size)]);
  print(rows.length === 0 ? "No snapshots" : formatTable([["Snapshot", "Saved", "On disk"], ...rows]));
}
