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
  let offset = 0;
  for (const piece of data.map(bytes.length, "to-host")) {
    piece.set(bytes.subarray(offset, offset + piece.length));
    offset += piece.length;
  }
}
