/** Which way a command's data goes. */
export type Direction = "to-drive" | "to-host";

/** Where a command's data lies: guest memory, or a buffer of the door's own. */
export interface DataBuffer {
  /**
   * The first `length` bytes, as pieces of any size that add up to exactly that. Throws the error to answer with if they
   * are not all there. The pieces hold only until the event loop turns, so call it again after an await.
   */
  map(length: number, direction: Direction): readonly Uint8Array[];
}

/** A private copy of what the host sent. */
export function gather(data: DataBuffer, length: number): Buffer {
  return Buffer.concat(data.map(length, "to-drive"), length);
}

export function scatter(data: DataBuffer, bytes: Uint8Array): void {
  fillPieces(data.map(bytes.length, "to-host"), bytes);
}

export function fillPieces(pieces: readonly Uint8Array[], bytes: Uint8Array): void {
  let offset = 0;
  for (const piece of pieces) {
    piece.set(bytes.subarray(offset, offset + piece.length));
    offset += piece.length;
  }
}

/** The pieces that hold `length` bytes from `offset` on. */
export function slicePieces(pieces: readonly Uint8Array[], offset: number, length: number): Uint8Array[] {
  const slices: Uint8Array[] = [];
  let start = 0;
  for (const piece of pieces) {
    if (start >= offset + length) break;
    const from = Math.max(0, offset - start);
    const to = Math.min(piece.length, offset + length - start);
    if (from < to) slices.push(to - from === piece.length ? piece : piece.subarray(from, to));
    start += piece.length;
  }
  return slices;
}
