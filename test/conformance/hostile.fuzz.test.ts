import fc from "fast-check";
import { expect, test } from "vitest";
import { ALL_CASES } from "../../src/conformance/cases/all.js";
import { runCases } from "../../src/conformance/run.js";
import { AdminOpcode } from "../../src/nvme/spec/opcodes.js";
import { fuzzRuns } from "../support/fuzz.js";
import { newSubject } from "./subjects.js";
import { adminData } from "./tamper.js";

/** The bytes that follow the headers of Level 0 and of a ComPacket. */
const damage = fc.record({ reply: fc.nat(12), offset: fc.integer({ min: 48, max: 100 }), byte: fc.nat(255) });
const cases = ALL_CASES.filter(({ id }) => /^(opal|cnl|sum)\//.test(id));

test("whatever a drive answers in a case, the run ends with a verdict and a reverted drive", async () => {
  const sound = await newSubject();
  const property = fc.asyncProperty(fc.constantFrom(...cases), damage, async (chosen, { reply, offset, byte }) => {
    let countdown = -1;
    const subject = adminData(AdminOpcode.SecurityReceive, (bytes) => {
      if (countdown-- === 0) bytes[offset] = byte;
    })(sound);
    const run = (fixture) => {
      countdown = reply;
      return chosen.run(fixture).finally(() => {
        countdown = -1;
      });
    };
    const report = await runCases(subject, [{ ...chosen, run }]);
    expect(report).toMatchObject({ cases: [{ id: chosen.id }], stopped: null, reverted: true });
    expect(JSON.stringify(report)).not.toMatch(/\p{C}|Cannot read|is not a function/u);
  });
  await fc.assert(property, { numRuns: fuzzRuns(40) });
});
