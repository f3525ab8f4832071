import { expect, test } from "vitest";
import { junitReport } from "../../src/conformance/report/junit.js";
import { textReport } from "../../src/conformance/report/text.js";
import { runCases } from "../../src/conformance/run.js";
import { AdminOpcode } from "../../src/nvme/spec/opcodes.js";
import { named } from "../../src/tcg/spec/tokens.js";
import { Method, OnlyRow } from "../../src/tcg/spec/uids.js";
import { DEPARTURES } from "./departures.js";
import { casesOf, newSubject } from "./subjects.js";
import { adminData, messages, methodStatus } from "./tamper.js";

const HOSTILE = '\x1b[2J]]></failure>&"\x00\x9b\u202e';

/** The drive answers each Get of TPerInfo with these names as its SSC. */
const claiming = (...names) =>
  messages({
    answered: (reply, { object }) => object === OnlyRow.TPerInfo && { ...reply, values: [[named(7, names)]] },
  });

const allOutputs = (report) => [textReport(report), junitReport(report), JSON.stringify(report)];

test("a failure shows the clause, the exchange, and expected beside actual", async () => {
  const subject = methodStatus(Method.Assign, "FAIL", "INVALID_PARAMETER")(await newSubject());
  const text = textReport(await runCases(subject, casesOf("cnl/assign/whole-global-locked", "cnl/assign/no-range-c")));
  expect(text).toContain(`FAILED cnl/assign/whole-global-locked (CNL 3.1.1.1.3.1)
  the first Assign fails while the Global Range is locked
  step:     Locking.Assign as Admin1
  expected: FAIL
  actual:   INVALID_PARAMETER
`);
  expect(text).toContain("HostChallenge=(hidden), HostSigningAuthority=Admin1");
  expect(text).toContain("    > Locking.Assign(hex:00000001)\n    < [] INVALID_PARAMETER\n  rests on: CNL 1.00\n\n");
  expect(text).toMatch(/Skipped cnl\/assign\/no-range-c: the drive sets Range_C\n.*: 0 passed, 1 failed, 1 skipped$/);
});

test("no PIN is shown, whether it is sent, given away or echoed", async () => {
  const sound = await newSubject();
  const { msid, psid } = sound.drive.label;
  const leaking = DEPARTURES["Get gives a PIN away"].plant(sound);
  const subject = claiming(Buffer.from(msid), Buffer.from(`\x01${psid}`))(leaking);
  const report = await runCases(subject, casesOf("opal/tables/tper-info", "opal/access/pins-unreadable"));
  expect(report.cases).toMatchObject([{ outcome: "failed" }, { outcome: "failed" }]);
  for (const secret of [msid, psid, "-conformance", "a user's secret"]) {
    for (const spelling of [secret.slice(0, 8), Buffer.from(secret).toString("hex", 0, 8)]) {
      expect(allOutputs(report).join()).not.toContain(spelling);
    }
  }
});

test("a drive's text cannot steer a terminal or break the XML", async () => {
  const renamed = adminData(AdminOpcode.Identify, (bytes, { cdw10 }) => cdw10 === 1 && bytes.write(HOSTILE, 24));
  const subject = renamed(claiming(Buffer.from(HOSTILE), Buffer.from("<b>&"))(await newSubject()));
  const report = await runCases(subject, casesOf("opal/tables/tper-info"));
  expect(report.cases[0].failure.actual).toContain("</failure>");
  for (const output of allOutputs(report)) expect(output).not.toMatch(/(?!\n)\p{C}/u);
  const xml = junitReport(report);
  expect(xml.match(/<\/?\w+/g).join("")).toBe(
    "<testsuites<testsuite<properties<property<property<property</properties<testcase<failure</failure</testcase</testsuite</testsuites",
  );
  expect(xml.replace(/&#\d+;/g, "")).not.toMatch(/&|\]\]>/);
});

test("JUnit counts each outcome, and a run that stopped early is an error", () => {
  const about = { clauses: ["CNL 2.3"], title: "a title", seconds: 0.5, basis: { kind: "clause", source: "CNL 1.00" } };
  const cases = [
    { ...about, id: "a/b/one", outcome: "passed" },
    { ...about, id: "a/two", outcome: "skipped", reason: "why" },
    { ...about, id: "a/three", outcome: "failed", failure: { step: "s", expected: "e", actual: "a", exchange: [] } },
  ];
  const xml = junitReport({ drive: {}, cases, stopped: "interrupted" });
  expect(xml).toContain('tests="4" failures="1" errors="1" skipped="1"');
  expect(xml).toContain('<testcase classname="a.b" name="one" time="0.5"/>');
  expect(xml).toContain('<skipped message="why"/>');
  expect(xml).toContain('<failure type="CNL 2.3" message="CNL 2.3: s: expected e, got a">');
  expect(xml).toContain('<error message="interrupted"/>');
});
