// qemu-scripts/build.sh, on parts that need no network.
import { execFile } from "node:child_process";
import { appendFileSync, cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { SCRIPTS } from "../../src/vm/parts.js";
import { scratchFolder } from "../support/scratch.js";
import { bareHost } from "./fake-host.js";

/** `top` needs `base`, whose build waits for the file `go`. Each build adds its name to `log`. */
function scripts() {
  const folder = scratchFolder();
  const at = (name) => join(folder, name);
  cpSync(SCRIPTS, at("my scripts"), { recursive: true });
  const part = (name) => at(`my scripts/parts/${name}.sh`);
  const waitForGo = `until [[ -e ${at("go")} ]]; do sleep 0.02; done`;
  writeFileSync(
    part("base"),
    `build() { mkdir "$1/half"; echo base >>${at("log")}; ${waitForGo}; touch "$1/whole"; }\n`,
  );
  writeFileSync(part("top"), `needs=(base)\nbuild() { echo top >>${at("log")}; cp "$(folder_of base)/whole" "$1"; }\n`);

  const env = { ...process.env, OPALDRIVE_CACHE: at("my cache") };
  return {
    part,
    go: () => writeFileSync(at("go"), ""),
    log: () => (existsSync(at("log")) ? readFileSync(at("log"), "utf8").trim().split("\n") : []),
    cached: () => readdirSync(at("my cache")).map((name) => name.replace(/-.*/, "")),
    // Under setsid, so that a test can signal the script with all its children.
    env,
    build: (...args) => promisify(execFile)("setsid", ["bash", at("my scripts/build.sh"), ...args], { env }),
  };
}

test("builds a part and what it needs once, and again after an edit", async () => {
  const { build, go, log, part } = scripts();
  go();
  await expect(build("--built", "top")).rejects.toMatchObject({ code: 1 });
  const { stdout, stderr } = await build("top");
  expect(readdirSync(stdout.trim())).toEqual(["whole"]);
  expect(stderr).toMatch(/Building base.*\nBuilding top/);
  expect(await build("top")).toEqual({ stdout, stderr: "" });

  for (const edited of ["top", "base"]) {
    appendFileSync(part(edited), "# edited\n");
    await build("top");
  }
  expect(log()).toEqual(["base", "top", "top", "base", "top"]);
});

test("a cache that is copied to a host without apt serves there", async () => {
  const { build, env, go, log } = scripts();
  go();
  await build("top");
  const elsewhere = bareHost("setsid");
  cpSync(env.OPALDRIVE_CACHE, elsewhere.OPALDRIVE_CACHE, { recursive: true });
  Object.assign(env, elsewhere);
  const { stdout } = await build("top");
  expect(dirname(stdout)).toBe(elsewhere.OPALDRIVE_CACHE);
  expect([readdirSync(stdout.trim()), log()]).toEqual([["whole"], ["base", "top"]]);
});

test("of two runs at once, one builds and the other waits", async () => {
  const { build, go, log } = scripts();
  const first = build("top");
  await expect.poll(log).toEqual(["base"]);
  const second = build("top");
  await new Promise((resolve) => second.child.stderr.once("data", resolve));
  go();
  expect(await second).toEqual({
    stdout: (await first).stdout,
    stderr: expect.stringMatching(/^Waiting for another build/),
  });
  expect(log()).toEqual(["base", "top"]);
});

test.each(["SIGTERM", "SIGKILL"])("a build that %s ends is never taken for a whole one", async (signal) => {
  const { build, cached, go, log } = scripts();
  const interrupted = build("top");
  await expect.poll(log).toEqual(["base"]);
  process.kill(-interrupted.child.pid, signal);
  await expect(interrupted).rejects.toMatchObject({ signal });
  await expect(build("--built", "base")).rejects.toMatchObject({ code: 1 });

  go();
  expect(readdirSync((await build("base")).stdout.trim())).toEqual(["half", "whole"]);
  expect(cached()).toEqual(["base", "lock"]);
});

test("a build that fails leaves nothing", async () => {
  const { build, cached, part } = scripts();
  writeFileSync(part("base"), 'build() { false; touch "$1/whole"; }\n');
  await expect(build("top")).rejects.toMatchObject({ code: 1, stdout: "" });
  expect(cached()).toEqual(["lock"]);
});

test("names a part that does not exist", async () => {
  await expect(scripts().build("nothing")).rejects.toThrow("there is no part named nothing");
});
