import { spawnSync } from "node:child_process";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { SCRIPTS } from "../../src/vm/parts.js";
import { scratchFolder } from "../support/scratch.js";

test.each([
  ["a job has ended and another still runs", "sleep 1000 & eval 'true &'; tail --pid=$! -f /dev/null", 0],
  ["a step fails", "must false", 1],
  ["a step is refused for its reason", "refused why 'echo why; false'", 0],
  ["a step is refused for another reason", "refused why 'echo other; false'", 1],
  ["a step that should be refused works", "refused why 'echo why'", 1],
])("a tour in which %s cleans up and has the right status", (_, steps, status) => {
  const TMPDIR = scratchFolder();
  // From a file, as a tour is: under `bash -c`, a job that has ended is forgotten sooner.
  const script = join(scratchFolder(), "tour.sh");
  writeFileSync(script, `source "$1"; start_on_host; ${steps}`);
  const tour = spawnSync("bash", [script, join(SCRIPTS, "tours/narration.sh")], { env: { ...process.env, TMPDIR } });
  expect(tour.status).toBe(status);
  expect(readdirSync(TMPDIR)).toEqual([]);
});
