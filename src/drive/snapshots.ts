import { existsSync } from "node:fs";
import { mkdir, readdir, rename, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { DiskFolder } from "../files/disk-folder.js";
import { copySparse } from "../files/sparse-copy.js";
import { STATE_FILE } from "../store/state-file.js";
import { errorCode, UserError } from "../support/errors.js";
import { printable } from "../support/text.js";
import { Drive } from "./drive.js";

const SNAPSHOTS = "snapshots";
const SNAPSHOT_NAME = /^\w[\w.-]{0,63}$/;
/** Only these are the drive's. People keep other files in its folder too. */
const DRIVE_FILE = /^(state\.json|(table|media)-[a-z0-9-]+\.bin)$/;

// Work in progress hides behind names that no snapshot can have. A restore's folder moves through the last three in turn.
const DISCARDED = ".discarded";
const COPYING = ".copying";
const COPIED = ".restore-copied";
const MOVING = ".restore-moving";

export interface Snapshot {
  readonly name: string;
  /** ISO 8601. */
  readonly saved: string;
  /** Bytes taken on disk. */
  readonly size: number;
}

interface SnapshotOrder {
  readonly verb: "save" | "restore" | "delete";
  readonly name: string;
  readonly replace: boolean;
}

function inSnapshots(dir: string, name = ""): string {
  return join(dir, SNAPSHOTS, name);
}

function snapshotPath(dir: string, name: string): string {
  if (SNAPSHOT_NAME.test(name)) return inSnapshots(dir, name);
  throw new UserError(`"${printable(name)}" cannot name a snapshot; use up to 64 letters, digits, dots and dashes`);
}

function existingSnapshot(dir: string, name: string): string {
  const path = snapshotPath(dir, name);
  if (existsSync(path)) return path;
  throw new UserError(`${dir} has no snapshot "${name}"; "opaldrive snapshot ${dir} list" shows those it has`);
}

export async function listSnapshots(dir: string): Promise<Snapshot[]> {
  const names = existsSync(inSnapshots(dir)) ? await readdir(inSnapshots(dir)) : [];
  const snapshots: Snapshot[] = [];
  for (const name of names) {
    const folder = new DiskFolder(inSnapshots(dir, name));
    if (!SNAPSHOT_NAME.test(name) || !existsSync(folder.pathOf(STATE_FILE))) continue;
    let size = 0;
    for (const file of await folder.list()) size += (await stat(folder.pathOf(file))).blocks * 512;
    snapshots.push({ name, saved: (await stat(folder.pathOf(STATE_FILE))).mtime.toISOString(), size });
  }
  return snapshots.sort((a, b) => a.saved.localeCompare(b.saved));
}

/** The caller holds the folder, and gives one order at a time. `running` is its drive, if that is switched on. */
export async function changeSnapshots(live: DiskFolder, order: SnapshotOrder, running?: Drive): Promise<void> {
  if (order.verb === "save") return saveSnapshot(live, order, running);
  if (order.verb === "restore") return restoreSnapshot(live, order.name, running);
  return discard(live.location, existingSnapshot(live.location, order.name));
}

/** A running drive pauses for the copy and loses nothing. */
async function saveSnapshot(live: DiskFolder, { name, replace }: SnapshotOrder, running?: Drive): Promise<void> {
  const dir = live.location;
  const path = snapshotPath(dir, name);
  const save = async (): Promise<void> => {
    if (existsSync(path) && !replace) throw new UserError(`${dir} already has a snapshot "${name}"; add --replace`);
    await copyDriveFiles(live, live);
    if (existsSync(path)) await discard(dir, path);
    await advance(dir, COPYING, name);
  };
  if (running) return running.whilePaused(save);
  await Drive.inspect(live);
  await save();
}

/** A running drive goes through a power cycle. */
async function restoreSnapshot(live: DiskFolder, name: string, running?: Drive): Promise<void> {
  const snapshot = new DiskFolder(existingSnapshot(live.location, name));
  const { label } = await Drive.inspect(snapshot);
  if (running && label.nqn !== running.label.nqn) {
    throw new UserError(`snapshot "${name}" is of another drive; stop serving ${live.location} to restore it`);
  }
  const restore = async (): Promise<void> => {
    await finishRestore(live);
    await copyDriveFiles(snapshot, live);
    await advance(live.location, COPYING, COPIED);
    await finishRestore(live);
  };
  await (running ? running.replaceFiles(restore) : restore());
}

export function restoreIsUnfinished(dir: string): boolean {
  return existsSync(inSnapshots(dir, COPIED)) || existsSync(inSnapshots(dir, MOVING));
}

/** Once its copy is whole a restore only goes forward, however often it is cut short. */
export async function finishRestore(live: DiskFolder): Promise<void> {
  const dir = live.location;
  if (existsSync(inSnapshots(dir, COPIED))) {
    for (const name of await driveFiles(live)) await live.remove(name);
    await live.sync();
    await advance(dir, COPIED, MOVING);
  }
  const moving = new DiskFolder(inSnapshots(dir, MOVING));
  if (!existsSync(moving.location)) return;
  for (const name of await moving.list()) await rename(moving.pathOf(name), live.pathOf(name));
  await live.sync();
  await rm(moving.location, { recursive: true });
}

async function driveFiles(folder: DiskFolder): Promise<string[]> {
  return (await folder.list()).filter((name) => DRIVE_FILE.test(name));
}

async function copyDriveFiles(from: DiskFolder, live: DiskFolder): Promise<void> {
  const copy = new DiskFolder(inSnapshots(live.location, COPYING));
  await rm(copy.location, { recursive: true, force: true });
  try {
    await mkdir(copy.location, { recursive: true, mode: 0o700 });
    for (const name of await driveFiles(from)) await copySparse(from.pathOf(name), copy.pathOf(name));
    await copy.sync();
    await live.sync();
  } catch (error) {
    await rm(copy.location, { recursive: true, force: true });
    if (errorCode(error) !== "ENOSPC") throw error;
    throw new UserError(
      `the disk under ${live.location} has no room for the copy, so nothing changed; free some space`,
    );
  }
}

async function advance(dir: string, from: string, to: string): Promise<void> {
  await rename(inSnapshots(dir, from), inSnapshots(dir, to));
  await new DiskFolder(inSnapshots(dir)).sync();
}

/** Renames first, so that no half of a snapshot ever stands under its name. */
async function discard(dir: string, path: string): Promise<void> {
  const discarded = inSnapshots(dir, DISCARDED);
  await rm(discarded, { recursive: true, force: true });
  await rename(path, discarded);
  await rm(discarded, { recursive: true });
}
