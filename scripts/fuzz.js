// Runs the fuzz tests on many more inputs than `npm test` does, under a new seed, and counts the inputs.
import { spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const { FUZZ_SCALE = "20", FUZZ_SEED = String(randomInt(2 ** 31)) } = process.env;
const filters = process.argv.length > 2 ? process.argv.slice(2) : [".fuzz.test.ts"];

const scratch = mkdtempSync(join(tmpdir(), "opaldrive-fuzz-"));
const FUZZ_TALLY = join(scratch, "tally");
writeFileSync(FUZZ_TALLY, "");
const env = { ...process.env, FUZZ_SCALE, FUZZ_SEED, FUZZ_TALLY };
const { status } = spawnSync("vitest", ["run", "--project", "unit", ...filters], { env, stdio: "inherit" });
const inputs = readFileSync(FUZZ_TALLY, "utf8")
  .split("\n")
  .reduce((sum, line) => sum + Number(line), 0);
rmSync(scratch, { recursive: true });

const settings = `FUZZ_SCALE=${FUZZ_SCALE} FUZZ_SEED=${FUZZ_SEED}`;
console.log(status === 0 ? `${inputs} inputs passed with ${settings}` : `Failed; repeat it with ${settings}`);
process.exitCode = status ?? 1;
