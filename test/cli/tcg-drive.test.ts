import { expect, test } from "vitest";
import { builtInProfiles } from "../../src/profile/built-in.js";
import { NS1, PASSWORD } from "../support/hosts.js";
import { driveFolder } from "../support/served.js";
import { ownedVerbs, runTcg, servedVerbs, tcgCommand, verbsOn } from "./tcg-runner.js";

const DATA = Buffer.alloc(512, "data");
const VERBS = tcgCommand().commands.map((verb) => verb.name());

test.for(VERBS)("%s has help, with examples that its own parser accepts", async (verb) => {
  const { stdout } = await runTcg("my-drive", [verb, "--help"]);
  expect(stdout).toContain(`Usage: opaldrive tcg <target> ${verb} `);
  const examples = [...stdout.matchAll(/^ {2}opaldrive tcg my-drive ([^>\n]*)/gm)];
  expect(examples).not.toEqual([]);
  for (const [, line] of examples) {
    const words = line.match(/'[^']*'|\S+/g).map((word) => word.replaceAll("'", ""));
    expect((await runTcg("/no/such/drive", words)).error).toContain("/no/such/drive");
  }
});

test.for([
  [["unlok"], 'unknown verb "unlok" (did you mean unlock?)'],
  [["--json", "ranges"], "give a verb right after the target"],
  [["unlock"], "missing required argument 'range'"],
  [["unlock", "first"], 'Give a range\'s number, or "global"'],
  [["unlock", "ns:0"], "Give a namespace as in ns:2"],
  [["assign", "1", "--start", "-1"], "Give a whole number of 0 or more"],
  [["set-range", "1"], "give --start, --length, --locking or --lock-on-reset"],
  [["set-range", "1", "--locking", "of"], "Allowed choices are on, off, write"],
  [["activate", "--policy", "admins"], "--policy needs --single-user"],
])("bad usage %j is told before the target is touched", async ([words, message]) => {
  expect((await runTcg("/no/such/drive", words)).error).toContain(message);
});

test("a verb in the target's place is pointed out", async () => {
  expect((await runTcg("ranges", [])).error).toContain("the target comes before the verb");
  expect((await runTcg("unlock", ["my-drive", "1"])).error).toContain("the target comes before the verb");
});

test("discover shows features and namespaces", async () => {
  const { ok, json, drive } = await servedVerbs({ namespaces: [{ size: "1M" }, { size: "2M", blockSize: 4096 }] });
  const text = await ok("discover");
  expect(text).toMatch(/^Locking SP +inactive$/m);
  expect(text).toMatch(/^Namespace locking +46 of 48 keys unused/m);
  expect(text).toMatch(/^Namespace 2 +2 MiB, 4096-byte blocks, ranges anywhere$/m);
  expect(await json("discover")).toMatchObject({
    serial: drive.label.serial,
    featureCodes: [0x0001, 0x0002, 0x0003, 0x0201, 0x0202, 0x0203, 0x0402, 0x0403, 0xc000],
    opal: { admins: 4, users: 33 },
    blockSid: { owned: false, blocked: false },
    namespaces: [
      { nsid: 1, blocks: 2048 },
      { nsid: 2, geometry: { blockSize: 4096 } },
    ],
  });
});

test.for(Object.keys(builtInProfiles))("the %s drive is taken, locked, opened and reverted", async (name) => {
  const { ok, refused, drive, nvme, own } = await servedVerbs(builtInProfiles[name]);
  const [namespace] = await nvme.namespaces();
  expect(await ok("discover")).toContain(drive.label.serial);
  expect(await refused("ranges")).toContain('use the verbs "take-ownership" and "activate" first');
  await own();
  expect(await refused("take-ownership", { NEW_PASSWORD: "mine" })).toContain("has an owner already");
  await ok("set-range global --locking on");
  await drive.powerCycle();
  await expect(nvme.read(namespace, 0, 1)).rejects.toThrow("Access Denied");
  await ok("unlock global");
  await nvme.read(namespace, 0, 1);
  await ok("revert --yes");
  expect(drive.status().locking).toMatchObject({ owned: false, active: false });
});

