// What someone who holds the folder can see.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createDrive } from "../../src/index.js";
import { encryptedByNode } from "../addon/xts-oracle.js";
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

test.each([512, 4096])(
  "with %i-byte blocks, the folder holds AES-XTS ciphertext, and no plaintext or PIN",
  async (blockSize) => {
    const folder = join(scratchFolder(), "drive");
    const profile = { namespaces: [{ size: "1M", blockSize }], opal: { pinCost: 1 } };
    const drive = await createDrive({ folder, profile });
    const { nvme, admin } = await ownedHostsOn(drive.connect());
    const namespace = await nvme.namespace(1);
    const data = Buffer.alloc(64 * blockSize, PLAINTEXT);
    const insideRange = (bytes) => bytes.subarray(16 * blockSize, 32 * blockSize);
    const outsideRange = (bytes) => Buffer.concat([bytes.subarray(0, 16 * blockSize), bytes.subarray(32 * blockSize)]);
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

    // As docs/format.md has it. Range1's key is sealed, so its blocks are not those of the only plain key.
    const { state } = JSON.parse(readFileSync(join(folder, "state.json"), "utf8"));
    const expected = encryptedByNode(Buffer.from(state.tcg.namespaceKeys[1].plain, "base64"), data, 0, blockSize);
    const stored = readFileSync(join(folder, `media-${state.nvme.namespaces[0].media}-0.bin`));
    expect(outsideRange(stored)).toEqual(outsideRange(expected));
    expect(insideRange(stored)).not.toEqual(insideRange(expected));

    await admin((session) => session.genKey(1));
    const after = await nvme.read(namespace, 0, 64);
    expect(insideRange(after).includes(PLAINTEXT)).toBe(false);
    expect(outsideRange(after)).toEqual(outsideRange(data));
    await drive.close();
  },
);
