// Runs `opaldrive tcg` in this process, which is many times quicker than starting one for each verb.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Command } from "commander";
import { expect, onTestFinished, vi } from "vitest";
import { register } from "../../src/cli/tcg.js";
import { UserError } from "../../src/support/errors.js";
import { hostsOn, PASSWORD } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";
import { servedFolder } from "../support/served.js";

export function tcgCommand() {
  const program = new Command("opaldrive").enablePositionalOptions().exitOverride();
  register(program);
  return program.commands[0];
}

/** `{ stdout, stderr, error }`. The words of `line` are split at spaces unless it is a list. */
export async function runTcg(target, line, env = {}) {
  const output = { stdout: "", stderr: "" };
  const spies = Object.keys(output).map((name) =>
    vi.spyOn(process[name], "write").mockImplementation((text) => {
      output[name] += text;
    }),
  );
  for (const [name, value] of Object.entries({ PASSWORD, ...env })) vi.stubEnv(`OPALDRIVE_${name}`, value);
  try {
    await tcgCommand().parseAsync([target, ...(Array.isArray(line) ? line : line.split(" "))], { from: "user" });
  } catch (error) {
    if (!(error instanceof UserError || error.code?.startsWith("commander."))) throw error;
    output.error = error.message;
  } finally {
    vi.unstubAllEnvs();
    for (const spy of spies) spy.mockRestore();
  }
  return output;
}

/** The verbs on one target. Each takes what `runTcg` does. */
export function verbsOn(target) {
  const run = (line, env) => runTcg(target, line, env);
  const ok = async (line, env) => {
    const { stdout, error } = await run(line, env);
    expect(error).toBeUndefined();
    return stdout.trimEnd();
  };
  return {
    run,
    ok,
    json: async (line, env) => JSON.parse(await ok(`${line} --json`, env)),
    refused: async (line, env) => (await run(line, env)).error ?? expect.fail(`"${line}" succeeded`),
    async own() {
      await ok("take-ownership", { NEW_PASSWORD: PASSWORD });
      await ok("activate");
    },
  };
}

const TWO_NAMESPACES = { namespaces: [{ size: "1M" }, { size: "1M" }] };

/** A served drive, its verbs, and hosts of our own to check what they did. */
export async function servedVerbs(profile = TWO_NAMESPACES, options = {}) {
  const served = await servedFolder(profile, options);
  const initiator = served.drive.connect();
  onTestFinished(() => initiator.close());
  return { ...served, ...verbsOn(served.dir), ...(await hostsOn(initiator)) };
}

export async function ownedVerbs(profile) {
  const verbs = await servedVerbs(profile);
  await verbs.own();
  return verbs;
}

export function fileWith(contents) {
  const file = join(scratchFolder(), "file");
  writeFileSync(file, contents);
  return file;
}
