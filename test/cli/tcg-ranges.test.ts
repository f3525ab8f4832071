import { expect, test } from "vitest";
import { ownedVerbs } from "./tcg-runner.js";

const [NS1, NS2] = [1, 2].map((nsid) => ({ nsid, blockSize: 512 }));
const DATA = Buffer.alloc(512, "data");

test("two users get a namespace each, and can open only their own", async () => {
  const { ok, run, refused, drive, nvme } = await ownedVerbs();
  for (const [number, name] of [
    [1, "alice"],
    [2, "bob"],
  ]) {
    expect(await ok(`assign ${number}`)).toBe(`Range${number} holds all of namespace ${number}`);
    await ok(`set-range ns:${number} --locking on`);
    await ok(`set-password User${number}`, { NEW_PASSWORD: name });
    await ok(`enable-user user${number}`);
    expect(await ok(`grant ns:${number} User${number}`)).toContain(`by Admins, User${number}`);
  }
  await nvme.write(NS2, 0, DATA);
  await drive.powerCycle();

  const bob = { PASSWORD: "bob" };
  expect(await refused("unlock 1 --as User2", bob)).toMatch(/^Locking_Range1.Set failed: NOT_AUTHORIZED/);
  expect(await refused("unlock ns:1 --as User2", bob)).toContain("no range of its own that this authority may see");
  expect(await run("unlock ns:2 --as User2", bob)).toEqual({ stdout: "Range2 is unlocked\n", stderr: "" });
  expect(await nvme.read(NS2, 0, 1)).toEqual(DATA);
  await expect(nvme.read(NS1, 0, 1)).rejects.toThrow("Access Denied");
  expect(await ok("ranges")).toBe(
    [
      "Range   Namespace  Blocks      Read      Write     Locks on  Unlocked by",
      "Global  -          all others  no lock   no lock   power     Admins",
      "Range1  1          all others  locked    locked    power     Admins, User1",
      "Range2  2          all others  unlocked  unlocked  power     Admins, User2",
    ].join("\n"),
  );
  expect(await ok("ranges --as User2", bob)).toMatch(/^Range .*\nRange2 .*\?$/);

  expect(await ok("revoke 2 User2")).toMatch(/by Admins$/);
  expect(await refused("lock 2 --as User2", bob)).toContain("NOT_AUTHORIZED");
  await ok("disable-user User2");
  expect(await refused("ranges --as User2", bob)).toContain("or the authority is disabled");
});

test("ranges --json gives every column, and --all the unused rows", async () => {
  const { ok, json } = await ownedVerbs();
  await ok("assign 2");
  expect(await json("assign 2 --start 16 --length 0x10 --yes")).toEqual({ range: 2, namespaceGlobal: false });
  await ok("set-range range2 --locking write --lock-on-reset programmatic,power");
  expect((await json("ranges")).ranges[2]).toEqual({
    range: 2,
    namespaceId: 2,
    namespaceGlobal: false,
    start: 16,
    length: 16,
    readLockEnabled: false,
    writeLockEnabled: true,
    readLocked: false,
    writeLocked: false,
    lockOnReset: ["power", "programmatic"],
    singleUser: null,
    grants: ["Admins"],
  });
  expect((await json("ranges --all")).ranges).toHaveLength(33);
});

test("enabling locks after a power cycle locks nothing, and enabling them again opens nothing", async () => {
  const { ok, drive, nvme } = await ownedVerbs();
  await drive.powerCycle();
  await ok("set-range global --locking on");
  await nvme.write(NS1, 0, DATA);
  await ok("lock global");
  await ok("set-range global --locking on");
  await expect(nvme.read(NS1, 0, 1)).rejects.toThrow("Access Denied");
});

test("lock says what it achieved, and refuses where it would achieve nothing", async () => {
  const { ok, refused, nvme } = await ownedVerbs();
  expect(await refused("lock global")).toContain('first use "set-range 0 --locking on"');
  await ok("set-range global --locking on");
  expect(await ok("lock global")).toBe("Global is locked");
  expect(await ok("lock global --read-only")).toBe("Global is read-only");
  await nvme.read(NS1, 0, 1);
  await expect(nvme.write(NS1, 0, DATA)).rejects.toThrow("Access Denied");
});

