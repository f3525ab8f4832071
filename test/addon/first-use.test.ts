// A package whose install ran no scripts. The compiler is a stand-in that links by copying the real addon;
// scripts/check-install.sh does the same with the real one.
import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { INSTALLED_ADDON } from "../../src/addon/load.js";
import { ROOT } from "../support/examples.js";
import { scratchFolder } from "../support/scratch.js";

const PROGRAM = `const { addon } = await import("./dist/addon/addon.js");
try { console.log(addon().crc32c(Buffer.from("123456789")).toString(16)); } catch (error) { console.log(error.message); }`;
const CHECK_VALUE = "e3069283\n";

/** Each link adds a line to `log`, and waits while the file `hold` exists. */
function installed() {
  const folder = scratchFolder();
  const at = (name) => join(folder, name);
  for (const part of ["package.json", "native", "dist/addon", "dist/support"]) {
    cpSync(join(ROOT, part), at(`my package/${part}`), { recursive: true });
  }
  symlinkSync(join(ROOT, "node_modules"), at("node_modules"));
  const compiler = `#!/bin/bash
[[ $1 == -shared ]] || exec touch "\${*: -1}"
echo link >>${at("log")}
while [[ -e ${at("hold")} ]]; do sleep 0.02; done
cp ${join(ROOT, INSTALLED_ADDON)} "\${*: -1}"`;
  writeFileSync(at("compiler"), compiler, { mode: 0o755 });
  const base = { ...process.env, OPALDRIVE_ADDON: "", OPALDRIVE_CACHE: at("my cache"), CXX: at("compiler") };
  return {
    at,
    links: () => (existsSync(at("log")) ? readFileSync(at("log"), "utf8").trim().split("\n").length : 0),
    built: () => join(at("my cache"), readdirSync(at("my cache"))[0], "opaldrive.node"),
    use: (env) =>
      promisify(execFile)(process.execPath, ["--input-type=module", "--eval", PROGRAM], {
        cwd: at("my package"),
        env: { ...base, ...env },
      }),
  };
}

test("is built once, with progress and outside the package, while a second process waits", async () => {
  const { at, links, use } = installed();
  writeFileSync(at("hold"), "");
  const first = use();
  await expect.poll(links).toBe(1);
  const second = use();
  await new Promise((resolve) => second.child.stderr.once("data", resolve));
  rmSync(at("hold"));
  expect(await first).toEqual({ stdout: CHECK_VALUE, stderr: expect.stringMatching(/^Building .*compiling xts.cc/s) });
  expect(await second).toEqual({ stdout: CHECK_VALUE, stderr: expect.stringMatching(/^Waiting for another[^\n]*\n$/) });
  expect(await use()).toEqual({ stdout: CHECK_VALUE, stderr: "" });
  expect([links(), existsSync(at("my package/build"))]).toEqual([1, false]);
});

test("a build that does not load is replaced, be it the install's or the cache's", async () => {
  const { at, built, links, use } = installed();
  const shipped = at(`my package/${INSTALLED_ADDON}`);
  mkdirSync(dirname(shipped), { recursive: true });
  for (const damaged of [() => shipped, built]) {
    writeFileSync(damaged(), "damaged");
    expect((await use()).stdout).toBe(CHECK_VALUE);
  }
  expect(links()).toBe(2);
});

test("with no cache to write to it goes into the package, and with neither the setting is named", async () => {
  const { at, use } = installed();
  const env = { OPALDRIVE_CACHE: "/dev/null/cache" };
  writeFileSync(at("my package/build"), "");
  expect((await use(env)).stdout).toContain("/dev/null/cache is not writable; set OPALDRIVE_CACHE");
  rmSync(at("my package/build"));
  expect((await use(env)).stdout).toBe(CHECK_VALUE);
});

test("a failed build leaves nothing that would pass for an addon", async () => {
  const { built, use } = installed();
  expect((await use({ CXX: "false" })).stdout).toContain("the native addon is not built, and building it failed");
  expect(readdirSync(dirname(built()))).toEqual(["lock"]);
});

test.for([
  ["ID=ubuntu\nID_LIKE=debian", 'install one with "sudo apt install g++"'],
  ['ID="rocky"\nID_LIKE="rhel centos fedora"', 'install one with "sudo dnf install gcc-c++"'],
  ["ID=arch", 'install one with "sudo pacman -S --needed gcc"'],
  ["ID=nixos", "install one, or set CXX"],
])("a host without a compiler is told how to get one: %j", async ([release, cure]) => {
  const { at, use } = installed();
  mkdirSync(at("etc"));
  writeFileSync(at("etc/os-release"), `${release}\n`);
  expect((await use({ CXX: "no-such-compiler", OPALDRIVE_HOST_ROOT: at(".") })).stdout).toContain(cure);
});
