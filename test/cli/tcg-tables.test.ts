import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { spawnCli } from "../support/cli.js";
import { NS1, PASSWORD } from "../support/hosts.js";
import { fileWith, ownedVerbs, servedVerbs } from "./tcg-runner.js";

test("get shows an object or a whole table, from the SP that it is in", async () => {
  const { ok, json, drive, own } = await servedVerbs();
  expect(await ok("get C_PIN_MSID --as Anybody")).toContain(`PIN  "${drive.label.msid}"`);
  // An unowned drive's SID needs no password.
  const { rows } = await json("get SP", { PASSWORD: undefined });
  expect(rows.map(({ object, cells }) => [object, cells.LifeCycleState])).toEqual([
    ["AdminSP", 9],
    ["LockingSP", 8],
  ]);
  await own();
  expect(await ok("get locking_range1")).toMatch(/^ {2}ActiveKey +K_AES_256_Range1_Key$/m);
  expect(await ok("get C_PIN --as Anybody")).toContain("no column that this authority may read");
  await ok("enable-user AdminSP_Admin1");
  expect(await ok("get C_PIN_SID --as Admin1", { PASSWORD: "" })).toContain("TryLimit");
});

test("get shows every table that either SP lists, those without Next too", async () => {
  const { ok, json } = await ownedVerbs({ opal: { ranges: 8, users: 9 } });
  for (const sp of ["admin", "locking"]) {
    for (const { object, cells } of (await json(`get Table --sp ${sp}`)).rows) {
      if (cells.Kind !== 1 || object === "Table_AccessControl") continue;
      expect(await ok(`get ${object.replace("Table_", "")} --sp ${sp}`)).toMatch(/^ {2}(UID|Mode) /m);
    }
  }
  expect(await ok("set MBRControl Enable=true")).toBe("MBRControlObj is set");
});

test("set takes what get shows", async () => {
  const { ok } = await ownedVerbs();
  await ok(["set", "ACE_Assign", "BooleanExpr=[Admins, User1, or]"]);
  expect(await ok("get ACE_Assign")).toMatch(/BooleanExpr +\[Admins, User1, OR\]/);
  await ok(["set", "User1", 'commonname="a \\"b\\""', "5=true"]);
  expect(await ok("get User1")).toMatch(/CommonName +"a \\"b\\""[\s\S]*Enabled +1/);
});

test("call invokes any method", async () => {
  const { ok, json } = await ownedVerbs();
  expect((await json("call ThisSP Random 16 --as Anybody")).results).toEqual([expect.stringMatching(/^[\da-f]{32}$/)]);
  expect(await ok("call Locking Assign hex:00000001 --yes")).toBe("Locking_Range1\n1");
  expect(await ok("call Locking Assign hex:00000001 RangeLength=8 0=16 --yes")).toBe("Locking_Range2\n0");
  expect((await json("ranges")).ranges[2]).toMatchObject({ start: 16, length: 8 });
  expect(await ok("call AccessControl GetACL Locking Deassign")).toBe("[ACE_Deassign]");
});

test.for([
  ["get Lockng", 'no object is called "Lockng"; did you mean Locking?'],
  ["get MBR", 'use the verb "read-bytes"'],
  ["set User1 Enabeld=1", "did you mean Enabled?"],
  ["set User1 Enabled", "write each cell as column=value"],
  ["set C_PIN_User1 PIN=hunter2", "give text as bytes, or as text:word"],
  ["set C_PIN_User1 PIN=hex:hunter2", "pairs of hex digits"],
  ["set Locking_GlobalRange LockOnReset=[0", "lacks a comma or its closing bracket"],
  [`call ThisSP Random ${"[".repeat(99)}`, "nests more than 16 deep"],
  ["call ThisSP Random 0x10000000000000000", "wider than 64 bits"],
  ["read-bytes Locking", "no byte table Locking"],
  ["read-bytes DataStore2", "no byte table DataStore2"],
  ["read-bytes DataStore --offset 11M", "do not fit the 10 MiB of DataStore"],
  ["load-mbr /no/such/file", "cannot read /no/such/file (ENOENT)"],
  ["load-mbr /dev/null", "/dev/null is empty"],
])("the mistake in %j is explained", async ([line, message]) => {
  const error = await (await ownedVerbs()).refused(line);
  expect(error).toContain(message);
  expect(error).not.toContain("hunter2");
});

test("stored text cannot steer a terminal", async () => {
  const { ok, json } = await ownedVerbs();
  const name = "\x1b]0;x\x07\u009b2J\r\u202e\x7f";
  await ok(`set Admin1 CommonName=hex:${Buffer.from(name).toString("hex")}`);
  for (const line of ["users", "users --json", "get Admin1", "get Authority --json", "call Admin1 Get []"]) {
    expect(await ok(line)).toMatch(/^[ -~\n]+$/);
  }
  expect((await json("users")).users[0].commonName).toBe(name);
});

test("bytes go into a table and come back, and what does not fit changes nothing", async () => {
  const { ok, json, refused } = await ownedVerbs();
  const bytes = randomBytes(200_001);
  const file = fileWith(bytes);
  await ok(`write-bytes DataStore ${file} --offset 7`);
  expect(await json(`read-bytes DataStore --offset 7 --length ${bytes.length}`)).toEqual({
    data: bytes.toString("hex"),
  });
  expect(await refused(`write-bytes DataStore ${file} --offset 9.875M`)).toContain("do not fit");
  expect((await json("read-bytes DataStore --offset 9.875M")).data).toMatch(/^0{262144}$/);
  expect(await refused("read-bytes DataStore --length 1 --as Anybody")).toContain("NOT_AUTHORIZED");
});

test("load-mbr shows progress, and the image covers the drive until it is done", async () => {
  const { ok, run, nvme } = await ownedVerbs();
  const image = randomBytes(256 * 1024);
  expect((await run(`load-mbr ${fileWith(image)}`)).stderr).toMatch(/^(Loading \d0%\n)+Loading 100%\n$/);
  expect(await ok("mbr --enable on")).toContain("covers the first blocks");
  expect((await nvme.read(NS1, 0, 512)).equals(image)).toBe(true);
  expect((await run("unlock global")).stderr).toContain('see "mbr --done on"');
  expect(await ok("mbr --done on")).toContain("stands aside");
  expect(await nvme.read(NS1, 0, 1)).toEqual(Buffer.alloc(512));
});

test("an interrupt during load-mbr ends the session", async () => {
  const { dir, drive, ok } = await ownedVerbs();
  // From here on the transfer crawls, so that it cannot end before the signal.
  drive.faults.add({ match: { method: "Set" }, action: { kind: "delay", milliseconds: 100 }, nth: 20 });
  const env = { OPALDRIVE_PASSWORD: PASSWORD };
  const loading = spawnCli(["tcg", dir, "load-mbr", fileWith(Buffer.alloc(10 * 2 ** 20))], { env });
  await loading.said("Loading 10%");
  expect(await loading.stop("SIGINT")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("interrupted before"),
  });
  await ok("ranges");
});
