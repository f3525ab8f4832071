#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command, CommanderError } from "commander";
import { errorCode, errorMessage, UserError } from "../support/errors.js";
import { printable } from "../support/text.js";
import { register as conformance } from "./conformance.js";
import { register as create } from "./create.js";
import { register as doctor } from "./doctor.js";
import { register as exportImage } from "./export.js";
import { register as fault } from "./fault.js";
import { register as importImage } from "./import.js";
import { UsageError } from "./options.js";
import { register as path } from "./path.js";
import { register as powerCycle } from "./power-cycle.js";
import { register as profile } from "./profile.js";
import { register as qemuArgs } from "./qemu-args.js";
import { register as serve } from "./serve.js";
import { register as snapshot } from "./snapshot.js";
import { register as status } from "./status.js";
import { register as tcg } from "./tcg.js";
import { register as trace } from "./trace.js";
import { register as vm } from "./vm.js";

const FAILED = 1;
const BAD_USAGE = 2;

const COMMANDS = [
  create,
  profile,
  serve,
  vm,
  qemuArgs,
  status,
  powerCycle,
  path,
  tcg,
  conformance,
  trace,
  fault,
  snapshot,
  importImage,
  exportImage,
  doctor,
];

function buildProgram(): Command {
  const { version, description } = createRequire(import.meta.url)("../../package.json");
  const program = new Command("opaldrive").description(description).version(version).enablePositionalOptions();
  program.addHelpText(
    "after",
    `
Example:
  opaldrive vm my-drive -- sedutil-cli --scan

Exit status: 0 on success, ${FAILED} if the work failed or was refused, ${BAD_USAGE} for bad usage.`,
  );
  for (const register of COMMANDS) register(program);
  keepUsageErrorsToOneLine(program, "opaldrive");
  return program;
}

function keepUsageErrorsToOneLine(command: Command, spelling: string): void {
  command.exitOverride().configureOutput({
    outputError(text) {
      const problem = text
        .trim()
        .replace(/^error: |\.$/g, "")
        .replaceAll("\n", " ");
      complain(`${problem}; see "${spelling} --help"`);
    },
  });
  for (const child of command.commands) keepUsageErrorsToOneLine(child, `${spelling} ${child.name()}`);
}

function complain(message: string): void {
  process.stderr.write(`opaldrive: ${printable(message)}\n`);
}

function exitStatusOf(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : BAD_USAGE;
  complain(errorMessage(error));
  // Neither the user's doing nor the system's: a fault of ours, which its stack helps to report.
  const ours = error instanceof Error && !(error instanceof UserError) && errorCode(error) === undefined;
  if (ours) process.stderr.write(`${error.stack}\n`);
  return error instanceof UsageError ? BAD_USAGE : FAILED;
}

// A reader that has seen enough, such as `head`, is no failure. Nor may a closed log stop a drive.
process.stdout.on("error", (error) => process.exit(errorCode(error) === "EPIPE" ? undefined : exitStatusOf(error)));
process.stderr.on("error", () => {});

try {
  await buildProgram().parseAsync();
} catch (error) {
  process.exitCode = exitStatusOf(error);
}
