// No false pass: each quirk fails a case of the clause that it breaks.
import { expect, test } from "vitest";
import { runCases } from "../../src/conformance/run.js";
import { QUIRK_NAMES } from "../../src/profile/quirks.js";
import { nvmeSubject } from "./nvme-subjects.js";
import { casesOf } from "./subjects.js";

/** The case, its clause, the step at which it fails, and what the profile needs beside the quirk. */
const CAUGHT = {
  "stale-geometry": ["opal/level0/geometry-format", "Opal 3.1.1.4.3", /logicalBlockSize/],
  "undeclared-missing-mbr": ["opal/tables/shadow-mbr", "Opal 4.3.5.4", /MBR Shadowing Not Supported/],
  "below-ssc-minimum": ["opal/tables/locking-info", "Opal 4.3.5.1", /MaxRanges/, { ranges: 4 }],
  "format-refused-while-sid-blocked": ["block-sid/others", "BlockSID Command", /Format NVM/],
  "revert-ignores-keep": ["opal/life-cycle/keep-key", "Opal 5.1.3.2", /a read of LBA/],
  "revert-erases-inactive": ["opal/life-cycle/revert-inactive", "Opal 5.1.2.2", /a read of LBA/],
  "silent-after-stack-reset": ["opal/reset/stack", "Core 3.3.4.7.5", /the last exchange/],
  "authenticate-refused": ["opal/session/authenticate", "Core 5.3.4.1.14.1", /Authenticate/],
  "large-mbr-write-refused": ["opal/mbr/largest", "Opal 4.1.1.1", /MBR.Set/],
  "session-timeout-refused": ["opal/timeout/within", "Core 5.2.3.1.9", /StartSession/],
  "sanitize-log-overrun": ["nvme/sanitize/log-length", "NVMe Get Log Page", /beyond the 512/],
  "endless-sanitize": ["nvme/sanitize/crypto-erase", "NVMe Sanitize", /^the sanitize$/],
};

test("every quirk has its case here", () => {
  expect(Object.keys(CAUGHT).sort()).toEqual(QUIRK_NAMES.toSorted());
});

test.each(Object.entries(CAUGHT))("%s fails under its clause", async (quirk, [id, clause, step, opal]) => {
  const subject = await nvmeSubject({ quirks: [quirk], opal }, id.startsWith("nvme/") ? "pcie" : "local");
  const report = await runCases(subject, casesOf(id));
  const [result] = report.cases;
  expect(result).toMatchObject({ outcome: "failed", failure: { step: expect.stringMatching(step) } });
  expect(result.clauses[0]).toBe(clause);
  expect(report.reverted).toBe(quirk !== "endless-sanitize");
});
