import { randomBytes } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { addon } from "../../src/addon/addon.js";
import { fuzzRuns } from "../support/fuzz.js";
import { cutAt, encryptedByNode } from "./xts-oracle.js";

const { XtsKey } = addon();

const ENGINES = { "the fastest code here": false, OpenSSL: true };
const settings = [512, 4096].flatMap((size) => Object.entries(ENGINES).map((engine) => [size, ...engine]));

describe.each(settings)("with %i-byte blocks, by %s", (blockSize, _, opensslOnly) => {
  test("both ways agree with node:crypto, however the pieces split the blocks", () => {
    const lbas = fc.oneof(fc.nat(), fc.constantFrom(2 ** 32 - 2, 2 ** 41, 2 ** 53 - 32));
    fc.assert(
      fc.property(lbas, fc.nat(19), fc.array(fc.nat(), { maxLength: 8 }), (lba, blocks, cuts) => {
        const [key, plaintext] = [randomBytes(64), randomBytes(blocks * blockSize)];
        const [ciphertext, back] = [Buffer.alloc(plaintext.length), Buffer.alloc(plaintext.length)];
        const cipher = new XtsKey(key, opensslOnly);
        cipher.encrypt(ciphertext, lba, blockSize, ...cutAt(plaintext, cuts));
        cipher.decrypt(ciphertext, lba, blockSize, ...cutAt(back, cuts));
        return ciphertext.equals(encryptedByNode(key, plaintext, lba, blockSize)) && back.equals(plaintext);
      }),
      { numRuns: fuzzRuns(150) },
    );
  });

  test("blocks of zeros among written ones leave their neighbours whole", () => {
    fc.assert(
      fc.property(fc.array(fc.boolean(), { minLength: 1, maxLength: 24 }), (holes) => {
        const [key, plaintext] = [randomBytes(64), randomBytes(holes.length * blockSize)];
        const [ciphertext, back] = [encryptedByNode(key, plaintext, 9, blockSize), randomBytes(plaintext.length)];
        for (const [at, isHole] of holes.entries()) {
          for (const bytes of isHole ? [plaintext, ciphertext] : [])
            bytes.fill(0, at * blockSize, (at + 1) * blockSize);
        }
        new XtsKey(key, opensslOnly).decrypt(ciphertext, 9, blockSize, back);
        return back.equals(plaintext);
      }),
      { numRuns: fuzzRuns(50) },
    );
  });

  test("only a block of nothing but zeros decrypts to zeros", () => {
    const [ciphertext, plaintext] = [Buffer.alloc(3 * blockSize), Buffer.alloc(3 * blockSize, 0xee)];
    ciphertext[blockSize - 1] = 1;
    ciphertext[2 * blockSize] = 1;
    new XtsKey(randomBytes(64), opensslOnly).decrypt(ciphertext, 0, blockSize, ...cutAt(plaintext, [blockSize + 5]));
    const blocks = cutAt(plaintext, [blockSize, 2 * blockSize]);
    expect(blocks.map((block) => block.every((byte) => byte === 0))).toEqual([false, true, false]);
  });
});

test("bytes beside the pieces and the ciphertext stay as they are", () => {
  const [plaintext, ciphertext] = [Buffer.alloc(2048, 0xee), Buffer.alloc(2048, 0xee)];
  const cipher = new XtsKey(randomBytes(64));
  cipher.encrypt(ciphertext.subarray(512), 7, 512, randomBytes(512));
  cipher.decrypt(ciphertext.subarray(512), 7, 512, plaintext.subarray(512, 1024));
  for (const bytes of [plaintext, ciphertext]) {
    expect(Buffer.concat([bytes.subarray(0, 512), bytes.subarray(1024)]).equals(Buffer.alloc(1536, 0xee))).toBe(true);
  }
});

test("a key of the wrong size, or with equal halves, is refused", () => {
  expect(() => new XtsKey(randomBytes(32))).toThrow("64 bytes");
  expect(() => new XtsKey(Buffer.alloc(64, 1))).toThrow("OpenSSL refused");
});

test.each([
  ["part of a block", [Buffer.alloc(512), 0, 512, Buffer.alloc(500)]],
  ["too little ciphertext", [Buffer.alloc(512), 0, 512, Buffer.alloc(1024)]],
  ["a block size of 0", [Buffer.alloc(512), 0, 0]],
  ["a block size above 4096", [Buffer.alloc(8192), 0, 8192, Buffer.alloc(8192)]],
  ["a negative LBA", [Buffer.alloc(512), -1, 512, Buffer.alloc(512)]],
  ["a piece that is no Uint8Array", [Buffer.alloc(512), 0, 512, new Uint16Array(512)]],
])("%s is refused", (_, args) => {
  const cipher = new XtsKey(randomBytes(64));
  expect(() => cipher.encrypt(...args)).toThrow("expected");
  expect(() => cipher.decrypt(...args)).toThrow("expected");
});
