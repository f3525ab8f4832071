import { constants } from "node:fs";
import { posix } from "node:path";
import { hex } from "../support/text.js";

/** Contents by path, without a leading slash. */
type Files = ReadonlyMap<string, Buffer>;

const MAGIC = "070701";
const PERMISSIONS = 0o755;

/** Packs files, and the folders above them, in the "newc" format that Linux unpacks as its initramfs. */
export function packCpio(files: Files): Buffer {
  const folders = new Set(["."]);
  const chunks: Buffer[] = [];
  const addFolder = (path: string): void => {
    if (folders.has(path)) return;
    addFolder(posix.dirname(path));
    folders.add(path);
    chunks.push(...entry(path, constants.S_IFDIR));
  };
  for (const [path, content] of files) {
    addFolder(posix.dirname(path));
    chunks.push(...entry(path, constants.S_IFREG, content));
  }
  return Buffer.concat([...chunks, ...entry("TRAILER!!!", 0)]);
}

function entry(path: string, type: number, content: Buffer = Buffer.alloc(0)): Buffer[] {
  const name = Buffer.from(`${path}\0`);
  // inode, mode, user, group, links, time, size, two device numbers of two parts each, name size, checksum
  const fields = [0, type | PERMISSIONS, 0, 0, 1, 0, content.length, 0, 0, 0, 0, name.length, 0];
  const header = Buffer.concat([Buffer.from(MAGIC + fields.map((field) => hex(field, 8)).join("")), name]);
  return [header, content].flatMap((part) => [part, Buffer.alloc(-part.length & 3)]);
}
