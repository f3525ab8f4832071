import { join } from "node:path";
import { onTestFinished } from "vitest";
import { ControlClient } from "../../src/drive/control/client.js";
import { createDirectory } from "../../src/drive/directory.js";
import { serveDrive } from "../../src/drive/serve.js";
import { silentLog } from "../../src/support/log.js";
import { testProfile } from "./drive.js";
import { scratchFolder } from "./scratch.js";

/** The path of a new drive folder with cheap PINs, removed when the test ends. */
export async function driveFolder(profile) {
  const dir = join(scratchFolder(), "drive");
  (await createDirectory(dir, testProfile(profile))).release();
  return dir;
}

/** A new folder, served by this process until the test ends: `{ dir, drive, doors }`. */
export async function servedFolder(profile, options) {
  const dir = await driveFolder(profile);
  const served = await serveDrive(dir, { log: silentLog, ...options });
  onTestFinished(() => served.close());
  return { dir, ...served };
}

/** A connection through the control socket, closed when the test ends. */
export async function controlClient(dir) {
  const client = await ControlClient.connect(dir);
  onTestFinished(() => client.close());
  return client;
}
