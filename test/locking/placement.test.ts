// What placing a range does to data (Core 5.7.3.5) and to the mode (CNL 2.1).
import { expect, test } from "vitest";
import { LOCKS_ENABLED, NS1 } from "../support/hosts.js";
import { ownedDrive } from "../tcg/saved.js";
import { outcomeOf } from "./outcome.js";

const DATA = Buffer.alloc(512, "block 150 ");
const PLACE = { start: 100, length: 100 };

async function driveWithRange2(profile) {
  const hosts = await ownedDrive(profile);
  await hosts.admin((session) => session.setRange(2, PLACE));
  await hosts.nvme.write(NS1, 150, DATA);
  const inTransaction = (work) => hosts.admin((session) => session.transaction(() => work(session)));
  return { ...hosts, inTransaction, isKept: async () => DATA.equals(await hosts.nvme.read(NS1, 150, 1)) };
}

const empty = (session) => session.setRange(2, { start: 0, length: 0 });
const restore = (session) => session.setRange(2, PLACE);

test.each([
  ["emptied and restored", [(session) => session.setRange(2, { length: 0 }), restore]],
  ["emptied twice", [empty, restore, empty, restore]],
  [
    "emptied, then placed over part of its blocks",
    [empty, (session) => session.setRange(2, { start: 140, length: 900 })],
  ],
  ["moved away and back", [(session) => session.setRange(2, { start: 500 }), restore]],
  [
    "emptied while another range has its blocks",
    [empty, (session) => session.setRange(1, PLACE), (session) => session.setRange(1, { length: 0 }), restore],
  ],
  [
    "emptied, then assigned the same blocks",
    [empty, (session) => session.assign(1), (session) => session.assign(1, PLACE)],
  ],
])("a range that is %s in one transaction keeps its data", async (_name, steps) => {
  const { drive, inTransaction, isKept } = await driveWithRange2();
  const { unusedKeys } = drive.status().locking;
  await inTransaction(async (session) => {
    for (const step of steps) await step(session);
  });
  await drive.powerCycle();
  expect([await isKept(), drive.status().locking.unusedKeys]).toEqual([true, unusedKeys]);
});

test("so does one whose key is sealed, and has not been opened since power-on", async () => {
  const { drive, admin, inTransaction, isKept } = await driveWithRange2();
  await admin((session) => session.setRange(2, LOCKS_ENABLED));
  await drive.powerCycle();
  await inTransaction((session) => empty(session).then(() => restore(session)));
  await admin((session) => session.unlock(2));
  expect(await isKept()).toBe(true);
});

test("a GenKey on the emptied range still erases it", async () => {
  const { inTransaction, isKept } = await driveWithRange2();
  await inTransaction(async (session) => {
    await empty(session);
    await session.genKey(2);
    await restore(session);
  });
  expect(await isKept()).toBe(false);
});

test("the key of a range that stays empty goes at the commit, and counts as unused before it", async () => {
  const { inTransaction, saved } = await driveWithRange2({ nvme: { maxNamespaces: 1 }, opal: { keys: 2 } });
  await inTransaction(async (session) => {
    await empty(session);
    await session.setRange(1, PLACE);
    expect(await outcomeOf(session.setRange(2, { start: 500, length: 1 }))).toEqual({ status: "FAIL" });
  });
  expect((await saved()).locking.ranges[2].key).toBeUndefined();
});

test("a start without a length leaves the mode Global LO / Multiple NS, where namespaces come and go", async () => {
  const { admin, drive, nvme } = await ownedDrive();
  await admin((session) => session.setRange(1, { start: 8, length: 0 }));
  expect(drive.status().locking.mode).toBe("Global LO / Multiple NS");
  const nsid = await nvme.createNamespace({ blocks: 8, blockSize: 512 });
  await drive.powerCycle();
  const lengthen = () => outcomeOf(admin((session) => session.setRange(1, { length: 8 })));
  expect((await lengthen()).status).toBe("INVALID_PARAMETER");
  await nvme.deleteNamespace(nsid);
  expect((await lengthen()).status).toBe("SUCCESS");
  expect(drive.status().locking.mode).toBe("Multiple LO / Single NS");
  await expect(nvme.createNamespace({ blocks: 8, blockSize: 512 })).rejects.toThrow("Operation Denied");
});
