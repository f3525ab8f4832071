import { closeSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { addon } from "../../src/addon/addon.js";
import { scratchFolder } from "../support/scratch.js";

/** Gives the descriptor back, and closes it when the test ends. */
export function closedLater(fd) {
  onTestFinished(() => closeSync(fd));
  return fd;
}

/** Two connected sockets, which the caller closes. */
export function socketPair() {
  const path = join(scratchFolder(), "pair");
  const listener = closedLater(addon().listen(path));
  return [addon().connect(path), addon().accept(listener)];
}

/** What a process has open, and how many mappings of the tests' guest memory it has. */
export function holdings(pid = "self") {
  return {
    descriptors: readdirSync(`/proc/${pid}/fd`).length,
    mappings: readFileSync(`/proc/${pid}/maps`, "utf8").split("memfd:opaldrive").length - 1,
  };
}
