import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { scratchFolder } from "../../support/scratch.js";

export const PATIENCE = { timeout: 120_000 };

/** A place for a drive, and a TMPDIR beside it that shows what the command leaves behind. */
export function workplace() {
  const folder = scratchFolder();
  mkdirSync(join(folder, "tmp"));
  return { folder, dir: join(folder, "drive"), env: { ...process.env, TMPDIR: join(folder, "tmp") } };
}

export function commandLines() {
  return readdirSync("/proc").flatMap((pid) => {
    try {
      return [readFileSync(`/proc/${pid}/cmdline`, "utf8")];
    } catch {
      return [];
    }
  });
}

export function expectNothingLeft(folder) {
  expect(commandLines().filter((line) => line.includes(folder))).toEqual([]);
  expect(readdirSync(join(folder, "tmp"))).toEqual([]);
  expect(readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isSocket())).toEqual([]);
}
