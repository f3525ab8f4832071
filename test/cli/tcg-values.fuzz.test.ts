import fc from "fast-check";
import { expect, test } from "vitest";
import { parseValue } from "../../src/cli/tcg/value-syntax.js";
import { describeValue } from "../../src/host/tcg/describe.js";
import { UserError } from "../../src/support/errors.js";
import { fuzzRuns } from "../support/fuzz.js";

const integer = fc.oneof(fc.nat(), fc.maxSafeNat(), fc.bigInt(2n ** 53n, 2n ** 64n - 1n));
// Eight bytes may be shown as an object's name.
const bytes = fc
  .oneof(fc.string({ maxLength: 7 }), fc.uint8Array({ maxLength: 7 }))
  .map((source) => Buffer.from(source));
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    integer,
    bytes,
    fc.array(tie("value"), { maxLength: 3 }),
    fc.record({ name: fc.oneof(integer, bytes), value: tie("value") }),
  ),
}));

test("a value reads back as it is shown", () => {
  const readsBack = (original) => void expect(parseValue(describeValue(original))).toEqual(original);
  fc.assert(fc.property(value, readsBack), { numRuns: fuzzRuns(1000) });
});

test("any text is a value or a plain refusal", () => {
  const piece = fc.constantFrom(...'[],=" \\', "hex:", "text:", "0x", "f", "9", "true", "Admin1", "\n");
  const isHandled = (pieces) => {
    try {
      return parseValue(pieces.join("")) !== undefined;
    } catch (error) {
      return error instanceof UserError;
    }
  };
  fc.assert(fc.property(fc.array(piece, { maxLength: 30, size: "max" }), isHandled), { numRuns: fuzzRuns(2000) });
});
