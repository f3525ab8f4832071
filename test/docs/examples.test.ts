import { test } from "vitest";
import { blocksOf, runModule, runShell } from "../support/examples.js";

// The pages whose examples boot a guest are run by test/guest/examples.test.ts.
test.each([
  "docs/doors.md",
  "docs/faults.md",
  "docs/metadata.md",
  "docs/multipath.md",
  "docs/nvme-cases.md",
  "docs/other-drives.md",
  "docs/profiles.md",
  "docs/reports.md",
  "docs/tcg-command.md",
  "docs/validating-firmware.md",
])("the commands of %s work from top to bottom", (page) => runShell(blocksOf(page, "sh")));

const programs = ["README.md", "docs/library.md"].flatMap((page) =>
  blocksOf(page, "js").map((source, index) => [index + 1, page, source]),
);

test.each(programs)("program %i of %s runs", (_number, _page, source) => runModule(source));
