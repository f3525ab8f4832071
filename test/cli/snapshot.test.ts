import { cpSync, existsSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { RpmbClient } from "../../src/host/nvme/rpmb.js";
import { openDrive } from "../../src/library/in-process-drive.js";
import { MiB } from "../../src/support/size.js";
import { cli, runCli } from "../support/cli.js";
import { hostsOn, LOCKS_ENABLED, NS1, ownedHostsOn } from "../support/hosts.js";
import { controlClient, driveFolder, servedFolder } from "../support/served.js";

const FAR_LBA = 2 ** 33;
const HUGE = { namespaces: [{ size: "16T" }] };
const block = (text) => Buffer.alloc(512, text);

async function withDrive(dir, work) {
  const drive = await openDrive(dir);
  return work(await hostsOn(drive.connect())).finally(() => drive.close());
}

/** A folder whose snapshot "old" holds other data, in other files, than the drive does now. */
async function changedSinceSnapshot() {
  const dir = await driveFolder(HUGE);
  await withDrive(dir, ({ nvme }) => nvme.write(NS1, FAR_LBA, block("old")));
  await cli("snapshot", dir, "save", "old");
  await withDrive(dir, async ({ nvme }) => {
    for (const lba of [0, FAR_LBA]) await nvme.write(NS1, lba, block("new"));
  });
  return dir;
}

async function expectOldData(dir) {
  const read = async ({ nvme }) => [await nvme.read(NS1, 0, 1), await nvme.read(NS1, FAR_LBA, 1)];
  expect(await withDrive(dir, read)).toEqual([Buffer.alloc(512), block("old")]);
}

test("a served drive returns from a lockout and permanent protection, under a host that stays", async () => {
  const { dir, drive } = await servedFolder();
  const { nvme, opal, admin } = await ownedHostsOn(drive.connect());
  await nvme.write(NS1, 0, block("saved"));
  await admin(async (session) => {
    await session.setRange(0, LOCKS_ENABLED);
    await session.writeBytes("DataStore", 0, block("table"));
  });
  await cli("snapshot", dir, "save");
  // Saving is no power cycle: the range is still unlocked.
  await nvme.write(NS1, 0, block("later"));
  await admin((session) => session.writeBytes("DataStore", 0, block("later")));
  const rpmb = new RpmbClient(nvme, Buffer.alloc(32, 1));
  await rpmb.programKey();
  await rpmb.setPermits(3);
  await nvme.setWriteProtection(1, "permanent");
  for (let tries = 0; tries < 5; tries++)
    await opal.session({ authority: "Admin1", password: "no" }, () => {}).catch(() => {});
  await expect(admin(() => {})).rejects.toThrow("AUTHORITY_LOCKED_OUT");

  await cli("snapshot", dir, "restore");
  await expect(nvme.read(NS1, 0, 1)).rejects.toThrow("Access Denied");
  await admin((session) => session.unlock(0));
  expect(await nvme.read(NS1, 0, 1)).toEqual(block("saved"));
  expect(await admin((session) => session.readBytes("DataStore", 0, 512))).toEqual(block("table"));
  expect(await nvme.writeProtection(1)).toBe("none");
});

test("a snapshot taken under load is of one instant", async () => {
  const { dir, drive } = await servedFolder(HUGE);
  const { nvme } = await hostsOn(drive.connect());
  const stamp = (version) => Buffer.alloc(512, Buffer.from(Uint32Array.of(version).buffer));
  await nvme.write(NS1, 8, Buffer.alloc(8 * MiB, 1));
  let saved = false;
  const saving = (await controlClient(dir))
    .request({ op: "snapshot", order: { verb: "save", name: "busy", replace: false } })
    .finally(() => {
      saved = true;
    });
  for (let version = 1; !saved; version++) {
    for (const lba of [0, FAR_LBA]) await nvme.write(NS1, lba, stamp(version));
    await new Promise(setImmediate);
  }
  await saving;
  await cli("snapshot", dir, "restore", "busy");
  const [first, second] = [await nvme.read(NS1, 0, 1), await nvme.read(NS1, FAR_LBA, 1)];
  expect([0, 1]).toContain(first.readUInt32LE(0) - second.readUInt32LE(0));
});

test("snapshots of a 16 TiB drive are small, and mend a damaged one without touching other files", async () => {
  const dir = await changedSinceSnapshot();
  const [snapshot] = JSON.parse(await cli("snapshot", dir, "list", "--json")).snapshots;
  expect(snapshot.name).toBe("old");
  expect(snapshot.size).toBeLessThan(MiB);
  writeFileSync(join(dir, "state.json"), "spoilt");
  writeFileSync(join(dir, "notes.txt"), "mine");
  await cli("snapshot", dir, "restore", "old");
  await expectOldData(dir);
  expect(existsSync(join(dir, "notes.txt"))).toBe(true);
  await cli("snapshot", dir, "delete", "old");
  expect(await cli("snapshot", dir, "list")).toBe("No snapshots\n");
});

test.each(["while removing the old files", "while moving the new ones in"])(
  "a restore cut short %s is finished",
  async (when) => {
    const dir = await changedSinceSnapshot();
    const removing = when.includes("removing");
    const staged = join(dir, "snapshots", removing ? ".restore-copied" : ".restore-moving");
    cpSync(join(dir, "snapshots/old"), staged, { recursive: true });
    for (const name of readdirSync(dir)) {
      if (name === "state.json" || (!removing && name.endsWith(".bin"))) rmSync(join(dir, name));
    }
    if (!removing) renameSync(join(staged, "state.json"), join(dir, "state.json"));
    await cli("status", dir);
    await expectOldData(dir);
    expect(readdirSync(join(dir, "snapshots"))).toEqual(["old"]);
  },
);

test("a damaged snapshot, a missing one, a taken name and a path are refused, and the drive goes on", async () => {
  const { dir, drive } = await servedFolder();
  await cli("snapshot", dir, "save", "a");
  writeFileSync(join(dir, "snapshots/a/state.json"), "spoilt");
  for (const [args, message] of [
    [["restore", "a"], "damaged"],
    [["restore", "b"], 'no snapshot "b"'],
    [["save", "a"], "add --replace"],
    [["delete", ".."], "cannot name a snapshot"],
  ]) {
    expect(await runCli(["snapshot", dir, ...args])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(message),
    });
  }
  await cli("snapshot", dir, "save", "a", "--replace");
  await cli("snapshot", dir, "restore", "a");
  expect(await (await hostsOn(drive.connect())).nvme.read(NS1, 0, 1)).toEqual(Buffer.alloc(512));
});
