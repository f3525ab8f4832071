import { expect, test } from "vitest";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { readState, replaceState } from "../../src/store/state-file.js";
import { testDrive } from "../support/drive.js";
import { NS1, ownedHostsOn } from "../support/hosts.js";

const DATA = Buffer.alloc(512, "saved");

test.each(["just before", "during"])("a guest's reboot %s a restore leaves the restored keys", async (moment) => {
  const folder = new MemoryFolder();
  const drive = await testDrive({}, { folder });
  const { nvme, admin } = await ownedHostsOn(drive.connect());
  await nvme.write(NS1, 0, DATA);
  const snapshot = await readState(folder);
  await admin(async (session) => {
    await session.genKey(0);
    await session.setRange(0, { readLockEnabled: true, lockOnReset: ["hardware"] });
  });

  if (moment === "just before") drive.doorSide.deviceReset();
  await drive.replaceFiles(async () => {
    if (moment === "during") drive.doorSide.deviceReset();
    await replaceState(folder, snapshot);
  });
  expect(await nvme.read(NS1, 0, 1)).toEqual(DATA);
  await drive.powerCycle();
  expect(await nvme.read(NS1, 0, 1)).toEqual(DATA);
});
