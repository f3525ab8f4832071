import fc from "fast-check";
import { expect, test } from "vitest";
import { imitate } from "../../src/imitate/imitate.js";
import { readReport } from "../../src/imitate/report.js";
import { resolveProfile } from "../../src/profile/resolve.js";
import { fuzzRuns } from "../support/fuzz.js";
import {
  DUMPS,
  descriptor,
  dumpOf,
  ID_CTRL,
  ID_CTRL_JSON,
  ID_NS,
  ID_NS_JSON,
  LEVEL0,
  level0Of,
  level0OfProfile,
  QUERY,
  SED_DISCOVER,
  SERIAL,
  TPER,
} from "./tool-output.js";

const OUTPUTS = [
  QUERY,
  SED_DISCOVER,
  ID_CTRL,
  ID_CTRL_JSON,
  ID_NS,
  ID_NS_JSON,
  ...Object.keys(DUMPS).map((form) => dumpOf(form, LEVEL0)),
];
const FIGURES = ["0", "1", "3", "520", "65535", "0xffffffff", "18446744073709551615", "9".repeat(400), "-1", "", "Y"];

/** Changes figures, and cuts, drops and inserts text. */
const edit = fc
  .tuple(fc.nat(), fc.nat(40), fc.constantFrom(...FIGURES), fc.string({ maxLength: 4 }), fc.nat(5))
  .map(([place, length, figure, inserted, kind]) => (text) => {
    const at = place % (text.length + 1);
    const [before, after] = [text.slice(0, at), text.slice(at)];
    if (kind < 3) return before + after.replace(/(?<=[=:] ?)(0x)?\d\w*/, figure);
    return kind === 3 ? before : before + inserted + after.slice(length);
  });
const report = fc
  .array(fc.tuple(fc.constantFrom(...OUTPUTS), fc.array(edit, { maxLength: 6 })), { minLength: 1, maxLength: 4 })
  .map((parts) =>
    Buffer.from(parts.map(([text, edits]) => edits.reduce((result, change) => change(result), text)).join("\n")),
  );

const CODES = [2, 3, 0x100, 0x200, 0x201, 0x202, 0x203, 0x301, 0x302, 0x303, 0x304, 0x402, 0x403, 0x404, 0x405, 0xc001];
const body = fc.array(fc.oneof({ arbitrary: fc.constant(0), weight: 4 }, fc.constantFrom(1, 2, 8, 16), fc.nat(255)), {
  size: "max",
  maxLength: 32,
});
const level0 = fc
  .array(fc.tuple(fc.constantFrom(...CODES), fc.constantFrom(0, 12, 16, 28, 32), body, fc.constantFrom(0x10, 0x22, 0)))
  .map((list) =>
    level0Of([
      TPER,
      ...list.map(([code, length, bytes, version]) =>
        descriptor(code, length, Buffer.from(bytes).toString("hex"), version),
      ),
    ]),
  );

test("any text is read without a failure, and its serial number stays out of the name", () => {
  const property = fc.property(
    fc.oneof(
      report,
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    ),
    (bytes) => {
      const { model = "", firmware = "" } = readReport(bytes) ?? {};
      expect(model + firmware).not.toContain(SERIAL);
    },
  );
  fc.assert(property, { numRuns: fuzzRuns(1000) });
});

test("any spoilt report gives a profile that makes a drive", async () => {
  const property = fc.asyncProperty(report, async (bytes) => {
    const evidence = readReport(bytes);
    fc.pre(evidence !== undefined);
    const { profile } = await imitate(evidence);
    expect(() => resolveProfile(JSON.parse(JSON.stringify(profile)))).not.toThrow();
  });
  await fc.assert(property, { numRuns: fuzzRuns(80) });
});

test("any Level 0 is imitated in every descriptor and its length, or the loss is named", async () => {
  const shapeOf = (bytes) => {
    const shape = [];
    for (let at = 48; at < bytes.length; at += 4 + bytes[at + 3]) shape.push(bytes.toString("hex", at, at + 4));
    return shape;
  };
  const property = fc.asyncProperty(level0, async (bytes) => {
    const { profile, losses } = await imitate(readReport(bytes));
    if (losses.length === 0) expect(shapeOf(await level0OfProfile(profile))).toEqual(shapeOf(bytes));
  });
  await fc.assert(property, { numRuns: fuzzRuns(80) });
});
