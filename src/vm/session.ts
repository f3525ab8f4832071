import { once } from "node:events";
import { readFileSync } from "node:fs";
import type { Socket } from "node:net";
import { createInterface } from "node:readline";
import { isatty } from "node:tty";
import { UserError } from "../support/errors.js";
import { printable } from "../support/text.js";
import type { Channels } from "./channels.js";

/** Ctrl-], as in telnet. In raw mode Ctrl-C goes to the guest, which may be past hearing it. */
const ESCAPE_KEY = 0x1d;

/**
 * Joins this process's standard streams to the guest's command, and gives its exit status, or undefined if the guest
 * ended without one. The other half of this conversation is qemu-scripts/guest/init.
 */
export async function converse(channels: Channels, terminal: boolean): Promise<number | undefined> {
  channels.stdout.pipe(process.stdout, { end: false });
  channels.stderr.pipe(process.stderr, { end: false });
  let detachInput: (() => void) | undefined;
  try {
    for await (const line of createInterface({ input: channels.control })) {
      const [word, ...rest] = line.split(" ");
      // It says so again after a reboot, where QEMU is told to allow one.
      if (word === "ready") detachInput ??= attachInput(channels, terminal);
      if (word === "failed") throw new UserError(printable(rest.join(" ")));
      if (word === "exit") {
        // A port drops what it still holds when the guest powers off, so the guest waits for us to hang up.
        const [status, stdoutBytes = 0, stderrBytes = 0] = rest.map(Number);
        await Promise.all([received(channels.stdout, stdoutBytes), received(channels.stderr, stderrBytes)]);
        return status;
      }
    }
    return undefined;
  } finally {
    detachInput?.();
    channels.control.end();
  }
}

function attachInput({ stdin, control }: Channels, terminal: boolean): () => void {
  const resize = (): void => void control.write(`${terminalSize().join(" ")}\n`);
  const watchForEscape = (keys: Buffer): void => {
    if (keys.includes(ESCAPE_KEY)) process.kill(process.pid, "SIGINT");
  };
  if (isatty(0) && !hasKeyboard()) stdin.end();
  else process.stdin.pipe(stdin);
  if (terminal) {
    process.stdin.setRawMode(true).on("data", watchForEscape);
    process.stdout.on("resize", resize);
  }
  return () => {
    if (terminal) process.stdin.setRawMode(false);
    process.stdout.off("resize", resize);
    process.stdin.destroy();
  };
}

/** Whether standard input is a terminal that we may read. A background job, or one under `timeout`, would be stopped. */
export function hasKeyboard(): boolean {
  const stat = readFileSync("/proc/self/stat", "utf8");
  const [, , group, , , foregroundGroup] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return isatty(0) && (foregroundGroup === group || foregroundGroup === "-1");
}

export function terminalSize(): [rows: number, columns: number] {
  return [process.stdout.rows || 24, process.stdout.columns || 80];
}

async function received(socket: Socket, bytes: number): Promise<void> {
  const closed = new Promise((resolve) => socket.once("close", resolve));
  while (socket.bytesRead < bytes && !socket.closed) await Promise.race([once(socket, "data"), closed]);
}
