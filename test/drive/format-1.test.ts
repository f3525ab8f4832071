// The folder in test/fixtures/format-1 was made by the first release. Neither it nor these expectations may change.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { RpmbClient } from "../../src/host/nvme/rpmb.js";
import { openDrive } from "../../src/index.js";
import { hostsOn } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";

const ADMIN = { authority: "Admin1", password: "owner" };
const TEMPERATURE_THRESHOLD = 0x04;

async function openFixture() {
  const folder = join(scratchFolder(), "drive");
  cpSync(new URL("../fixtures/format-1", import.meta.url), folder, { recursive: true });
  const drive = await openDrive(folder);
  onTestFinished(() => drive.close());
  return { drive, ...(await hostsOn(drive.connect())) };
}

/** A letter for each block: its own data, Access Denied or Unrecovered Read Error. */
async function blockMap(nvme, nsid) {
  const namespace = await nvme.namespace(nsid);
  let map = "";
  for (let lba = 0; lba < namespace.blocks; lba++) {
    map += await nvme.read(namespace, lba, 1).then(
      (block) => (block.equals(Buffer.alloc(namespace.blockSize, `${nsid}:${lba} `)) ? "d" : "?"),
      (error) => error.status[0],
    );
  }
  return map;
}

test("it has its label, namespaces and ranges", async () => {
  const { label, namespaces, locking } = (await openFixture()).drive.status();
  expect(label).toMatchObject({ serial: "FORMAT1", msid: "msid", psid: "psid" });
  expect(namespaces).toMatchObject([
    { nsid: 1, blockSize: 512, blocks: 16, attached: true, writeProtection: "none" },
    { nsid: 2, blockSize: 4096, blocks: 4, attached: true, writeProtection: "none" },
    { nsid: 3, blockSize: 512, blocks: 4, attached: true, writeProtection: "permanent" },
    { nsid: 4, blockSize: 512, blocks: 8, attached: false, writeProtection: "none" },
  ]);
  expect(locking).toMatchObject({ owned: true, active: true, unusedKeys: 43 });
  expect(locking.ranges).toMatchObject([
    { range: 0, namespaces: [3, 4] },
    { range: 1, namespaceId: 1, namespaceGlobal: true, keys: [{ sealed: false }] },
    { range: 2, namespaceId: 1, start: 4, length: 8, lockOnReset: ["power", "hardware"], keys: [{ sealed: true }] },
    { range: 3, namespaceId: 2, namespaceGlobal: true, keys: [{ sealed: true }] },
    { range: 4, singleUser: "User5" },
  ]);
});

test("it powers on locked, and each PIN brings back its own data", async () => {
  const { nvme, opal } = await openFixture();
  const maps = async () => [await blockMap(nvme, 1), await blockMap(nvme, 2), await blockMap(nvme, 3)];
  expect(await maps()).toEqual(["ddddAAAAAAAAdddU", "AAAA", "dddd"]);
  await opal.session({ authority: "User1", password: "alice" }, async (session) => {
    await session.unlock(2);
    await expect(session.unlock(3)).rejects.toThrow("NOT_AUTHORIZED");
  });
  expect(await maps()).toEqual(["dddddddddddddddU", "AAAA", "dddd"]);
  await opal.session(ADMIN, (session) => session.unlock(3));
  expect(await maps()).toEqual(["dddddddddddddddU", "dddd", "dddd"]);
  for (const login of [
    { authority: "SID", password: "owner" },
    { authority: "User5", password: "eve" },
  ]) {
    await expect(opal.session(login, () => "accepted")).resolves.toBe("accepted");
  }
});

test("it has its tables, its RPMB and its saved feature", async () => {
  const { nvme, opal } = await openFixture();
  await opal.session(ADMIN, async (session) => {
    const text = async (...place) => (await session.readBytes(...place)).toString();
    expect(await text("MBR", 0, 7)).toBe("shadow\0");
    expect([await text("DataStore", 3, 11), await text("DataStore", 100, 4)]).toEqual(["first store", "last"]);
    expect(await text("DataStore2", 0, 12)).toBe("second store");
    expect(await session.authorities()).toContainEqual(
      expect.objectContaining({ name: "User1", commonName: "Alice", tries: 1 }),
    );
  });
  const rpmb = new RpmbClient(nvme, Buffer.alloc(32, 1));
  expect(await rpmb.readCounter()).toBe(1);
  expect(await rpmb.read(1, 1)).toEqual(Buffer.alloc(512, "replay protected "));
  expect(await nvme.getFeature(TEMPERATURE_THRESHOLD)).toBe(350);
});
