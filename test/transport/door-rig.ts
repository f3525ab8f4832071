// What the tests of the two NVMe doors share.
import { expect } from "vitest";
import { holdings } from "../addon/descriptors.js";
import { SlowFolder } from "../media/slow-folder.js";
import { ManualClock } from "../support/clock.js";
import { testDrive } from "../support/drive.js";
import { LOCKS_ENABLED, NS1, ownedHostsOn } from "../support/hosts.js";
import { memoryInUse } from "../support/memory.js";

export const SECRET = "what the lock hides ";
export const LOCKED = { start: 64, length: 64 };

/** A drive of 16 MiB on a disk that can be stalled. `warnings` and `errors` hold what it and its doors have logged. */
export async function loggingDrive(profile = {}, options = {}) {
  const [warnings, errors, folder, clock] = [[], [], new SlowFolder(), new ManualClock()];
  const log = { debug() {}, info() {}, warn: (text) => warnings.push(text), error: (text) => errors.push(text) };
  const drive = await testDrive({ namespaces: [{ size: "16M" }], ...profile }, { folder, log, clock, ...options });
  return { drive, folder, clock, log, warnings, errors };
}

/** Fills the blocks of `LOCKED` with `SECRET` and locks them. `isIntact` unlocks them and looks. */
export async function lockSecret(drive) {
  const { nvme, admin } = await ownedHostsOn(drive.connect());
  const content = Buffer.alloc(LOCKED.length * 512, SECRET);
  await admin((session) => session.setRange(1, { ...LOCKED, ...LOCKS_ENABLED }));
  await nvme.write(NS1, LOCKED.start, content);
  await admin((session) => session.lock(1));
  async function isIntact() {
    await admin((session) => session.unlock(1));
    return content.equals(await nvme.read(NS1, LOCKED.start, LOCKED.length));
  }
  return { isIntact };
}

/** Waits until the process holds no more than it did. It may hold less, as an earlier test's sockets close. */
export async function expectReleased(before) {
  for (const kind of ["descriptors", "mappings"]) {
    await expect.poll(() => holdings()[kind]).toBeLessThanOrEqual(before[kind]);
  }
}

/** Runs `visit` a thousand times, after some to warm up, and expects the process to hold no more than before. */
export async function expectNoLeak(visit) {
  const idle = holdings();
  async function memoryAfter(times) {
    for (let count = 0; count < times; count++) await visit(count);
    await expectReleased(idle);
    return memoryInUse();
  }
  const warm = await memoryAfter(300);
  expect((await memoryAfter(1000)) - warm).toBeLessThan(2 ** 20);
}

/** Bytes written as hexadecimal, with any spacing. */
export function bytesOf(text) {
  return Buffer.from(text.replace(/\s/g, ""), "hex");
}
