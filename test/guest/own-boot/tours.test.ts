// A tour stops, failing, at the first step that does not behave. These also check that it showed the story.
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { beforeAll, expect, test, vi } from "vitest";
import { buildParts, SCRIPTS } from "../../../src/vm/parts.js";

const TOUR_MS = 580_000;
vi.setConfig({ testTimeout: TOUR_MS + 20_000 });

beforeAll(() => buildParts("qemu", "kernel", "root", "boot-disks"));

async function expectTour(name, story) {
  const { code, stdout, stderr } = await promisify(execFile)("bash", [join(SCRIPTS, "tours", name)], {
    timeout: TOUR_MS,
  }).catch((failure) => failure);
  expect(code, stdout + stderr).toBeUndefined();
  let rest = stdout;
  for (const step of story) {
    expect(rest).toContain(step);
    rest = rest.slice(rest.indexOf(step) + step.length);
  }
}

test("the first tour locks a drive with sedutil, then gives two namespaces to two users", () =>
  expectTour("start.sh", [
    "$ sedutil-cli --initialSetup",
    "$ sedutil-cli --enableLockingRange 0",
    "$ power-cycle",
    "Access Denied",
    "NOT_AUTHORIZED",
    "LockingRange0 set to RW",
    "\nmeet at dawn\n",
    "$ nvme create-ns",
    "$ opaldrive tcg /dev/nvme0 assign",
    ...["alice", "bob"].flatMap((user) => ["$ power-cycle", "NOT_AUTHORIZED", `\n${user}'s diary\n`, "Access Denied"]),
  ]));

test("the pre-boot tour boots the shadow MBR, and with the right password the real system", () =>
  expectTour("pre-boot.sh", [
    "--loadPBAimage",
    "pre-boot: this drive is locked",
    "pre-boot: the drive refused that password",
    "pre-boot: unlocked; rebooting",
    "system: boot 1, through BIOS, with the root on /dev/nvme0n1p2",
  ]));