test("deassign and erase lose just the data that they say", async () => {
  const { ok, nvme } = await ownedVerbs();
  const survivors = async (...lines) => {
    for (const namespace of [NS1, NS2]) await nvme.write(namespace, 0, DATA);
    for (const line of lines) await ok(line);
    return Promise.all([NS1, NS2].map(async (namespace) => DATA.equals(await nvme.read(namespace, 0, 1))));
  };
  expect(await survivors("assign 1", "deassign ns:1 --keep-key")).toEqual([true, true]);
  expect(await survivors("assign 1", "erase global --yes")).toEqual([true, false]);
  expect(await survivors("deassign 1 --yes")).toEqual([false, true]);
});

test("in Single User Mode an admin's erase frees the range, and the owner's --key-only does not", async () => {
  const { ok, refused, drive } = await ownedVerbs();
  await ok("reactivate --single-user global --yes");
  await ok("set-password --as User1", { PASSWORD: "", NEW_PASSWORD: "mine" });
  await ok("set-range global --locking on --as User1", { PASSWORD: "mine" });
  expect(await refused("unlock global")).toContain("Single User Mode");
  expect(await refused("grant global User2")).toContain("only User1 can unlock it");
  await ok("erase global --key-only --yes --as User1", { PASSWORD: "mine" });
  expect(drive.status().locking.ranges[0].readLockEnabled).toBe(true);
  await ok("erase global --yes");
  expect(drive.status().locking.ranges[0].readLockEnabled).toBe(false);
  await ok("ranges --as User1", { PASSWORD: "" });
});

test("admins are listed as able to unlock even where the range's own ACE leaves them out", async () => {
  const { ok, json } = await ownedVerbs();
  await ok("set ACE_Locking_GlobalRange_Set_RdLocked BooleanExpr=User1");
  await ok("unlock global");
  expect((await json("ranges")).ranges[0].grants).toEqual(["Admins", "User1"]);
});

test("assign warns of a grant left over from the range's last use", async () => {
  const { ok, run } = await ownedVerbs();
  for (const line of ["assign 1", "grant 1 User3", "deassign 1 --keep-key"]) await ok(line);
  expect((await run("assign 2")).stderr).toBe("Range1 can already be unlocked by User3.\n");
});

test.for([
  ["assign 9", /^Locking.Assign failed: INVALID_PARAMETER; the namespace must exist/],
  ["set-range 1 --length 8 --yes", /INVALID_PARAMETER; .* be assigned if there are several namespaces/],
  ["deassign 5 --yes", /INVALID_PARAMETER; the range must be assigned/],
  ["unlock 99", /NOT_AUTHORIZED; .* or there is no such range/],
  ["unlock 9999", /between 0 and 2046/],
  ["grant 1 Usr1", /^no authority is called "Usr1"; did you mean User1\?$/],
  ["set-range global --start 8", /^the Global Range has no start or length to set$/],
  ["revoke 1 Admin1", /^admins can unlock every range/],
  ["set-password Anybody --as SID", /^Anybody has no password$/],
  ["grant 1 User99", /INVALID_PARAMETER/],
])("the mistake in %j is explained and changes nothing", async ([line, message]) => {
  const { refused, json } = await ownedVerbs();
  const before = await json("ranges --all");
  expect(await refused(line, { NEW_PASSWORD: "new" })).toMatch(message);
  expect(await json("ranges --all")).toEqual(before);
});

test.for([
  ["reactivate --single-user 1 --yes", "Range1 is User2's in Single User Mode; a single user, whose password is empty"],
  ["reactivate --single-user 7 --yes", "Range7 is User8's in Single User Mode"],
  ["reactivate --single-user 1,2,3,4,5 --yes", "Range3 is User4's in Single User Mode, 2 more are like these"],
  ["set Locking_Range1 WriteLockEnabled=1 WriteLocked=1", "Range1 is locked; a locked range locks the data at once"],
])("after %s, assign warns, and with no terminal goes on", async ([line, warning]) => {
  const { ok, run } = await ownedVerbs();
  await ok(line);
  const { stdout, stderr } = await run("assign 2");
  expect(stderr).toMatch(/^Warning: the drive may give namespace 2 any free range, and /);
  expect(stderr).toContain(warning);
  expect(stdout).toBe("Range1 holds all of namespace 2\n");
});

test("assign does not warn of a range that is taken, or whose locks are set but not enabled", async () => {
  const { ok, run, drive } = await ownedVerbs();
  await ok("assign 1");
  await ok("set-range 1 --locking on");
  await drive.powerCycle();
  expect((await run("assign 2")).stderr).toBe("");
});
