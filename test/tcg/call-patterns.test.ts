import { expect, test } from "vitest";
import { matchesCall, whyNeverMatched } from "../../src/tcg/spec/call-patterns.js";

test.each([
  ["Locking", "Locking_Range1", true],
  ["locking", "Locking_GlobalRange", true],
  ["Locking", "Locking", true],
  ["MBRControl", "MBRControlObj", true],
  ["C_PIN", "C_PIN_User7", true],
  ["0000080200030001", "Locking_Range1", true],
  ["C_PIN", "0000000b12345678", true],
  ["any", "ThisSP", true],
  ["Locking", "LockingInfoObj", false],
  ["Locking_Range1", "Locking_Range10", false],
  ["Locking_Range1", "Locking", false],
  ["Null", "ThisSP", false],
])("the object %s against a Set on %s is %s", (wanted, object, matches) => {
  expect(matchesCall({ object: wanted, method: "set" }, { object, method: "Set" })).toBe(matches);
  expect(matchesCall({ object: wanted, method: "Get" }, { object, method: "Set" })).toBe(false);
});

test.each([
  [{ object: "Lockng" }, 'did you mean "Locking"'],
  [{ method: "GenKy" }, 'did you mean "GenKey"'],
  [{ method: "SyncSession" }, "no method that a host invokes"],
  [{ method: "Locking" }, "no method that a host invokes"],
  [{ object: "SID", method: "StartSession" }, "invoked on SessionManager, never on SID"],
  [{ object: "LockingSP", method: "RevertSP" }, "invoked on ThisSP"],
  [{ object: "Locking_Range1", method: "GenKey" }, "a row of K_AES_256"],
  [{ object: "Locking_Range1", method: "Assign" }, "invoked on Locking,"],
  [{ object: "ThisSP", method: "Get" }, "a table or a row"],
  [{ object: "MBR", method: "Next" }, "a table of rows"],
])("%j can never match", (pattern, reason) => {
  expect(whyNeverMatched(pattern)).toContain(reason);
});

test.each([
  {},
  { object: "any", method: "any" },
  { object: "Locking", method: "Set" },
  { object: "Locking", method: "Erase" },
  { object: "K_AES_256", method: "GenKey" },
  { object: "SP", method: "Revert" },
  { object: "DataStore2", method: "Get" },
  { object: "ThisSP", method: "00000006ffff0001" },
])("%j can match", (pattern) => {
  expect(whyNeverMatched(pattern)).toBeUndefined();
});
