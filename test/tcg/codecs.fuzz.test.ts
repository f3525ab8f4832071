import { deepStrictEqual } from "node:assert";
import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeLevel0 } from "../../src/tcg/spec/level0.js";
import { decodeMessages, encodeMessages } from "../../src/tcg/spec/messages.js";
import { decodeFrame, encodeFrame, PacketError } from "../../src/tcg/spec/packets.js";
import { TokenError } from "../../src/tcg/spec/tokens.js";
import { fuzzRuns } from "../support/fuzz.js";
import { buffers, mutated, tokenSoup, values } from "./arbitraries.js";

function decodedOrRefused(decode, Refusal) {
  try {
    return decode();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return undefined;
  }
}

const results = fc.array(values, { maxLength: 4 }).map((list) => [{ kind: "result", values: list, status: 0 }]);

test("every value survives encoding", () => {
  const property = fc.property(results, (messages) => {
    deepStrictEqual(decodeMessages(encodeMessages(messages)), messages);
  });
  fc.assert(property, { numRuns: fuzzRuns(1000) });
});

test("any bytes are refused as tokens, or decode to messages that encode to the same again", () => {
  const property = fc.property(fc.oneof(tokenSoup, mutated(results.map(encodeMessages))), (bytes) => {
    const messages = decodedOrRefused(() => decodeMessages(bytes), TokenError);
    if (messages) deepStrictEqual(decodeMessages(encodeMessages(messages)), messages);
  });
  fc.assert(property, { numRuns: fuzzRuns(5000) });
});

test("any bytes are refused as a ComPacket, or give tokens from within it", () => {
  const frames = buffers(40).map((tokens) => encodeFrame({ comId: 0x1000, tsn: 4096, hsn: 1, tokens }));
  const property = fc.property(mutated(frames), (bytes) => {
    const frame = decodedOrRefused(() => decodeFrame(bytes), PacketError);
    if (frame) expect(bytes.includes(frame.tokens)).toBe(true);
  });
  fc.assert(property, { numRuns: fuzzRuns(5000) });
});

test("any bytes decode as Level 0, to descriptors from within them", () => {
  const property = fc.property(buffers(200), (bytes) => {
    const sizes = decodeLevel0(bytes).descriptors.map((descriptor) => descriptor.bytes.length);
    expect(sizes.reduce((sum, size) => sum + size, 0)).toBeLessThanOrEqual(Math.max(0, bytes.length - 48));
  });
  fc.assert(property, { numRuns: fuzzRuns(1000) });
});
