// A drive that writes past the length asked for, as a quirk or an injected fault has it do.
import { slicePieces } from "../media/data-buffer.js";
import { NvmeError } from "./error.js";
import type { Request } from "./ports.js";
import { PAGE_SIZE } from "./spec/registers.js";

const PSDT = 0xc0;
const FILLER = 0x5a;

/**
 * Fills up to `excess` bytes after the first `length`, and gives their number. It stays inside what the host gave the
 * command: the last page that its PRPs name, or the buffer that it described.
 */
export function overrun({ command, data }: Pick<Request, "command" | "data">, length: number, excess: number): number {
  const mapped = (extra: number): readonly Uint8Array[] | undefined => {
    try {
      return data.map(length + extra, "to-host");
    } catch (error) {
      if (error instanceof NvmeError) return undefined;
      throw error;
    }
  };
  // A PRP has no length, and the entry after the last may hold anything.
  const prp = command.flags & PSDT ? undefined : command.prp1;
  let most = prp === undefined ? excess : Math.min(excess, (PAGE_SIZE - ((prp + length) % PAGE_SIZE)) % PAGE_SIZE);
  let fits = 0;
  while (fits < most) {
    const middle = Math.ceil((fits + most) / 2);
    if (mapped(middle)) fits = middle;
    else most = middle - 1;
  }
  for (const piece of slicePieces(mapped(fits) ?? [], length, fits)) piece.fill(FILLER);
  return fits;
}
