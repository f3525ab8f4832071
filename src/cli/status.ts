import type { Command } from "commander";
import type { Doors } from "../drive/control/protocol.js";
import type { DriveStatus } from "../drive/status.js";
import { examples } from "./options.js";
import { print, printJson } from "./output.js";
import { formatStatus } from "./status-text.js";

export function register(program: Command): void {
  program
    .command("status")
    .description("show a drive's label, namespaces, ranges and locks")
    .argument("<dir>", "the drive's folder; one that is not served is shown as it would power on")
    .option("--json", "print JSON")
    .addHelpText("after", examples("opaldrive status my-drive", "opaldrive status my-drive --json | jq -r .label.psid"))
    .action(status);
}

async function status(dir: string, { json }: { json?: boolean }): Promise<void> {
  const { withServer } = await import("../drive/control/client.js");
  const found = await withServer<DriveStatus & { doors: Doors | null }>(
    dir,
    async (server) => ({ ...(await server.request({ op: "status" })), doors: await server.request({ op: "doors" }) }),
    async () => {
      const { inspectDirectory } = await import("../drive/directory.js");
      return { ...(await inspectDirectory(dir)), doors: null };
    },
  );
  if (json) printJson(found);
  else print(formatStatus(found, found.doors));
}
