// What someone who holds the folder can see.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createDrive } from "../../src/index.js";
import { LOCKS_ENABLED, ownedHostsOn, PASSWORD } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";

const PLAINTEXT = "the quick brown fox ";
const USER_PIN = "battery staple";

/** A secret as it is, in hex, and in base 64 at each of its three alignments. */
function spellings(secret) {
  const bytes = Buffer.from(secret);
  const base64 = [0, 1, 2].map((skip) => bytes.subarray(skip).toString("base64").slice(0, -4));
  return [bytes, bytes.toString("hex"), ...base64];
}

function filesHolding(folder, secret) {
  return readdirSync(folder).filter((name) => {
    const content = readFileSync(join(folder, name));
    return spellings(secret).some((spelling) => content.includes(spelling));
  });
}

test.each([512, 4096])("with %i-byte blocks, no file holds written data or a PIN", async (blockSize) => {
  const folder = join(scratchFolder(), "drive");
  const profile = { namespaces: [{ size: "1M", blockSize }], opal: { pinCost: 1 } };
  const drive = await createDrive({ folder, profile });
  const { nvme, admin } = await ownedHostsOn(drive.connect());
  const namespace = await nvme.namespace(1);
  const data = Buffer.alloc(64 * blockSize, PLAINTEXT);
  await admin(async (session) => {
    await session.setRange(1, { start: 16, length: 16, ...LOCKS_ENABLED });
    await session.setPassword("User1", USER_PIN);
    await session.setEnabled("User1", true);
    await session.grant(1, "User1");
    await session.writeBytes("DataStore", 0, Buffer.from("kept as it is written"));
  });
  await nvme.write(namespace, 0, data);
  await nvme.flush(1);

  expect(statSync(folder).mode & 0o777).toBe(0o700);
  // The search can find what is there.
  expect(filesHolding(folder, "kept as it is written")).not.toEqual([]);
  for (const secret of [PLAINTEXT, PASSWORD, USER_PIN]) expect(filesHolding(folder, secret), secret).toEqual([]);

  await admin((session) => session.genKey(1));
  const after = await nvme.read(namespace, 0, 64);
  const blocksOf = (bytes, from, to) => bytes.subarray(from * blockSize, to * blockSize);
  expect(blocksOf(after, 16, 32).includes(PLAINTEXT)).toBe(false);
  expect([blocksOf(after, 0, 16), blocksOf(after, 32, 64)]).toEqual([blocksOf(data, 0, 16), blocksOf(data, 32, 64)]);
  await drive.close();
});
