import { open, readdir, readFile, rename, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { errorCode } from "../support/errors.js";
import { openDiskFile } from "./disk-file.js";
import type { Folder, SparseFile } from "./folder.js";

/** The regular files of one directory. */
export class DiskFolder implements Folder {
  constructor(readonly location: string) {}

  async list(): Promise<string[]> {
    const entries = await readdir(this.location, { withFileTypes: true });
    return entries.filter((entry) => entry.isFile()).map((entry) => entry.name);
  }

  open(name: string): SparseFile {
    return openDiskFile(this.pathOf(name), { create: true });
  }

  openIfPresent(name: string): SparseFile | undefined {
    try {
      return openDiskFile(this.pathOf(name), { create: false });
    } catch (error) {
      return absentOrThrow(error);
    }
  }

  async readWhole(name: string, limit: number): Promise<Buffer | undefined> {
    const found = await stat(this.pathOf(name)).catch(absentOrThrow);
    if (!found) return undefined;
    if (!found.isFile()) throw new RangeError(`${name} is not a file`);
    if (found.size > limit) throw new RangeError(`${name} is larger than ${limit} bytes`);
    return readFile(this.pathOf(name));
  }

  rename(from: string, to: string): Promise<void> {
    return rename(this.pathOf(from), this.pathOf(to));
  }

  remove(name: string): Promise<void> {
    return rm(this.pathOf(name), { force: true });
  }

  async sync(): Promise<void> {
    const directory = await open(this.location, "r");
    try {
      await directory.sync();
    } finally {
      await directory.close();
    }
  }

  pathOf(name: string): string {
    return join(this.location, name);
  }
}

function absentOrThrow(error: unknown): undefined {
  if (errorCode(error) === "ENOENT") return undefined;
  throw error;
}