test("a verb for a feature that the drive lacks says so", async () => {
  const { refused } = await ownedVerbs(builtInProfiles.client);
  expect(await refused("assign 1")).toBe("this drive lacks Configurable Namespace Locking");
  expect(await refused("reactivate --yes")).toBe("this drive lacks Single User Mode");
});

test("activate wants an owner, and does not pretend to apply settings twice", async () => {
  const { ok, refused, json, own } = await servedVerbs();
  expect(await refused("activate")).toContain("the drive has no owner");
  await own();
  expect(await ok("activate")).toContain("was active already");
  expect(await refused("activate --single-user 1")).toContain('"reactivate" changes these settings');
  await ok("reactivate --single-user global,2 --policy admins --data-store-sizes 1M,2M --yes");
  expect((await json("discover")).singleUserMode).toMatchObject({ any: true, all: false, policy: "admins" });
  expect((await json("ranges")).ranges.map(({ singleUser }) => singleUser)).toEqual(["User1", "User3"]);
  expect((await json("get Table_DataStore2")).rows[0].cells.Rows).toBe(2 ** 21);
});

test.for([
  "assign 1 --length 8",
  "deassign 1",
  "set-range 1 --start 8",
  "erase global",
  "reactivate",
  "revert",
  "revert --psid",
  "revert-locking",
  "set Locking_Range1 RangeLength=8",
  "call K_AES_256_GlobalRange_Key GenKey",
])("%s destroys nothing without consent", async (line) => {
  const { ok, refused, drive } = await ownedVerbs();
  await ok("assign 1");
  const before = drive.status();
  expect(await refused(line)).toContain("add --yes if you mean it");
  expect(drive.status()).toEqual(before);
});

test("revert-locking keeps the owner, and the data if asked", async () => {
  const { ok, nvme, drive } = await ownedVerbs();
  await nvme.write(NS1, 0, DATA);
  await ok("revert-locking --keep-key --yes");
  expect(await nvme.read(NS1, 0, 1)).toEqual(DATA);
  await ok("activate");
  await ok("revert-locking --yes");
  expect(await nvme.read(NS1, 0, 1)).not.toEqual(DATA);
  expect(drive.status().locking).toMatchObject({ owned: true, active: false });
});

test("revert --psid reads a folder's label, and over TCP needs to be told", async () => {
  const { drive, doors, ok, own } = await servedVerbs(undefined, { tcp: { host: "127.0.0.1", port: 0 } });
  const remote = verbsOn(`tcp://127.0.0.1:${doors.tcp.port}`);
  await remote.own();
  expect(await remote.refused("revert --psid --yes")).toContain("set OPALDRIVE_PSID");
  expect(await remote.refused("revert --psid --yes", { PSID: "wrong" })).toContain("NOT_AUTHORIZED");
  await remote.ok("revert --psid --yes --hash sedutil", { PSID: drive.label.psid });
  await own();
  await ok("revert --psid --yes");
  expect(drive.status().locking.owned).toBe(false);
});

test("a session that another host left open is explained, and reset ends it", async () => {
  const { ok, refused, opal } = await ownedVerbs();
  await opal.session({ authority: "Admin1", password: PASSWORD }, async () => {
    expect(await refused("ranges")).toContain('the verb "reset" ends it');
    await ok("reset");
    await ok("ranges");
  });
});

test("a refusal is JSON too under --json", async () => {
  const { run } = await ownedVerbs();
  const { stdout, error } = await run("ranges --json", { PASSWORD: "wrong" });
  expect(JSON.parse(stdout)).toEqual({ error: { status: "NOT_AUTHORIZED", message: error } });
  expect(error).toMatch(/^starting a session as Admin1 failed: NOT_AUTHORIZED; the password is wrong/);
});

test("on a folder that is not being served, what will not last is pointed out", async () => {
  const { ok, run, refused, own } = verbsOn(await driveFolder());
  await own();
  expect((await run("unlock global")).stderr).toBe("");
  await ok("assign 1");
  await ok("set-range 1 --locking on");
  expect((await run("unlock 1")).stderr).toBe(
    "This drive is not being served, so the next power-on will lock it again.\n",
  );
  expect(await refused("deassign 1 --keep-key")).toContain("so serve it first");
  expect((await run("mbr --enable on --done on")).stderr).toContain("will bring the shadow MBR back");
});
