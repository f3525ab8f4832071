import { Argument, type Command, InvalidArgumentError } from "commander";
import type { PathOrder } from "../drive/paths.js";
import { ANA_STATE_NAMES, type AnaStateName } from "../nvme/spec/ana.js";
import { examples, nsidOption } from "./options.js";

type Path = Pick<PathOrder, "kind" | "number">;

export function register(program: Command): void {
  program
    .command("path")
    .description("change the ANA state of a path to a served drive; `status` lists the paths")
    .argument("<dir>", "the drive's folder")
    .argument("<path>", "a controller's ID, or tcpN for every controller behind the n-th --tcp", pathArgument)
    .addArgument(new Argument("<state>", "the new state").choices(ANA_STATE_NAMES))
    .option("--nsid <n>", "only for the ANA group of this namespace", nsidOption)
    .addHelpText(
      "after",
      examples("opaldrive path my-drive 1 inaccessible", "opaldrive path my-drive tcp2 non-optimized --nsid 1"),
    )
    .action(async (dir: string, path: Path, state: AnaStateName, { nsid }: { nsid?: number }) => {
      const { withServer } = await import("../drive/control/client.js");
      await withServer(dir, (server) => server.request({ op: "set-path", order: { ...path, state, nsid } }));
    });
}

function pathArgument(text: string): Path {
  const [, tcp, number] = /^(tcp)?(\d{1,5})$/.exec(text) ?? [];
  if (number === undefined) throw new InvalidArgumentError("Write a controller's ID like 2, or a TCP port like tcp1.");
  return { kind: tcp ? "tcp" : "controller", number: Number(number) };
}
