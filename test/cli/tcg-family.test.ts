// The tcg command on drives other than the default one.
import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { ManualClock } from "../support/clock.js";
import { hostsOn, NS1, PASSWORD } from "../support/hosts.js";
import { servedFolder } from "../support/served.js";
import { pcieDoor } from "../transport/vfio-user/rig.js";
import { fileWith, ownedVerbs, servedVerbs, verbsOn } from "./tcg-runner.js";

const DATA = Buffer.alloc(512, "data");
const NEW = { NEW_PASSWORD: PASSWORD };
const of = (opal, more) => ({ namespaces: [{ size: "1M" }], opal, ...more });

/** An owned drive whose time passes only when the test says so. */
async function clockedVerbs(profile) {
  const clock = new ManualClock();
  const { socket, drive } = await pcieDoor(profile, { clock });
  const verbs = verbsOn(`vfio-user:${socket}`);
  await verbs.own();
  return { ...verbs, ...(await hostsOn(drive.connect())), drive, clock };
}

test.for([
  ["opal1", /^Opal 1 +ComID 1000h$/m],
  ["opal2.30", /^Opal 2.30 +ComID 1000h, 4 admins, 33 users$/m],
  ["opalite", /^Opalite +ComID 1000h$/m],
  ["pyrite1", /^Pyrite 1 +ComID 1000h\nEncryption +no$/m],
  ["pyrite2", /^Data removal +block-erase$/m],
  [["ruby", "opal2"], /^Opal 2 +ComID .*\nRuby +ComID /m],
  ["ruby", /^Ruby +ComID 1000h, 4 admins, 33 users$/m],
])("a drive of %j is taken, shared with a user, locked, opened and reverted", async ([ssc, line]) => {
  const { ok, refused, json, drive, nvme } = await ownedVerbs(of({ ssc }));
  expect(await ok("discover")).toMatch(line);
  await nvme.write(NS1, 0, DATA);
  await ok("set-range global --locking on");
  await ok("set-password User1", { NEW_PASSWORD: "alice" });
  await ok("enable-user User1");
  await ok("grant global User1");
  await ok(`load-mbr ${fileWith("boot")}`);
  await drive.powerCycle();
  await expect(nvme.read(NS1, 0, 1)).rejects.toThrow("Access Denied");
  await ok("unlock global --as User1", { PASSWORD: "alice" });
  expect(await nvme.read(NS1, 0, 1)).toEqual(DATA);
  expect(await ok("ranges")).toMatch(/^Global .* Admins, User1$/m);
  expect((await json("users")).users.map(({ name }) => name)).toEqual(["Admin1", "User1"]);
  const keepsData = ssc === "pyrite1";
  expect(await refused("revert")).toContain(keepsData ? "opens all data to anybody" : "erases all data");
  await ok("revert --yes");
  expect(drive.status().locking).toMatchObject({ owned: false, active: false });
  expect((await nvme.read(NS1, 0, 1)).equals(DATA)).toBe(keepsData);
});

test.for([
  [of({ ssc: "pyrite2" }), "erase global --yes", "this drive lacks encryption"],
  [of({ ssc: "opalite" }), "set-range 1 --locking on", "this drive has only the Global Range"],
  [of({ ssc: "opal1" }), "unlock 5", "this drive's last range is 4"],
  [of({ ssc: "ruby", shadowMbr: false }), "mbr --enable on", "this drive lacks a shadow MBR"],
  [of({ shadowMbr: false }, { quirks: ["undeclared-missing-mbr"] }), "mbr --done on", "or the drive has no shadow MBR"],
  [of({}), "data-removal", "this drive has no choice of data removal mechanisms"],
  [of({ ssc: "pyrite2" }), "data-removal crypto-erase", "this drive offers only block-erase"],
])("on %j, %s says what is missing", async ([profile, line, message]) => {
  expect(await (await ownedVerbs(profile)).refused(line)).toContain(message);
});

test.for([
  [{}, "it refuses TCG's Level 0 Discovery"],
  [{ rpmbTargets: 0, writeProtection: "none" }, "it lacks Security Send"],
])("a drive with no TCG and %j is called that", async ([nvme, reason]) => {
  const { dir } = await servedFolder({ opal: { ssc: [] }, nvme });
  expect(await verbsOn(dir).refused("discover")).toContain(`this is no self-encrypting drive: ${reason}`);
});

