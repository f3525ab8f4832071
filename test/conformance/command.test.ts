import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ALL_CASES } from "../../src/conformance/cases/all.js";
import { CLI, cli, runCli, spawnCli } from "../support/cli.js";
import { hostsOn, ownedHostsOn, PASSWORD } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";
import { driveFolder, servedFolder } from "../support/served.js";

const conformance = (target, ...flags) => runCli(["conformance", target, "--destroy-data", ...flags]);
const scratchFile = (name) => join(scratchFolder(), name);

async function overTcp() {
  const served = await servedFolder({}, { tcp: { host: "127.0.0.1", port: 0 } });
  return { ...served, url: `tcp://127.0.0.1:${served.doors.tcp.port}` };
}

test("--list needs no drive, and filters by id and by clause", async () => {
  const ids = async (...flags) =>
    JSON.parse(await cli("conformance", "--list", "--json", ...flags)).cases.map(({ id }) => id);
  expect(await ids()).toHaveLength(ALL_CASES.length);
  expect(await ids("--only", "cnl 2.4", "--only", "psid/exact", "--skip", "cnl/namespaces/format")).toEqual([
    "psid/exact",
    "cnl/namespaces/format-locked",
    "cnl/namespaces/format-other",
    "cnl/namespaces/format-spares",
  ]);
});

test.each([
  [["x"], 2, "add --destroy-data"],
  [["--destroy-data"], 2, "missing required argument"],
  [["x", "--destroy-data", "--protect-permanently"], 2, "need --rpmb-key-file"],
  [["x", "--destroy-data", "--seed", "1", "--only", "cnl"], 2, "cannot be used with"],
  [["x", "--destroy-data", "--only", "cnl/asign"], 1, 'did you mean "cnl/assign"?'],
  [["x", "--destroy-data", "--junit", "no/such/folder.xml"], 1, "cannot write no/such/folder.xml"],
  [["x", "--destroy-data", "--rpmb-key-file", "/dev/null"], 1, "must hold 32 bytes"],
  [["x", "--destroy-data", "--replay", "/dev/zero"], 1, "is longer than"],
])("%j is refused in one line", async (args, status, message) => {
  const result = await runCli(["conformance", ...args], { cwd: scratchFolder() });
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(message) });
  expect(result.stderr.trimEnd()).not.toContain("\n");
});

test("a folder needs no flag for its power cycles or its PSID, and the reports agree", async () => {
  const junit = scratchFile("report.xml");
  const flags = ["--only", "psid", "--only", "block-sid/blocks", "--json", "--junit", junit];
  const { status, stdout, stderr } = await conformance(await driveFolder(), ...flags);
  expect(status, stderr).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({ passed: 7, failed: 0, skipped: 0, stopped: null, reverted: true });
  expect(readFileSync(junit, "utf8")).toContain('tests="7" failures="0"');
  expect(stderr).toContain("Testing 100%");
});

test("--profile finds where a drive is not the one meant, and the run still passes", async () => {
  const profile = scratchFile("meant.json");
  writeFileSync(profile, JSON.stringify({ opal: { rangesPerNamespace: 3 } }));
  const only = ["--only", "profile/key-limits", "--only", "profile/write-protection"];
  const { status, stdout, stderr } = await conformance(await driveFolder(), "--profile", profile, ...only, "--json");
  expect(status, stderr).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({ passed: 1, differs: 1, failed: 0 });
});

test("an outside drive's power is cycled by the user's command, and a false one is found out", async () => {
  const { dir, url } = await overTcp();
  const withCommand = (command) =>
    conformance(url, "--only", "opal/reset/power-locks", "--power-cycle-command", command);
  const real = await withCommand(`'${process.execPath}' '${CLI}' power-cycle '${dir}' --cold`);
  expect(real).toMatchObject({ status: 0, stdout: expect.stringContaining("1 passed") });
  expect(await withCommand("true")).toMatchObject({ status: 1, stdout: expect.stringContaining("(Core 5.7.2.2.10)") });
  expect(await withCommand("exit 3")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("ended with status 3"),
  });
});

test("an owned drive is refused, until its password is given", async () => {
  const { dir, drive } = await servedFolder();
  await ownedHostsOn(drive.connect());
  const args = ["conformance", dir, "--destroy-data", "--only", "opal/level0/enabled"];
  expect(await runCli(args)).toMatchObject({ status: 1, stderr: expect.stringContaining("has an owner") });
  expect(await runCli([...args, "--password-file", "-"], { input: `${PASSWORD}\n` })).toMatchObject({ status: 0 });
});

test("Ctrl-C leaves the drive reverted, and the report says that the run stopped", async () => {
  const { dir, drive } = await servedFolder();
  const running = spawnCli(["conformance", dir, "--destroy-data", "--json", "--only", "cnl"]);
  await running.said("Testing 10%");
  const { status, stdout } = await running.stop("SIGINT");
  expect(status).toBe(1);
  expect(JSON.parse(stdout)).toMatchObject({ failed: 0, stopped: "interrupted", reverted: true });
  const { opal, nvme } = await hostsOn(drive.connect());
  expect([(await opal.discover()).locking.active, await nvme.namespaceIds("allocated")]).toEqual([false, [1]]);
});

test("--compare saves the shrunk sequence, and --replay plays it", async () => {
  const { dir, url } = await overTcp();
  await cli("fault", dir, "add", "--method", "GenKey", "--tcg-status", "FAIL");
  const file = scratchFile("steps.json");
  const found = await conformance(url, "--compare", "--seed", "1", "--save", file);
  expect(found).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/sequence:\n +1\. genkey object=\d\n +step:/),
  });
  expect(JSON.parse(readFileSync(file, "utf8"))).toMatchObject([{ do: "genkey" }]);
  writeFileSync(file, `\ufeff${readFileSync(file, "utf8")}`);
  expect(await conformance(url, "--replay", file)).toMatchObject({ status: 1 });
  await cli("fault", dir, "clear");
  expect(await conformance(url, "--replay", file)).toMatchObject({ status: 0 });
});
