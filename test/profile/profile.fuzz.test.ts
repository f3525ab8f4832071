import fc from "fast-check";
import { expect, test } from "vitest";
import { ProfileError, resolveProfile } from "../../src/profile/resolve.js";
import { fuzzRuns } from "../support/fuzz.js";
import { spoilt } from "../support/spoil.js";

test("any JSON is a profile that resolves to itself, or is refused in one printable line", () => {
  const property = fc.property(fc.oneof(spoilt(resolveProfile()), fc.jsonValue()), (input) => {
    let profile = null;
    try {
      profile = resolveProfile(input);
    } catch (error) {
      expect(error).toBeInstanceOf(ProfileError);
      expect(error.message).not.toMatch(/\p{C}/u);
      return;
    }
    expect(resolveProfile(profile)).toEqual(profile);
  });
  fc.assert(property, { numRuns: fuzzRuns(2000) });
});
