import { existsSync, mkdirSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cli, startServe } from "../support/cli.js";
import { LOCKS_ENABLED, NS1, ownedHostsOn } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";
import { controlClient, driveFolder, servedFolder } from "../support/served.js";

const statusOf = async (dir) => JSON.parse(await cli("status", dir, "--json"));

test("create makes a private folder with the namespaces asked for, and a label that stays", async () => {
  const dir = join(scratchFolder(), "new/drive");
  const created = JSON.parse(await cli("create", dir, "--namespace", "64M", "--namespace", "1GiB:4096", "--json"));
  expect(statSync(dir).mode & 0o777).toBe(0o700);
  expect(await statusOf(dir)).toEqual(created);
  expect(created).toMatchObject({
    doors: null,
    namespaces: [
      { nsid: 1, blockSize: 512, blocks: 131072, attached: true, writeProtection: "none" },
      { nsid: 2, blockSize: 4096, blocks: 262144, attached: true, writeProtection: "none" },
    ],
    locking: { owned: false, active: false, mode: "Global LO / Multiple NS", maxKeys: 48, unusedKeys: 46 },
  });
});

test("serve makes the default drive, replaces the sockets of a killed one, and stops cleanly", async () => {
  const scratch = scratchFolder();
  const dir = join(scratch, "a-long-name-".repeat(12));
  const [vfioUser, socket] = [join(scratch, "nvme"), join(scratch, "disk")];
  const flags = ["--vfio-user", vfioUser, "--vhost-user", `${socket},nsid=1`];
  await (await startServe(dir, ...flags)).stop("SIGKILL");
  const { label, doors } = await statusOf(dir);
  expect([doors, existsSync(socket)]).toEqual([null, true]);

  const server = await startServe(dir, ...flags, "--log-format", "json");
  expect(await statusOf(dir)).toMatchObject({ label, doors: { vfioUser, vhostUser: [{ socket, nsid: 1 }] } });
  const { status, stdout, stderr } = await server.stop();
  expect([status, stdout]).toEqual([0, ""]);
  expect(JSON.parse(stderr.trim().split("\n").at(-1))).toMatchObject({ level: "info", msg: "stopped by SIGTERM" });
  expect([existsSync(vfioUser), existsSync(socket), readdirSync(dir)]).toEqual([false, false, ["state.json"]]);
});

test("serve takes an empty folder for a new drive", async () => {
  const dir = join(scratchFolder(), "empty");
  mkdirSync(dir, { mode: 0o755 });
  await (await startServe(dir)).stop();
  expect([statSync(dir).mode & 0o777, (await statusOf(dir)).namespaces.length]).toEqual([0o700, 1]);
});

test("power-cycle locks the drive under a host that stays connected", async () => {
  const dir = await driveFolder();
  await startServe(dir);
  const { nvme, admin } = await ownedHostsOn(await controlClient(dir));
  const read = () => nvme.read(NS1, 0, 1);
  await admin((session) => session.setRange(0, LOCKS_ENABLED));
  expect(await read()).toEqual(Buffer.alloc(512));
  await cli("power-cycle", dir);
  await expect(read()).rejects.toThrow("Access Denied");
});

test("status draws the Locking table, the key count and a map of each namespace", async () => {
  const { dir, drive } = await servedFolder({ namespaces: Array(3).fill({ size: "50K" }) });
  await (await ownedHostsOn(drive.connect())).admin(async (session) => {
    await session.assign(1);
    await session.assign(1, { start: 10, length: 10 });
    await session.setRange(2, { ...LOCKS_ENABLED, readLocked: true, writeLocked: true });
  });
  const text = await cli("status", dir);
  expect(text).toContain(drive.label.psid);
  expect(text.slice(text.indexOf("Locking SP")).replace(/\b[\da-f]{8}\b/g, "KKKKKKKK")).toBe(
    `Locking SP  active; the SID's PIN is set
Mode        Multiple LO / Multiple NS
Keys        44 unused of 48
Shadow MBR  off

Locking Object  Namespace  NS Global Range  Range in NS             MEK              Lock         Single User
Global          NS2        Ignored          All                     KKKKKKKK         not enabled  no
                NS3                         All                     KKKKKKKK
Range1          NS1        TRUE             All except LBA[10..19]  KKKKKKKK         not enabled  no
Range2          NS1        FALSE            LBA[10..19]             KKKKKKKK sealed  locked       no

NS1  [0..9] Range1 | [10..19] Range2 locked | [20..99] Range1
NS2  [0..99] Global
NS3  [0..99] Global
`,
  );
});
