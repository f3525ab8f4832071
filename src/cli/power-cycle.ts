import type { Command } from "commander";
import { examples } from "./options.js";

export function register(program: Command): void {
  program
    .command("power-cycle")
    .description("cut and restore a served drive's power, which locks its ranges")
    .argument("<dir>", "the drive's folder")
    .option("--cold", "also drop the hosts' queues, so that their drivers must notice and reset the controller")
    .addHelpText("after", examples("opaldrive power-cycle my-drive"))
    .action(async (dir: string, { cold = false }: { cold?: boolean }) => {
      const { withServer } = await import("../drive/control/client.js");
      await withServer(dir, (server) => server.request({ op: "power-cycle", cold }));
    });
}
