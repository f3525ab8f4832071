// Runs the examples of a page of the manual, as a user who has installed the package would.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";
import { CLI } from "./cli.js";
import { scratchFolder } from "./scratch.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** A page's fenced blocks in one language. */
export function blocksOf(page, language) {
  const blocks = readFileSync(join(ROOT, page), "utf8").matchAll(/^```(\w*)\n(.*?)^```$/gms);
  return [...blocks].filter((block) => block[1] === language).map((block) => block[2]);
}

async function run(program, args) {
  const home = scratchFolder();
  const cwd = join(home, "work");
  for (const folder of ["work", "bin", "node_modules"]) mkdirSync(join(home, folder));
  symlinkSync(CLI, join(home, "bin/opaldrive"));
  symlinkSync(ROOT, join(home, "node_modules/opaldrive"));
  const output = join(home, "output");
  writeFileSync(output, "");
  const env = { ...process.env, PATH: `${join(home, "bin")}:${process.env.PATH}` };
  // In a process group of its own, so that a server left behind by a failure goes with it.
  const redirected = ["-c", 'exec "$@" >>"$0" 2>&1', output, program, ...args];
  const child = spawn("bash", redirected, { cwd, env, stdio: "ignore", detached: true });
  onTestFinished(() => {
    try {
      process.kill(-child.pid, "SIGKILL");
    } catch (error) {
      if (error.code !== "ESRCH") throw error;
    }
  });
  const [status] = await once(child, "close");
  const printed = readFileSync(output, "utf8");
  expect(status, printed).toBe(0);
  return printed;
}

/** Runs shell blocks as one script in an empty folder, and gives what they print. Every command must succeed. */
export function runShell(blocks) {
  expect(blocks.length).toBeGreaterThan(0);
  return run("bash", ["-e", "-o", "pipefail", "-c", blocks.join("")]);
}

/** Every line of a page's `text` blocks is in what its commands printed, the time of day aside. */
export function expectTranscript(page, printed) {
  const lines = blocksOf(page, "text").flatMap((block) => block.trimEnd().split("\n"));
  expect(lines.length).toBeGreaterThan(0);
  for (const line of lines) expect(printed).toContain(line.replace(/^[\d:.]{12} /, ""));
}

export function runModule(source) {
  return run(process.execPath, ["--input-type=module", "--eval", source]);
}
