import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { namedProfiles } from "../../src/profile/catalog.js";
import { cli, runCli, startServe, tcpPortOf } from "../support/cli.js";
import { blocksOf, runShell } from "../support/examples.js";
import { scratchFolder } from "../support/scratch.js";
import { QUERY, SERIAL } from "./tool-output.js";

const json = async (...args) => JSON.parse(await cli(...args));

test("list names every built-in profile", async () => {
  const names = [...namedProfiles.keys()];
  const rows = (await cli("profile", "list")).trimEnd().split("\n");
  expect(rows.slice(1).map((row) => row.split(" ")[0])).toEqual(names);
  expect((await json("profile", "list", "--json")).profiles.map(({ name }) => name)).toEqual(names);
});

test("show prints every key of a name, a file and a folder, and no label that was drawn", async () => {
  const [file, dir] = ["profile.json", "drive"].map((name) => join(scratchFolder(), name));
  const shown = await json("profile", "show", "Kioxia-CM6");
  expect(shown.opal).toMatchObject({ ssc: ["opal2", "ruby"], baseComId: 0x2000, tryLimit: 5 });
  expect(Object.keys(shown.identity)).not.toContain("psid");

  const own = { ...shown, identity: { ...shown.identity, serial: "MINE" } };
  writeFileSync(file, JSON.stringify(own));
  expect(await json("profile", "show", file)).toEqual(own);
  await cli("create", dir, "--profile", file);
  expect(await json("profile", "show", dir)).toEqual(shown);
});

test("from turns standard input into a profile, and that drive, served or not, into the same", async () => {
  const [file, dir] = ["profile.json", "drive"].map((name) => join(scratchFolder(), name));
  const input = QUERY.replace("MaxSessions = 1", "MaxSessions = 2");
  const { status, stdout, stderr } = await runCli(["profile", "from", "-"], { input });
  expect(status).toBe(0);
  expect(stdout + stderr).not.toContain(SERIAL);
  expect(stderr).toMatch(/^(guessed: .*\n)+cannot imitate: property MaxSessions is 2, and will be 1\n$/);

  writeFileSync(file, stdout);
  await cli("create", dir, "--profile", file);
  const asked = await json("profile", "from", dir);
  expect(asked).toMatchObject(JSON.parse(stdout));
  const server = await startServe(dir, "--tcp", "0", "--vfio-user", `${file}.sock`);
  const { identity, opal } = await json("profile", "from", `vfio-user:${file}.sock`);
  expect({ identity, opal }).toEqual({
    identity: { ...asked.identity, pciDeviceId: "0x0BA1", pciSubsystemId: "0x0BA1" },
    opal: asked.opal,
  });
  expect(await json("profile", "from", `tcp://127.0.0.1:${tcpPortOf(server)}`)).toEqual(asked);
});

test.each([
  ["-", "standard input tells nothing of a drive; give the output of sedutil-cli --query"],
  ["no-such-file", "no-such-file does not exist; name a file, a drive folder"],
  ["/dev/zero", "/dev/zero is larger than 16 MiB"],
])("from %s fails in one line", async (source, message) => {
  const { status, stdout, stderr } = await runCli(["profile", "from", source], { input: "It does not work.\n" });
  expect({ status, stdout }).toEqual({ status: 1, stdout: "" });
  expect(stderr.trimEnd().split("\n")).toEqual([expect.stringContaining(message)]);
});

test("the commands of docs/real-drives.md work, and it names each built-in profile that docs/profiles.md does not", async () => {
  await runShell(blocksOf("docs/real-drives.md", "sh"));
  const pages = ["real-drives", "profiles"].map((page) => readFileSync(`docs/${page}.md`, "utf8")).join();
  for (const name of namedProfiles.keys()) expect(pages).toContain(`\`${name}\``);
});
