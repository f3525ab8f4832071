// released-answers.json holds what release 0.1.0 answered. It must not change.
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { createDrive, NvmeClient, openDrive } from "../../src/index.js";
import { scratchFolder } from "../support/scratch.js";
import { answersOf } from "./released-answers.js";

const released = JSON.parse(readFileSync(new URL("released-answers.json", import.meta.url), "utf8"));

function ask(drive) {
  onTestFinished(() => drive.close());
  return answersOf(drive, new NvmeClient(drive.connect()));
}

test.each(["default", "client", "datacenter", "minimal-cnl"])(
  "profile %s answers Identify, Level 0 and Properties as it was released",
  async (profile) => {
    expect(await ask(await createDrive({ profile }))).toEqual(released[profile]);
  },
);

test("so does the folder of format 1", async () => {
  const folder = join(scratchFolder(), "drive");
  cpSync(new URL("../fixtures/format-1", import.meta.url), folder, { recursive: true });
  expect(await ask(await openDrive(folder))).toEqual(released["format-1"]);
});
