import { createReadStream, statSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import type { Command } from "commander";
import type { Evidence } from "../imitate/evidence.js";
import type { Profile } from "../profile/schema.js";
import { errorCode, UserError } from "../support/errors.js";
import { formatSize, MiB } from "../support/size.js";
import { formatTable, printable } from "../support/text.js";
import { examples } from "./options.js";
import { print, printJson, remark } from "./output.js";
import { openTarget, TARGET_HELP, targetArgument } from "./target.js";

const MAX_REPORT_SIZE = 16 * MiB;
const FORMS =
  "the output of sedutil-cli --query, nvme sed discover -v, nvme id-ctrl or nvme id-ns, or Level 0 as bytes or a hex dump";
/** What is drawn for each drive, and what two drives must not share. */
const LABEL = ["serial", "msid", "psid", "sid", "nqn"];

export function register(program: Command): void {
  const profile = program
    .command("profile")
    .description("list and show profiles, or make one of a real drive")
    .addHelpText(
      "after",
      examples(
        "opaldrive profile from bug-report.txt > theirs.json",
        "opaldrive create my-drive --profile theirs.json",
      ),
    );
  profile.command("list").description("name the built-in profiles").option("--json", "print JSON").action(list);
  profile
    .command("show")
    .description("print a profile with every key, as JSON")
    .argument("<name|file|dir>", "a built-in profile, a profile's file, or a drive's folder")
    .action(show);
  profile
    .command("from")
    .description("print a profile that imitates a drive; guesses and shortfalls go to standard error")
    .argument("<file|target>", `a file with ${FORMS}; - for standard input; or ${TARGET_HELP}`, targetArgument)
    .addHelpText(
      "after",
      examples("sedutil-cli --query /dev/nvme0 | opaldrive profile from -", "opaldrive profile from /dev/nvme0"),
    )
    .action(from);
}

async function list({ json }: { json?: boolean }): Promise<void> {
  const { namedProfiles } = await import("../profile/catalog.js");
  const profiles = [...namedProfiles].map(([name, { summary }]) => ({ name, summary }));
  if (json) printJson({ profiles });
  else print(formatTable([["Profile", "The drive"], ...profiles.map(({ name, summary }) => [name, summary])]));
}

async function show(source: string): Promise<void> {
  const { namedProfiles } = await import("../profile/catalog.js");
  let profile: Profile;
  let given: object = {};
  // A drive is often named after its profile. "./NAME" is then the folder.
  if (!namedProfiles.has(source) && isFolder(source)) {
    profile = await (await import("../drive/directory.js")).profileOfDirectory(source);
  } else {
    const { readProfile, resolveWritten } = await import("../profile/load.js");
    const written = await readProfile(source);
    profile = await resolveWritten(written, source);
    given = written.identity ?? {};
  }
  const identity = Object.entries(profile.identity).filter(([key]) => !LABEL.includes(key) || key in given);
  printJson({ ...profile, identity: Object.fromEntries(identity) });
}

async function from(source: string): Promise<void> {
  const isDrive = /^(tcp:\/\/|vfio-user:|\/dev\/(nvme|ng)\d)/.test(source) || isFolder(source);
  const evidence = isDrive ? await askDrive(source) : await readFile(source);
  const { imitate } = await import("../imitate/imitate.js");
  const { profile, guesses, losses } = await imitate(evidence);
  printJson(profile);
  for (const guess of guesses) remark(`guessed: ${printable(guess)}`);
  for (const loss of losses) remark(`cannot imitate: ${printable(loss)}`);
}

async function askDrive(source: string): Promise<Evidence> {
  const { readDrive } = await import("../imitate/live-drive.js");
  const { pciIdsOfFunction, pciIdsOfNode } = await import("../imitate/pci-ids.js");
  const target = await openTarget(source);
  try {
    return {
      ...(await readDrive(target.initiator)),
      ...(target.pcie && (await pciIdsOfFunction(target.pcie))),
      ...(target.kind === "device" && (await pciIdsOfNode(source))),
    };
  } finally {
    await target.close();
  }
}

async function readFile(path: string): Promise<Evidence> {
  const name = path === "-" ? "standard input" : path;
  if (path === "-" && process.stdin.isTTY) remark("Paste the output, then press Ctrl-D.");
  const bytes = await buffer(upTo(MAX_REPORT_SIZE, path === "-" ? process.stdin : createReadStream(path))).catch(
    (error: unknown) => {
      const problem = errorCode(error) === "ENOENT" ? "does not exist" : `cannot be read (${errorCode(error)})`;
      throw new UserError(`${name} ${problem}; name a file, ${TARGET_HELP}`);
    },
  );
  if (bytes.length > MAX_REPORT_SIZE) {
    throw new UserError(`${name} is larger than ${formatSize(MAX_REPORT_SIZE)}; give only ${FORMS}`);
  }
  const { readReport } = await import("../imitate/report.js");
  const evidence = readReport(bytes);
  if (!evidence) throw new UserError(`${name} tells nothing of a drive; give ${FORMS}`);
  return evidence;
}

/** Stops once the limit is passed, since a device may have no end. */
async function* upTo(limit: number, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let size = 0;
  for await (const chunk of chunks) {
    yield chunk;
    size += chunk.length;
    if (size > limit) return;
  }
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
