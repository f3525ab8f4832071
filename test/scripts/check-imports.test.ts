import { spawnSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { scratchFolder } from "../support/scratch.js";

function check(files) {
  const root = scratchFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return spawnSync(process.execPath, ["scripts/check-imports.js", root], { encoding: "utf8" });
}

test("imports that go down are accepted", () => {
  expect(check({ "nvme/a.ts": 'import { b } from "../media/b.js";', "media/b.ts": "" }).status).toBe(0);
});

test.each([
  [
    "one that goes up",
    { "media/b.ts": 'import type { A } from "../nvme/a.js";' },
    "media/b.ts may not import nvme/a.ts",
  ],
  ["a dynamic one", { "tcg/a.ts": 'await import("../nvme/spec/b.js");' }, "tcg/a.ts may not import nvme/spec/b.ts"],
  ["the host's look inside the drive", { "host/a.ts": 'import "../tcg/tper.js";' }, "may not import tcg/tper.ts"],
  ["a cycle", { "tcg/a.ts": 'import "./b.js";', "tcg/b.ts": 'import "./a.js";' }, "tcg/a.ts -> tcg/b.ts -> tcg/a.ts"],
  ["a folder with no rule", { "misc/a.ts": "" }, "misc/a.ts lies in no known folder"],
])("%s is refused", (_, files, message) => {
  expect(check(files)).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
});
