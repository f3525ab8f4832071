import type { Command } from "commander";
import { errorMessage } from "../support/errors.js";
import { formatTable } from "../support/text.js";
import type { Finding } from "../vm/findings.js";
import { examples } from "./options.js";
import { print, printJson } from "./output.js";

const OLDEST_NODE = 20;

export function register(program: Command): void {
  program
    .command("doctor")
    .description("say what this host lacks and how to get it; fails if that would stop a command")
    .option("--json", "print JSON")
    .addHelpText("after", examples("opaldrive doctor"))
    .action(async ({ json }: { json?: boolean }) => {
      const { examineHost } = await import("../vm/findings.js");
      const findings = [nodeFinding(), await addonFinding(), ...(await examineHost())];
      const rows = findings.map(({ state, subject, detail }) => [state, subject, detail]);
      if (json) printJson({ findings });
      else print(formatTable(rows));
      if (findings.some(({ state }) => state === "missing")) process.exitCode = 1;
    });
}

function nodeFinding(): Finding {
  const version = process.versions.node;
  return Number.parseInt(version, 10) >= OLDEST_NODE
    ? { subject: "Node", state: "ok", detail: version }
    : { subject: "Node", state: "missing", detail: `${version} is too old; install ${OLDEST_NODE} or later` };
}

async function addonFinding(): Promise<Finding> {
  const { addon } = await import("../addon/addon.js");
  try {
    addon();
    return { subject: "Addon", state: "ok", detail: "loads" };
  } catch (error) {
    return { subject: "Addon", state: "missing", detail: errorMessage(error) };
  }
}
