import fc from "fast-check";
import { expect, test } from "vitest";
import { crc16, crc64 } from "../../../src/nvme/spec/guard.js";
import { fuzzRuns } from "../../support/fuzz.js";
import { slowCrc16, slowCrc64 } from "./rig.js";

const CHECK = Buffer.from("123456789");
const page = (byteAt) => Uint8Array.from({ length: 4096 }, (_, index) => byteAt(index));

test("CRC-16 gives the check value of T10 DIF", () => {
  expect(crc16(CHECK)).toBe(0xd0db);
  expect(crc16(page(() => 0))).toBe(0);
});

test("CRC-64 gives its check value, and the values that Linux tests its own with", () => {
  expect(crc64(CHECK)).toBe(0xae8b14860a799888n);
  expect(crc64(page(() => 0))).toBe(0x6482d367eb22b64en);
  expect(crc64(page(() => 0xff))).toBe(0xc0ddba7302eca3acn);
});

test("both agree with long division, however the bytes are cut", () => {
  const property = fc.property(fc.uint8Array({ maxLength: 100, size: "max" }), fc.nat(100), (bytes, cut) => {
    const parts = [bytes.subarray(0, cut), bytes.subarray(cut)];
    expect([crc16(...parts), crc64(...parts)]).toEqual([slowCrc16(bytes), slowCrc64(bytes)]);
  });
  fc.assert(property, { numRuns: fuzzRuns(200) });
});
