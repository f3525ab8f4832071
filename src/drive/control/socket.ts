import type { Readable } from "node:stream";
import { UserError } from "../../support/errors.js";
import { MiB } from "../../support/size.js";

/** Room for the largest transfer, in base 64. */
const MAX_LINE = 6 * MiB;
const NEWLINE = 0x0a;

/** The control socket's path through an open directory, so that the folder's own path may be of any length. */
export function controlSocketPath(directoryFd: number): string {
  return `/proc/self/fd/${directoryFd}/control.sock`;
}

/** The stream's lines. It is read no further ahead than the consumer asks. */
export async function* readLines(stream: Readable): AsyncGenerator<string, void> {
  let pieces: Buffer[] = [];
  let length = 0;
  for await (const chunk of stream.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    for (let start = 0; start < chunk.length; ) {
      const newline = chunk.indexOf(NEWLINE, start);
      const end = newline < 0 ? chunk.length : newline;
      length += end - start;
      if (length > MAX_LINE) throw new UserError(`a control message is longer than ${MAX_LINE} bytes`);
      pieces.push(chunk.subarray(start, end));
      start = end + 1;
      if (newline < 0) break;
      yield Buffer.concat(pieces).toString();
      pieces = [];
      length = 0;
    }
  }
}
