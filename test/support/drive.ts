import { onTestFinished } from "vitest";
import { Drive } from "../../src/drive/drive.js";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { resolveProfile } from "../../src/profile/resolve.js";

/** Resolves a profile with PINs that cost next to nothing to check. */
export function testProfile(input = {}) {
  return resolveProfile({ ...input, opal: { pinCost: 1, ...input.opal } });
}

/** A powered-on drive that the caller closes. `options` are a `Drive`'s, and `folder` (in memory by default). */
export function createTestDrive(input = {}, { folder = new MemoryFolder(), ...options } = {}) {
  return Drive.create(folder, testProfile(input), options);
}

/** The same, closed when the test ends. */
export async function testDrive(input, options) {
  const drive = await createTestDrive(input, options);
  onTestFinished(() => drive.close());
  return drive;
}
