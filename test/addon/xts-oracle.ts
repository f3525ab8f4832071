import { createCipheriv } from "node:crypto";

/** AES-256-XTS by node:crypto, a block at a time, with the LBA as the little-endian tweak. */
export function encryptedByNode(key, plaintext, lba, blockSize) {
  const blocks = Array.from({ length: plaintext.length / blockSize }, (_, index) => {
    const tweak = Buffer.alloc(16);
    tweak.writeBigUInt64LE(BigInt(lba + index));
    const block = plaintext.subarray(index * blockSize, (index + 1) * blockSize);
    return createCipheriv("aes-256-xts", key, tweak).update(block);
  });
  return Buffer.concat(blocks);
}

/** Views of `bytes`, cut at these places. */
export function cutAt(bytes, cuts) {
  const edges = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return edges.slice(1).map((end, index) => bytes.subarray(edges[index], end));
}
