// The HTML page, baselines, and cases that others write.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { compareWithBaseline, parseBaseline } from "../../src/conformance/report/baseline.js";
import { htmlReport } from "../../src/conformance/report/html.js";
import { runCli } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { servedFolder } from "../support/served.js";

const about = { clauses: ["CNL 2.3"], title: "a title", seconds: 0, basis: { kind: "clause", source: "CNL 1.00" } };
const failed = (id, step) => ({
  ...about,
  id,
  outcome: "failed",
  failure: { step, expected: "", actual: "", exchange: [] },
});
const passed = (id) => ({ ...about, id, outcome: "passed" });

test("a failure is known only if the baseline has it at the same step", () => {
  const earlier = { cases: [failed("same", "a"), failed("moved", "a"), failed("mended", "a"), passed("broken")] };
  const cases = [
    failed("same", "a"),
    failed("moved", "b"),
    passed("mended"),
    failed("broken", "a"),
    failed("added", "a"),
  ];
  const baseline = parseBaseline(Buffer.from(`\ufeff${JSON.stringify(earlier)}`, "utf16le"), "earlier.json");
  expect(compareWithBaseline({ cases }, baseline).baseline).toEqual({
    new: ["moved", "broken", "added"],
    known: ["same"],
    fixed: ["mended"],
  });
});

test.each(["", "null", "{}", '{"cases":[{"id":"listed"}]}', "<testsuites/>"])("%j is no baseline", (text) => {
  expect(() => parseBaseline(Buffer.from(text), "old.json")).toThrow("old.json is no report; make one with");
});

test("a drive's text stays text in the page, which loads nothing", () => {
  const page = (text) => {
    const failure = { step: text, expected: text, actual: text, exchange: [text] };
    const named = { ...about, id: text, title: text, clauses: [`A ${text}`], basis: { kind: "clause", source: text } };
    const cases = [
      { ...named, outcome: "failed", failure },
      { ...named, outcome: "skipped", reason: text },
    ];
    return htmlReport({ drive: { model: text, firmware: text, serial: text }, cases, stopped: text, reverted: true });
  };
  const markupOf = (html) => html.replace(/"[^"]*"/g, '""').match(/<[^>]*>/g);
  expect(markupOf(page(`"'></pre></title></script><img src=x onerror=alert(1)>&lt;`))).toEqual(markupOf(page("plain")));
  expect(page("&lt;")).toContain("&#38;lt;");
  expect(page("plain")).not.toMatch(/\b(src|href)=|url\(|@import/);
});

const OWN_CASES = `import assert from "node:assert/strict";
export default [
  { id: "acme/activates", title: "activates", clauses: ["Opal 5.1.1"], async run(drive) {
    const opal = await drive.opal();
    await opal.activate(drive.password);
    await drive.powerCycle();
    assert.equal((await opal.discover()).locking.active, true);
  } },
  { id: "acme/fresh", title: "starts inactive", async run({ opal }) {
    assert.equal((await (await opal()).discover()).locking.active, false);
  } },
  { id: "acme/wrong", title: "is wrong", async run({ nvme, namespace }) {
    assert.equal((await nvme.read(namespace, 0, 1)).length, 3, "a block's length");
  } },
  { id: "acme/skips", title: "skips", run: (drive) => drive.skip("no relay") },
];`;

test("others' cases run among ours, and a baseline lets their failure pass until something new fails", async () => {
  const { dir, drive } = await servedFolder();
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "own.mjs"), OWN_CASES);
  const picked = ["--cases", "own.mjs", "--only", "acme", "--only", "cnl/deassign/part-locked"];
  const run = (...flags) => runCli(["conformance", dir, "--destroy-data", ...picked, ...flags], { cwd });

  const first = await run("--json", "--html", "report.html");
  expect(first.status).toBe(1);
  expect(JSON.parse(first.stdout).cases).toMatchObject([
    { outcome: "passed" },
    { outcome: "passed" },
    { outcome: "failed", failure: { step: expect.stringContaining("a block's length"), expected: "3", actual: "512" } },
    { outcome: "skipped", reason: "no relay" },
    { id: "cnl/deassign/part-locked", outcome: "passed" },
  ]);
  expect(readFileSync(join(cwd, "report.html"), "utf8")).toMatch(/acme\/wrong.*expected: 3\n.*&#62; Read\(/s);

  writeFileSync(join(cwd, "earlier.json"), first.stdout);
  const again = await run("--baseline", "earlier.json", "--junit", "report.xml");
  expect(again).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("Failing as in the baseline: acme/wrong\n"),
  });
  expect(readFileSync(join(cwd, "report.xml"), "utf8")).toContain('tests="5" failures="0" errors="0" skipped="2"');

  await runCli(["fault", dir, "add", "--method", "Deassign", "--tcg-status", "INVALID_PARAMETER"]);
  const worse = await run("--baseline", "earlier.json");
  expect(worse.status).toBe(1);
  expect(worse.stdout.match(/^FAILED \S+/gm)).toEqual(["FAILED cnl/deassign/part-locked"]);
  expect(drive.status().locking.active).toBe(false);
});

test.each([
  ["export default [{ id: 'a' }];", "must export, as its default, a list"],
  ["export default [{ id: 'psid/exact', title: '', run() {} }];", 'two cases have the id "psid/exact"'],
  ["import 'no-such-package';", "cannot load own.mjs: Cannot find package 'no-such-package'"],
])("the module %j is refused in one line", async (source, message) => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "own.mjs"), source);
  const { status, stderr } = await runCli(["conformance", "--list", "--cases", "own.mjs"], { cwd });
  expect([status, stderr.trimEnd().split("\n")]).toEqual([1, [expect.stringContaining(message)]]);
});
