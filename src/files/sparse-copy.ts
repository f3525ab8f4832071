import { type FileHandle, open } from "node:fs/promises";
import { addon } from "../addon/addon.js";
import { MiB } from "../support/size.js";
import type { Stretch } from "./folder.js";

const CHUNK_SIZE = MiB;

/** The parts of a file that are not holes. */
export function* dataStretches(fd: number): Generator<Stretch> {
  for (let found = addon().nextData(fd, 0); found; found = addon().nextData(fd, found.end)) yield found;
}

/** Copies a file durably, holes as holes. */
export async function copySparse(from: string, to: string): Promise<void> {
  await withFile(open(from, "r"), (source) =>
    withFile(open(to, "wx", 0o600), async (copy) => {
      const chunk = Buffer.allocUnsafe(CHUNK_SIZE);
      for (const { start, end } of dataStretches(source.fd)) {
        for (let position = start; position < end; position += CHUNK_SIZE) {
          const { bytesRead } = await source.read(chunk, 0, Math.min(CHUNK_SIZE, end - position), position);
          await writeAll(copy, chunk.subarray(0, bytesRead), position);
        }
      }
      await copy.truncate((await source.stat()).size);
      await copy.sync();
    }),
  );
}

export async function withFile<T>(opening: Promise<FileHandle>, work: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await opening;
  return work(file).finally(() => file.close());
}

/** A disk that is filling up takes part of a write before it refuses the rest. */
export async function writeAll(file: FileHandle, bytes: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
}
