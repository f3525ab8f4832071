import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

/** /tmp is a tmpfs on many hosts, so the checkout stands for the disk. BENCH_DIR adds a place, such as an overlayfs. */
const PARENTS = {
  tmpfs: "/dev/shm",
  disk: fileURLToPath(new URL("../../build", import.meta.url)),
  ...(process.env.BENCH_DIR && { BENCH_DIR: process.env.BENCH_DIR }),
};
export const PLACES = Object.keys(PARENTS);

const interrupted = new AbortController();
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => interrupted.abort());

/** Runs a program to its end, and gives its output. */
export async function output(program, args) {
  const running = promisify(execFile)(program, args, { signal: interrupted.signal, maxBuffer: 2 ** 26 });
  running.child.stdin.end();
  return (await running).stdout;
}

/** Runs `work`, and then undoes all that it made through the scope, last first. */
export async function scoped(work) {
  const undo = [];
  const scope = {
    later: (step) => undo.push(step),
    folder(place = "tmpfs") {
      mkdirSync(PARENTS[place], { recursive: true });
      const folder = mkdtempSync(join(PARENTS[place], "opaldrive-bench-"));
      undo.push(() => rmSync(folder, { recursive: true, force: true }));
      return folder;
    },
    start(program, args) {
      interrupted.signal.throwIfAborted();
      const child = spawn(program, args, { stdio: ["ignore", "ignore", "pipe"] });
      const closed = once(child, "close");
      undo.push(() => child.kill() && closed);
      return child;
    },
  };
  try {
    return await work(scope);
  } finally {
    for (const step of undo.reverse()) await step();
  }
}
