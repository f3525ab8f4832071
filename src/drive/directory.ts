import { closeSync, constants, existsSync, openSync } from "node:fs";
import { chmod, mkdir, readdir } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { DiskFolder } from "../files/disk-folder.js";
import { savedProfileSchema } from "../profile/resolve.js";
import type { Profile } from "../profile/schema.js";
import { FolderStore } from "../store/folder-store.js";
import { DRAFT_FILE, STATE_FILE } from "../store/state-file.js";
import { errorCode, UserError } from "../support/errors.js";
import { Drive, type DriveOptions } from "./drive.js";
import { LOCK_FILE, lockFolder } from "./folder-lock.js";
import { finishRestore, restoreIsUnfinished } from "./snapshots.js";
import type { DriveStatus } from "./status.js";

const PRIVATE = 0o700;
/** What a creation that was cut short, or a new file system, leaves in a folder that is otherwise empty. */
const HARMLESS = [DRAFT_FILE, LOCK_FILE, "lost+found"];

const FOLDER_PROBLEMS: Record<string, string> = {
  ENOENT: 'does not exist; make a drive with "opaldrive create"',
  ENOTDIR: "is a file, or lies under one; name a folder",
  EEXIST: "is a file; name a folder",
  EACCES: "is not yours to use; run as its owner, or name another folder",
  EPERM: "is not yours to use; run as its owner, or name another folder",
  EROFS: "is on a read-only file system; name another folder",
  ENAMETOOLONG: "is too long a name; use a shorter one",
};

export interface PoweredDrive {
  readonly drive: Drive;
  close(): Promise<void>;
}

/** A drive folder on disk, which no other process can hold until it is released. */
export class DriveDirectory extends DiskFolder {
  #unlockFile: (() => void) | undefined;

  private constructor(
    location: string,
    readonly fd: number,
  ) {
    super(location);
  }

  /** With `make`, a folder that does not exist or is empty becomes a drive of that profile. */
  static async hold(dir: string, make?: () => Profile): Promise<DriveDirectory> {
    if (make) await mkdir(dir, { recursive: true }).catch((error: unknown) => explain(dir, error));
    const directory = new DriveDirectory(dir, openDirectory(dir));
    try {
      directory.#unlockFile = await lockFolder(dir, directory.fd);
      await finishRestore(directory);
      if (make && (await isEmpty(dir))) await directory.#manufacture(make());
      return directory;
    } catch (error) {
      directory.release();
      return explain(dir, error);
    }
  }

  /** Switches the drive on. From here the hold ends with `close`, or at once if that fails. */
  async powerOn(options?: DriveOptions): Promise<PoweredDrive> {
    const drive = await Drive.open(this, options).catch((error: unknown) => {
      this.release();
      throw error;
    });
    let closing: Promise<void> | undefined;
    return { drive, close: () => (closing ??= drive.close().finally(() => this.release())) };
  }

  release(): void {
    this.#unlockFile?.();
    closeSync(this.fd);
  }

  async #manufacture(profile: Profile): Promise<void> {
    await chmod(this.location, PRIVATE);
    await Drive.manufacture(this, profile);
    await new DiskFolder(dirname(resolve(this.location))).sync().catch((error: unknown) => {
      if (errorCode(error) !== "EACCES") throw error;
    });
  }
}

/** Makes a new drive, and never touches what is there already. */
export async function createDirectory(dir: string, profile: Profile): Promise<DriveDirectory> {
  const taken = (): UserError => {
    const problem = existsSync(join(dir, STATE_FILE)) ? "already holds a drive" : "is not empty";
    return new UserError(`${dir} ${problem}; name a new folder, or remove this one first`);
  };
  if (existsSync(dir) && !(await isEmpty(dir))) throw taken();
  let made = false;
  const directory = await DriveDirectory.hold(dir, () => {
    made = true;
    return profile;
  });
  if (made) return directory;
  directory.release();
  throw taken();
}

/** The status of a drive that is not being served. */
export async function inspectDirectory(dir: string): Promise<DriveStatus> {
  closeSync(openDirectory(dir));
  if (restoreIsUnfinished(dir)) (await DriveDirectory.hold(dir)).release();
  return Drive.inspect(new DiskFolder(dir));
}

/** The profile that a folder's drive was made of, served or not. Writes nothing. */
export async function profileOfDirectory(dir: string): Promise<Profile> {
  closeSync(openDirectory(dir));
  return (await FolderStore.open(new DiskFolder(dir))).load("profile", savedProfileSchema);
}

async function isEmpty(dir: string): Promise<boolean> {
  const names = await readdir(dir).catch((error: unknown) => explain(dir, error));
  return names.every((name) => HARMLESS.includes(name));
}

function openDirectory(dir: string): number {
  try {
    return openSync(dir, constants.O_RDONLY | constants.O_DIRECTORY);
  } catch (error) {
    return explain(dir, error);
  }
}

function explain(dir: string, error: unknown): never {
  const problem = FOLDER_PROBLEMS[errorCode(error) ?? ""];
  throw problem ? new UserError(`${dir} ${problem}`) : error;
}
