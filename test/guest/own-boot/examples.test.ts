import { test } from "vitest";
import { blocksOf, expectTranscript, runShell } from "../../support/examples.js";

test.each(["README.md", "docs/guest.md", "docs/testing-in-ci.md"])(
  "the commands of %s print what it shows",
  async (page) => {
    // The npm lines are what CI itself runs: the tests, the tour among them, and scripts/check-install.sh.
    const blocks = blocksOf(page, "sh").filter((block) => !block.startsWith("npm "));
    expectTranscript(page, await runShell(blocks));
  },
);
