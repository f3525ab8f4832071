import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { cli, runCli } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { driveFolder, servedFolder } from "../support/served.js";

async function expectOneLine(args, status, cause, cure, cwd = scratchFolder()) {
  const result = await runCli(args, { cwd });
  expect(result).toMatchObject({ status, stdout: "" });
  expect(result.stderr).toMatch(/^opaldrive: [^\n]+\n$/);
  expect(result.stderr).toContain(cause);
  expect(result.stderr).toContain(cure);
}

test("every command has help with an example, and a place in docs/cli.md", async () => {
  const [, list] = /Commands:\n(.*?)\n\n/s.exec(await cli("--help"));
  const commands = [...list.matchAll(/^ {2}([a-z-]+)/gm)].map(([, name]) => name).filter((name) => name !== "help");
  expect(commands).toEqual(expect.arrayContaining(["create", "serve", "vm", "tcg", "conformance", "doctor"]));
  const manual = readFileSync("docs/cli.md", "utf8");
  for (const command of commands) {
    expect(await cli(command, "--help")).toMatch(new RegExp(`Examples?:\\n.*opaldrive ${command}`, "s"));
    expect(manual).toContain(`\`${command}`);
  }
});

test.each([
  [["serve", "d", "--vfio-usr", "s"], 2, "unknown option '--vfio-usr'", "--vfio-user"],
  [["craete", "d"], 2, "unknown command 'craete'", "create"],
  [["status"], 2, "missing required argument 'dir'", "opaldrive status --help"],
  [["create", "d", "--namespace", "1X"], 2, "'1X' is invalid", "like 4096, 64M or 1GiB"],
  [["create", "d", "--namespace", "1G:520"], 2, "'1G:520' is invalid", "512 or 4096"],
  [["create", "d", "--namespace", "1000"], 1, "namespaces[0].size", "multiple of 512"],
  [["create", "d", "--profile", "desktop"], 1, 'no profile "desktop"', "default, client"],
  [["serve", "d", "--tcp", "70000"], 2, "'70000' is invalid", "up to 65535"],
  [["serve", "d", "--vhost-user", "s,ns=1"], 2, "'s,ns=1' is invalid", "SOCKET,nsid=N"],
  [["serve", "d", "--vhost-user", "s,nsid=2"], 1, "namespace 2 is not attached", "one of 1"],
  [["serve", "d", "--vfio-user", "s".repeat(120)], 1, "long", "shorter"],
  [["serve", "d", "--vhost-user", "s".repeat(120)], 1, "long", "shorter"],
  [["serve", "d", "--power-loss-on", "reset"], 2, "not told of a reboot", "--vfio-user or --tcp"],
  [["serve", "d", "--log-level", "loud"], 2, "'loud' is invalid", "debug, info"],
  [["vm", "d", "--cpus", "65"], 2, "'65' is invalid", "64"],
  [["tcg", "tcp://a:b:c", "discover"], 2, "'tcp://a:b:c' is invalid", "like tcp://127.0.0.1:4420"],
  [["conformance", "tcp://", "--destroy-data"], 2, "'tcp://' is invalid", "like tcp://127.0.0.1:4420"],
  [["snapshot", "d", "restore", "--replace"], 2, "only save takes --replace", "opaldrive snapshot --help"],
  [["snapshot", "d", "save", "--json"], 2, "only list takes --json", "opaldrive snapshot --help"],
  [["snapshot", "d", "list", "old"], 2, "list takes no name", "opaldrive snapshot --help"],
  [["status", "d"], 1, "d does not exist", "opaldrive create"],
  [["status", "."], 1, "is not a drive", "opaldrive create"],
  [["power-cycle", "."], 1, "is not being served", "opaldrive serve"],
])("%j gives one line with the cause and the cure", (args, status, cause, cure) =>
  expectOneLine(args, status, cause, cure),
);

test("a refused size leaves no folder behind", async () => {
  const cwd = scratchFolder();
  await runCli(["create", "d", "--namespace", "1000"], { cwd });
  expect(existsSync(join(cwd, "d"))).toBe(false);
});

test("what is there already is never overwritten", async () => {
  const cwd = scratchFolder();
  mkdirSync(join(cwd, "papers"));
  writeFileSync(join(cwd, "papers/notes"), "mine");
  await expectOneLine(["create", "papers"], 1, "papers is not empty", "name a new folder", cwd);
  await expectOneLine(["serve", "papers"], 1, "papers is not a drive", "opaldrive create", cwd);
  await expectOneLine(["serve", "papers/notes"], 1, "is a file", "name a folder", cwd);
  await expectOneLine(["create", await driveFolder()], 1, "already holds a drive", "name a new folder");
  expect(readFileSync(join(cwd, "papers/notes"), "utf8")).toBe("mine");
});

test.each([
  ["damaged", (text) => text.slice(0, 99), "state file is damaged", "restore a snapshot"],
  ["newer", (text) => text.replace(/"format":\d+/, '"format":7'), "format version 7", "upgrade opaldrive"],
])("a %s state file is refused and left alone", async (_, spoil, cause, cure) => {
  const dir = await driveFolder();
  const path = join(dir, "state.json");
  const spoilt = spoil(readFileSync(path, "utf8"));
  writeFileSync(path, spoilt);
  for (const command of ["serve", "status"]) await expectOneLine([command, dir], 1, cause, cure);
  expect(readFileSync(path, "utf8")).toBe(spoilt);
});

test.each([
  [["set", "User1", "hunter2"], "write each cell", "column=value"],
  [["call", "ThisSP", "Random", "[1"], "cannot read a value", "closing bracket"],
])("tcg %j is bad usage", async (words, cause, cure) =>
  expectOneLine(["tcg", await driveFolder(), ...words, "--json"], 2, cause, cure),
);

test("a folder is served once at a time", async () => {
  const { dir } = await servedFolder();
  await expectOneLine(["serve", dir], 1, "already being served", "stop that opaldrive");
});

test("a port that is taken is named", async () => {
  const holder = createServer();
  await new Promise((listening) => holder.listen(0, "127.0.0.1", listening));
  onTestFinished(() => void holder.close());
  const port = String(holder.address().port);
  await expectOneLine(["serve", "d", "--tcp", port], 1, port, "another");
});