describe("taking ownership", () => {
  const LABELLED = { identity: { sid: "on the label" } };

  test.for([{}, { blockSid: false }])(
    "with %j takes a factory password from the label, or is told it",
    async (more) => {
      const profile = of({ initialSidPin: "label", revertedSidPin: "label", ...more }, LABELLED);
      const { ok, own, doors } = await servedVerbs(profile, { tcp: { host: "127.0.0.1", port: 0 } });
      const remote = verbsOn(`tcp://127.0.0.1:${doors.tcp.port}`);
      expect(await remote.refused("take-ownership", { ...NEW, PASSWORD: undefined })).toContain("is not the MSID");
      expect(await remote.refused("take-ownership", NEW)).toContain("that is not the SID's factory password");
      await remote.ok(`take-ownership --password-file ${fileWith("on the label")} --hash sedutil`, NEW);
      await ok("revert --yes --hash sedutil");
      await own();
    },
  );

  test.for([{}, { blockSid: false }])("with %j follows a revert that brings the MSID", async (more) => {
    const { ok, own } = await ownedVerbs(of({ initialSidPin: "label", ...more }, LABELLED));
    await ok("revert --yes");
    await own();
    await ok("ranges");
  });

  test("of a drive that is active from the factory leaves Admin1 no public password", async () => {
    const { ok, opal } = await ownedVerbs(of({ activeFromFactory: true }));
    await ok("ranges");
    const asNew = opal.session({ authority: "Admin1", password: await opal.msid() }, () => {});
    await expect(asNew).rejects.toThrow("NOT_AUTHORIZED");
  });
});

describe("a slow revert", () => {
  const dataRemoval = [
    { mechanism: "crypto-erase", seconds: 2 },
    { mechanism: "overwrite", seconds: 600 },
  ];

  async function reverting() {
    const slow = [{ mechanism: "crypto-erase", seconds: 600 }];
    const verbs = await clockedVerbs(of({ ssc: "opal2.30", dataRemoval: slow, revertTimeMs: 500_000 }));
    const revert = verbs.run("revert --yes");
    await expect.poll(async () => (await verbs.opal.discover()).dataRemoval.running).toBe(true);
    return { ...verbs, revert };
  }

  test("has its mechanism shown to anybody, and chosen by the SID", async () => {
    const { ok, json, nvme } = await ownedVerbs(of({ ssc: "opal2.30", dataRemoval }));
    expect(await ok("data-removal", { PASSWORD: undefined })).toBe(
      "A revert uses crypto-erase; the drive offers overwrite (600 s), crypto-erase (2 s)",
    );
    expect((await json("data-removal overwrite")).active).toBe("overwrite");
    expect((await json("get DataRemovalMechanism")).rows[0].cells.ActiveDataRemovalMechanism).toBe(0);
    await nvme.write(NS1, 0, DATA);
    await ok("revert --yes");
    expect(await nvme.read(NS1, 0, 1)).toEqual(Buffer.alloc(512));
  });

  test("is announced, and waited for", async () => {
    const { clock, revert } = await reverting();
    await clock.advance(500_000);
    expect(await revert).toEqual({
      stdout: "The drive is in its factory state\n",
      stderr: "The drive says that this can take 600 s. Keep its power on.\n",
    });
  });

  test("that a power cycle interrupts says what is left", async () => {
    const { drive, revert, ok } = await reverting();
    await drive.powerCycle();
    expect((await revert).error).toContain("the revert did not finish, so the passwords are as they were");
    expect(await ok("discover")).toContain("the last was interrupted");
  });
});

test("a transfer goes on in a new session when the drive's timeout ends one", async () => {
  const opal = { maxComPacketSize: 2048, sessionTimeoutMs: 5000, maxSessionTimeoutMs: 5000, mbrGranularity: 512 };
  const { ok, json, clock, drive } = await clockedVerbs(of(opal));
  let sessions = 0;
  drive.trace.listen((event) => {
    if (JSON.stringify(event).includes("StartSession")) sessions++;
    void clock.advance(300);
  });
  const image = randomBytes(30_001);
  await ok(`load-mbr ${fileWith(image)}`);
  expect((await json(`read-bytes MBR --length ${image.length}`)).data).toBe(image.toString("hex"));
  expect(sessions).toBeGreaterThan(3);
});

describe("a silent TPer", () => {
  test("is reported with its cure", async () => {
    const { ok, refused, drive } = await ownedVerbs(of({}, { quirks: ["silent-after-stack-reset"] }));
    await ok("reset");
    expect(await refused("ranges")).toMatch(/^the drive did not answer Properties; .* or cycle its power$/);
    await drive.powerCycle();
    await ok("ranges");
  });

  test.for([
    [{ method: "Properties" }, { kind: "slow-tper", polls: 1_000_000 }, "still busy after 1 s"],
    [{ queue: "admin", opcode: 0x81 }, { kind: "lose-completion" }, "did not complete Security Send in 1 s"],
  ])("under the fault %j is given up on", async ([match, action, message]) => {
    const { refused, drive } = await ownedVerbs();
    drive.faults.add({ match, action });
    expect(await refused("ranges --timeout 1")).toContain(message);
  });
});
