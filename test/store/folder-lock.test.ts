import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, fstatSync, mkdirSync, openSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { addon } from "../../src/addon/addon.js";
import { createDirectory, DriveDirectory } from "../../src/drive/directory.js";
import { LOCK_FILE, lockFolder } from "../../src/drive/folder-lock.js";
import { startServe } from "../support/cli.js";
import { testProfile } from "../support/drive.js";
import { scratchFolder } from "../support/scratch.js";
import { driveFolder } from "../support/served.js";

function opened(path) {
  const fd = openSync(path, "r");
  onTestFinished(() => closeSync(fd));
  return fd;
}

/** As through a second mount, where the directory's lock is another one. */
const lockFromElsewhere = (dir) => lockFolder(dir, opened(scratchFolder()));

test.for([
  ["the directory, as version 0.1.0 does", "."],
  ["the lock file, as one on another mount does", LOCK_FILE],
])("a process that locks only %s keeps us out", async ([, name]) => {
  const dir = await driveFolder();
  const holder = spawn("flock", [join(dir, name), "sh", "-c", "echo held; read line"]);
  onTestFinished(() => void holder.stdin.end());
  await once(holder.stdout, "data");
  await expect(DriveDirectory.hold(dir)).rejects.toThrow("is already being served");
});

test("a held folder keeps out both kinds, and its release leaves nothing behind", async () => {
  const dir = await driveFolder();
  const held = await DriveDirectory.hold(dir);
  expect(addon().tryLock(opened(dir))).toBe(false);
  await expect(lockFromElsewhere(dir)).rejects.toThrow("is already being served");
  const waiter = opened(join(dir, LOCK_FILE));
  held.release();
  expect(readdirSync(dir)).toEqual(["state.json"]);
  expect(fstatSync(waiter).size, "the mark that tells a waiter to open it anew").toBeGreaterThan(0);
  (await lockFromElsewhere(dir))();
});

test("the file of a killed server stops neither the next nor a creation", async () => {
  const dir = await driveFolder();
  await (await startServe(dir, "--tcp", "0")).stop("SIGKILL");
  expect(readdirSync(dir)).toContain(LOCK_FILE);
  (await DriveDirectory.hold(dir)).release();

  const empty = scratchFolder();
  writeFileSync(join(empty, LOCK_FILE), "");
  (await createDirectory(empty, testProfile())).release();
  expect(readdirSync(empty)).toEqual(["state.json"]);
});

test("a release leaves alone the lock of a folder that was made anew", async () => {
  const dir = await driveFolder();
  const old = await DriveDirectory.hold(dir);
  rmSync(dir, { recursive: true });
  const anew = await createDirectory(dir, testProfile());
  old.release();
  expect(readdirSync(dir)).toContain(LOCK_FILE);
  anew.release();
});

test.for([
  ["a folder", (path) => mkdirSync(path)],
  ["a link", (path) => symlinkSync("state.json", path)],
  ["a file with content", (path) => writeFileSync(path, "mine")],
])("%s of that name is named, and kept", async ([, make]) => {
  const dir = await driveFolder();
  make(join(dir, LOCK_FILE));
  await expect(DriveDirectory.hold(dir)).rejects.toThrow(`${LOCK_FILE} is in the way`);
  expect(readdirSync(dir)).toEqual([LOCK_FILE, "state.json"]);
});
