import fc from "fast-check";
import { expect, test } from "vitest";
import { Drive } from "../../src/drive/drive.js";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { IoOpcode } from "../../src/nvme/spec/opcodes.js";
import { Status } from "../../src/nvme/spec/status.js";
import { readState, replaceState } from "../../src/store/state-file.js";
import { UserError } from "../../src/support/errors.js";
import { ManualClock } from "../support/clock.js";
import { testDrive } from "../support/drive.js";
import { fuzzRuns } from "../support/fuzz.js";
import { hostsOn } from "../support/hosts.js";
import { spoilt } from "../support/spoil.js";
import { fill, PROFILE, STATE_CHANGES } from "./state-changes.js";

const SECRET = "data of 1";

/** A drive in the middle of its life, with namespace 1 locked but for one range, and that range never written. */
async function richFolder() {
  const folder = new MemoryFolder();
  const hosts = await hostsOn((await testDrive(PROFILE, { folder })).connect());
  await fill(hosts);
  for (const [name, change] of Object.entries(STATE_CHANGES)) {
    if (name === "lift the protection") break;
    await change(hosts);
  }
  return folder;
}

test("a state with a right checksum and wrong content is refused, or makes a working drive that gives no locked byte", async () => {
  const original = await richFolder();
  const files = await Promise.all(
    (await original.list()).map(async (name) => [name, await original.readWhole(name, Infinity)]),
  );
  const property = fc.asyncProperty(spoilt(await readState(original)), async (state) => {
    const folder = new MemoryFolder();
    for (const [name, bytes] of files) await folder.open(name).write(bytes, 0);
    await replaceState(folder, state);
    const written = await folder.readWhole("state.json", Infinity);
    const errors = [];
    const log = { debug() {}, info() {}, warn() {}, error: (message) => errors.push(message) };
    const drive = await Drive.open(folder, { clock: new ManualClock(), log }).catch((error) => error);
    if (drive instanceof Error) {
      if (!(drive instanceof UserError)) throw drive;
      expect((await folder.readWhole("state.json", Infinity)).equals(written)).toBe(true);
      return;
    }
    const initiator = drive.connect();
    for (const { nsid, blockSize } of drive.status().namespaces) {
      const { status, data } = await initiator.io({ opcode: IoOpcode.Read, nsid, receive: blockSize });
      expect(status).not.toBe(Status.InternalError);
      expect(data.includes(SECRET)).toBe(false);
    }
    await drive.powerCycle();
    await drive.close();
    expect(errors).toEqual([]);
  });
  await fc.assert(property, { numRuns: fuzzRuns(500) });
});
