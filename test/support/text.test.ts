import fc from "fast-check";
import { expect, test } from "vitest";
import { printable, printableJson } from "../../src/support/text.js";
import "./fuzz.js";

const STEERS_A_TERMINAL = /[\p{C}\p{Zl}\p{Zp}]/u;

test("controls and direction marks are shown as escapes, and letters as they are", () => {
  expect(printable("é\x1b[31m\x9b\u202e")).toBe("é\\x1b[31m\\x9b\\u{202e}");
  expect(printableJson(["é\x9b\u202e"], 1)).toBe('[\n "é\\u009b\\u202e"\n]');
});

test("any text comes back whole from its printable JSON", () => {
  fc.assert(
    fc.property(fc.string({ unit: "binary" }), (text) => {
      expect(printableJson(text)).not.toMatch(STEERS_A_TERMINAL);
      expect(JSON.parse(printableJson(text))).toBe(text);
    }),
  );
});
