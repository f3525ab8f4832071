// What the verbs that fill or read a byte table share.
import { createReadStream } from "node:fs";
import { SessionLostError } from "../../host/errors.js";
import type { OpalSession } from "../../host/tcg/opal-session.js";
import type { Login } from "../../host/tcg/types.js";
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

/** Shows progress, and stops at Ctrl-C. `write` moves the bytes from `from` on. */
export async function writeTable(
  run: Invocation,
  login: Login,
  label: string,
  bytes: Buffer,
  write: (session: OpalSession, from: number, onProgress: (done: number) => void) => Promise<void>,
): Promise<void> {
  const progress = showProgress(label);
  await acrossSessions(run, login, (session, from, reached) =>
    write(session, from, (done) => {
      reached(from + done);
      progress.update(from + done, bytes.length);
      if (from + done < bytes.length) run.throwIfInterrupted();
    }),
  ).finally(() => progress.finish());
}

/** Without a length, to the table's end. */
export async function readTable(
  run: Invocation,
  login: Login,
  table: string,
  offset: number,
  length: number | undefined,
): Promise<Buffer> {
  const parts: Buffer[] = [];
  await acrossSessions(run, login, (session, from, reached) => {
    let done = from;
    return session.readParts(table, offset + from, length && length - from, (part) => {
      parts.push(part);
      done += part.length;
      reached(done);
    });
  });
  return Buffer.concat(parts);
}

/** A drive may end a session after a few seconds, so a transfer goes on in a new one for as long as it gets further. */
async function acrossSessions(
  run: Invocation,
  login: Login,
  transfer: (session: OpalSession, from: number, reached: (done: number) => void) => Promise<void>,
): Promise<void> {
  let done = 0;
  const reached = (now: number): void => {
    done = now;
  };
  for (;;) {
    const from = done;
    try {
      return await run.session((session) => transfer(session, from, reached), login);
    } catch (error) {
      if (!(error instanceof SessionLostError) || done === from) throw error;
    }
  }
}
