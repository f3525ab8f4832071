// Memory that a test's host lends to the controller.
export const RAM_BASE = 2 ** 32;

/** A port's `memory`, of `pages` pages from `RAM_BASE` on. Lower `mapped` to unmap the end of it. */
export function hostRam(pages) {
  const bytes = Buffer.alloc(pages * 4096);
  const holds = (address, length) => address >= RAM_BASE && address + length <= RAM_BASE + ram.mapped;
  const ram = {
    bytes,
    mapped: bytes.length,
    mastering: true,
    read: (address, length) =>
      holds(address, length) ? Buffer.from(bytes.subarray(address - RAM_BASE).subarray(0, length)) : undefined,
    write: (address, data) => holds(address, data.length) && (bytes.set(data, address - RAM_BASE) ?? true),
  };
  return ram;
}

/** Puts a list of pieces, each [first page, pages], into page 0, and gives the command that enables them. */
export function lend(ram, ...pieces) {
  for (const [index, [first, pages]] of pieces.entries()) {
    ram.bytes.writeBigUInt64LE(BigInt(RAM_BASE + first * 4096), 16 * index);
    ram.bytes.writeUInt32LE(pages, 16 * index + 8);
  }
  const cdw12 = pieces.reduce((sum, [, pages]) => sum + pages, 0);
  return { opcode: 0x09, cdw10: 0x0d, cdw11: 1, cdw12, cdw13: 0, cdw14: 1, cdw15: pieces.length };
}
