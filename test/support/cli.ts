import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";

export const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** Starts the built command. `stdout` and `stderr` grow as it prints, and `exited` gives them with the status. */
export function spawnCli(args, { input, env, cwd } = {}) {
  const child = spawn(process.execPath, [CLI, ...args], { env: { ...process.env, ...env }, cwd });
  const running = {
    pid: child.pid,
    stdout: "",
    stderr: "",
    ended: false,
    exited: once(child, "close").then(([status, signal]) => {
      running.ended = true;
      return { status, signal, stdout: running.stdout, stderr: running.stderr };
    }),
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return running.exited;
    },
    /** Waits until standard error shows `text`, and throws if the command ends first. */
    async said(text) {
      await expect.poll(() => running.ended || running.stderr.includes(text)).toBe(true);
      expect(running.stderr).toContain(text);
    },
  };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].setEncoding("utf8").on("data", (text) => {
      running[stream] += text;
    });
  }
  child.stdin.on("error", () => {}).end(input);
  return running;
}

/** Runs the built command to its end: `{ status, stdout, stderr }`. */
export function runCli(args, options) {
  return spawnCli(args, options).exited;
}

/** Runs a command that must succeed, and gives its output. */
export async function cli(...args) {
  const { status, stdout, stderr } = await runCli(args);
  expect(status, stderr).toBe(0);
  return stdout;
}

/** Starts `opaldrive serve` and waits until it is ready. It is killed when the test ends. */
export async function startServe(dir, ...flags) {
  const server = spawnCli(["serve", dir, ...flags]);
  onTestFinished(() => server.stop("SIGKILL"));
  await server.said("ready");
  return server;
}

/** The port that a server started with `--tcp 0` has picked. */
export function tcpPortOf(server) {
  return Number(/NVMe\/TCP at \S+:(\d+)/.exec(server.stderr)[1]);
}
