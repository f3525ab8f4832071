// What the verbs that fill a byte table share.
import { createReadStream } from "node:fs";
import { errorCode, UserError } from "../../support/errors.js";
import { showProgress } from "../../support/progress.js";
import { formatSize, GiB, MiB } from "../../support/size.js";
import type { Invocation } from "./invocation.js";

const MAX_IMAGE_SIZE = GiB;

/** Reads a file or a pipe whole, so that nothing is written unless all of it fits. */
export async function readTableImage(file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  try {
    // `end` is inclusive, so one byte too many shows.
    for await (const chunk of createReadStream(file, { end: MAX_IMAGE_SIZE, highWaterMark: MiB })) chunks.push(chunk);
  } catch (error) {
    throw new UserError(`cannot read ${file} (${errorCode(error)})`);
  }
  const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  if (size === 0) throw new UserError(`${file} is empty`);
  if (size > MAX_IMAGE_SIZE) throw new UserError(`${file} is larger than ${formatSize(MAX_IMAGE_SIZE)}`);
  return Buffer.concat(chunks);
}

/** Shows progress, and stops at Ctrl-C. */
export function withProgress(
  run: Invocation,
  label: string,
  transfer: (onProgress: (done: number, total: number) => void) => Promise<void>,
): Promise<void> {
  const progress = showProgress(label);
  return transfer((done, total) => {
    progress.update(done, total);
    if (done < total) run.throwIfInterrupted();
  }).finally(() => progress.finish());
}
