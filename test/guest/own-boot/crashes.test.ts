// What `vm` says, and its status, when the guest's kernel fails or its command never ends.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { findModules } from "../../../src/vm/modules.js";
import { buildParts } from "../../../src/vm/parts.js";
import { runCli, spawnCli } from "../../support/cli.js";
import { expectNothingLeft, PATIENCE, workplace } from "./workplace.js";

const parts = await buildParts("qemu", "kernel", "root");

/** One of Debian's modules, unsigned, whose init function now begins by calling address zero. */
function brokenModule() {
  const elf = readFileSync(join(findModules(parts.kernel), "kernel/fs/nls/nls_ascii.ko"));
  const [table, count, names] = [elf.readUInt32LE(0x28), elf.readUInt16LE(0x3c), elf.readUInt16LE(0x3e)];
  const sections = Array.from({ length: count }, (_, index) => ({
    name: elf.readUInt32LE(table + index * 64),
    offset: elf.readUInt32LE(table + index * 64 + 0x18),
  }));
  const init = sections.find(({ name }) =>
    elf.toString("latin1", sections[names].offset + name).startsWith(".init.text"),
  );
  const [ENDBR64, CALL_ZERO] = ["f30f1efa", "31c0ffd0"];
  elf.write(CALL_ZERO, elf.indexOf(ENDBR64, init.offset, "hex"), "hex");
  return elf.subarray(0, table + count * 64);
}

test("an oops is shown, and a panic fails the run even after its command has succeeded", async () => {
  const { folder, dir, env } = workplace();
  writeFileSync(join(folder, "broken.ko"), brokenModule());
  // The guest powers off by way of busybox.
  const script = `{ insmod broken.ko; } 2>/dev/null; echo survived
    printf '#!/bin/sh\\necho c >/proc/sysrq-trigger' >/usr/local/bin/busybox; chmod +x /usr/local/bin/busybox`;
  const { status, stdout, stderr } = await runCli(["vm", dir, "--share", folder, "--", script], { env });
  expect({ status, stdout }, stderr).toEqual({ status: 1, stdout: "survived\n" });
  expect(stderr).toMatch(
    /^console: .*BUG: kernel NULL pointer dereference.*do_one_initcall.*Kernel panic - not syncing/ms,
  );
  expect(stderr.split("\n").slice(-3)).toEqual([
    "opaldrive: the guest's kernel had an oops, which is shown above",
    "opaldrive: the guest's kernel panicked: sysrq triggered crash",
    "",
  ]);
  expectNothingLeft(folder);
});

test("--timeout ends a guest that hangs, with status 124 and the last that its kernel said", async () => {
  const { folder, dir, env } = workplace();
  // No number of seconds is both short and sure to outlast a boot. So a signal makes the time pass.
  const clock = join(folder, "clock.mjs");
  writeFileSync(
    clock,
    `const real = setTimeout;
     globalThis.setTimeout = (ring, ms, ...more) => {
       if (ms === 3600_000) process.once("SIGUSR2", ring);
       return real(ring, ms, ...more);
     };`,
  );
  const script = 'for line in {1..40}; do echo "<4>warning $line" >/dev/kmsg; done; echo hanging; sleep infinity';
  const vm = spawnCli(["vm", dir, "--timeout", "3600", "--append", "printk.devkmsg=on", "--", script], {
    env: { ...env, NODE_OPTIONS: `--import=${pathToFileURL(clock)}` },
  });
  onTestFinished(() => vm.stop());
  await expect.poll(() => vm.stdout, PATIENCE).toBe("hanging\n");

  const { status, stderr } = await vm.stop("SIGUSR2");
  expect(status, stderr).toBe(124);
  const lines = stderr.trimEnd().split("\n");
  expect(lines.pop()).toBe("opaldrive: the guest was still running after 3600 s, and was stopped");
  expect(lines).toHaveLength(30);
  expect(lines).toContainEqual(expect.stringMatching(/^console: \[.*\] warning 40$/));
  expectNothingLeft(folder);
});
