import { expect, test } from "vitest";
import { KernelConsole } from "../../src/vm/kernel-console.js";

function hear(...lines) {
  const shown = [];
  const kernel = new KernelConsole((line) => shown.push(line.replace("console: ", "")));
  for (const line of lines) kernel.hear(line);
  return { kernel, shown };
}

test.each([
  "[    9.1] BUG: kernel NULL pointer dereference, address: 0000000000000000",
  "[    9.1][  T81] Oops: general protection fault, probably for non-canonical address 0x1: 0000 [#1] SMP",
  "invalid opcode: 0000 [#2] PREEMPT SMP",
  "<2>[    9.1] kernel BUG at block/sed-opal.c:1!",
])("an oops is shown with what led to it, as far as its end: %s", (line) => {
  const report = ["before", line, "Call Trace:", "---[ end trace 0000000000000000 ]---"];
  const { kernel, shown } = hear(...report, "after");
  expect([shown, kernel.oopsed, kernel.panic]).toEqual([report, true, undefined]);
  kernel.showTail();
  expect(shown).toEqual([...report, "after"]);
});

test("the first panic's reason is kept", () => {
  const { kernel } = hear("[    1.0] Kernel panic - not syncing: first", "Kernel panic - not syncing: second");
  expect(kernel.panic).toBe("first");
});

test("a warning, or a line that only speaks of a panic, is not shown", () => {
  const { kernel, shown } = hear(
    "WARNING: CPU: 0 PID: 1 at x.c:1",
    "[    1.0] test: no Kernel panic - not syncing: yet",
  );
  expect([shown, kernel.oopsed, kernel.panic]).toEqual([[], false, undefined]);
});

test("a report that never ends is cut short, and cannot steer the terminal", () => {
  const { shown } = hear("Oops: 0002 [#1]", ...Array(1000).fill("\x1b[2J"));
  expect(shown).toHaveLength(120);
  expect(shown.join("")).not.toContain("\x1b");
});
