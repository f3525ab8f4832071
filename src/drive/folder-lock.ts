// One process at a time may hold a drive folder. NFS and FUSE lock a directory for one mount only, so a regular file is
// locked too. The directory's lock stays, since it is all that opaldrive 0.1.0 takes.
import { closeSync, constants, fstatSync, lstatSync, openSync, unlinkSync, writeSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { addon } from "../addon/addon.js";
import { errorCode, UserError } from "../support/errors.js";

export const LOCK_FILE = "opaldrive.lock";

/** A process that was just killed may hold the lock a moment longer. */
const TRIES = 20;
const RETRY_MS = 50;
const FLAGS = constants.O_NOFOLLOW | constants.O_NONBLOCK;
/** The folder takes no new file, or its file system has no locks. A drive on a full disk must still power on. */
const NO_FILE_LOCK = ["EACCES", "EPERM", "EROFS", "ENOSPC", "EDQUOT", "ENOENT", "ENOLCK", "ENOTSUP", "ENOSYS", "EBADF"];

type Unlock = () => void;

/** Locks the folder open as `fd`, until that is closed, and its lock file, until the result is called. */
export async function lockFolder(dir: string, fd: number): Promise<Unlock> {
  const path = join(dir, LOCK_FILE);
  for (let tries = 1; ; tries++) {
    const unlock = addon().tryLock(fd) ? tryLockFile(path) : undefined;
    if (unlock) return unlock;
    if (tries === TRIES) {
      if (lstatSync(path, { throwIfNoEntry: false })?.size) throw notALockFile(path);
      throw new UserError(`${dir} is already being served; stop that opaldrive first, or use another folder`);
    }
    await sleep(RETRY_MS);
  }
}

function tryLockFile(path: string): Unlock | undefined {
  let fd: number | undefined;
  try {
    fd = openLockFile(path);
    if (!addon().tryLock(fd) || !isCurrent(fd, path)) return undefined;
    const held = fd;
    fd = undefined;
    return () => retire(held, path);
  } catch (error) {
    const code = errorCode(error) ?? "";
    if (code === "ESTALE") return undefined;
    if (NO_FILE_LOCK.includes(code)) return () => {};
    throw code === "ELOOP" || code === "EISDIR" ? notALockFile(path) : error;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** NFS locks only what is open for writing. Elsewhere reading will do, as on a read-only mount of a served folder. */
function openLockFile(path: string): number {
  try {
    return openSync(path, FLAGS | constants.O_RDWR | constants.O_CREAT, 0o644);
  } catch (error) {
    if (!NO_FILE_LOCK.includes(errorCode(error) ?? "")) throw error;
    return openSync(path, FLAGS | constants.O_RDONLY);
  }
}

/** False for a file that its last holder retired after we opened it. */
function isCurrent(fd: number, path: string): boolean {
  const file = fstatSync(fd);
  if (!file.isFile()) throw notALockFile(path);
  return file.size === 0 && hasName(fd, path);
}

function hasName(fd: number, path: string): boolean {
  return lstatSync(path, { bigint: true, throwIfNoEntry: false })?.ino === fstatSync(fd, { bigint: true }).ino;
}

/** Removes the file while it is locked, and then marks it, since another machine may still see it under its name. */
function retire(fd: number, path: string): void {
  try {
    if (!hasName(fd, path)) return;
    unlinkSync(path);
    writeSync(fd, "retired\n");
  } catch {
    // A file that stays behind locks nothing.
  } finally {
    closeSync(fd);
  }
}

function notALockFile(path: string): UserError {
  return new UserError(`${path} is in the way of the drive's lock, which is an empty file; remove it`);
}
