// The choices about ranges and namespaces that a profile makes.
import { expect, test } from "vitest";
import { LOCKS_ENABLED, NS1 } from "../support/hosts.js";
import { ownedDrive } from "../tcg/saved.js";
import { Wire } from "../tcg/wire.js";
import { outcomeOf } from "./outcome.js";

const statusOf = async (request) => (await outcomeOf(request)).status;
const TWO_NAMESPACES = [{ size: "1MiB" }, { size: "1MiB" }];

test("with Range Crossing, a read or a write stays within one range (Opal 4.3.7)", async () => {
  const { admin, drive, nvme } = await ownedDrive({ opal: { rangeCrossingRefused: true } });
  expect((await new Wire(drive).descriptor(0x203)).slice(12, 14)).toBe("01");
  await admin((session) => session.setRange(1, { start: 8, length: 8 }));
  const both = async (lba, blocks) => [
    await statusOf(nvme.read(NS1, lba, blocks)),
    await statusOf(nvme.write(NS1, lba, Buffer.alloc(512 * blocks))),
  ];
  for (const lba of [0, 8, 16]) expect(await both(lba, 8)).toEqual(["SUCCESS", "SUCCESS"]);
  for (const lba of [7, 15])
    expect(await both(lba, 2)).toEqual(["Invalid Field in Command", "Invalid Field in Command"]);
  await admin((session) => session.setRange(1, { ...LOCKS_ENABLED, readLocked: true, writeLocked: true }));
  expect(await both(7, 2)).toEqual(["Access Denied", "Access Denied"]);
});

test.each([
  [true, [true, true]],
  [false, [false, true]],
])("with resetSetsDisabledLocks %s, a power cycle leaves a write-only lock's columns %j", async (sets, columns) => {
  const { admin, drive } = await ownedDrive({ opal: { resetSetsDisabledLocks: sets } });
  await admin((session) => session.setRange(0, { writeLockEnabled: true }));
  await drive.powerCycle();
  const [global, unused] = await admin((session) => session.ranges());
  expect([global.readLocked, global.writeLocked]).toEqual(columns);
  expect([unused.readLocked, unused.writeLocked]).toEqual([sets, sets]);
});

test.each([
  ["zeros", "SUCCESS"],
  ["refused", "Access Denied"],
])(
  "with lockedBeyondShadow %s, a read of a locked block beyond the shadow is %s",
  async (lockedBeyondShadow, status) => {
    const { admin, drive, nvme } = await ownedDrive({ opal: { lockedBeyondShadow } });
    await admin((session) => session.setRange(0, LOCKS_ENABLED).then(() => session.setMbr({ enabled: true })));
    await drive.powerCycle();
    const firstBeyond = (128 << 20) / 512;
    expect(await statusOf(nvme.read(NS1, firstBeyond - 1, 1))).toBe("SUCCESS");
    expect(await statusOf(nvme.read(NS1, firstBeyond, 1))).toBe(status);
  },
);

/** The objects that Assign gives until there are none, with ranges 1 and 3 in Single User Mode. */
async function assignAll(assignOrder, seed = 0) {
  const { admin } = await ownedDrive({ seed, opal: { assignOrder } });
  await admin((session) => session.reactivate({ singleUser: [1, 3], policy: "admins" }));
  return admin(async (session) => {
    const taken = [];
    while (taken.length < 8) taken.push((await session.assign(1)).range);
    expect(await statusOf(session.assign(1))).toBe("INSUFFICIENT_ROWS");
    return taken.join("");
  });
}

test.each([
  ["lowest", "12345678"],
  ["highest", "87654321"],
  ["outside-single-user", "24567813"],
])("Assign in the order %s takes %s", async (order, taken) => {
  expect(await assignAll(order)).toBe(taken);
});

test("a seeded Assign takes every object once, in an order that follows from the seed", async () => {
  const orders = [await assignAll("seeded", 1), await assignAll("seeded", 1), await assignAll("seeded", 2)];
  expect([...orders[0]].sort().join("")).toBe("12345678");
  expect(orders[1]).toBe(orders[0]);
  expect(orders[2]).not.toBe(orders[0]);
});

const namespaceLevel0 = (nvme, nsid) => nvme.securityReceive({ protocol: 1, comId: 2, nsid }, 512);

test("Namespace Level 0 may hold no descriptor, and still knows its namespaces", async () => {
  const { nvme } = await ownedDrive({ opal: { namespaceLevel0: "empty" } });
  expect((await namespaceLevel0(nvme, 1)).readUInt32BE()).toBe(44);
  expect(await statusOf(namespaceLevel0(nvme, 2))).toBe("Invalid Field in Command");
});

test("without Range_C it may be absent (CNL 4.2.1.4)", async () => {
  const { admin, nvme } = await ownedDrive({ opal: { namespaceLevel0: "absent", rangesPerNamespace: 0 } });
  expect(await statusOf(namespaceLevel0(nvme, 1))).toBe("Invalid Field in Command");
  expect(await statusOf(nvme.securitySend({ protocol: 1, comId: 2 }, Buffer.alloc(512)))).toBe(
    "Invalid Field in Command",
  );
  expect(await statusOf(admin((session) => session.assign(1)))).toBe("SUCCESS");
});

test("a namespace's own grid is reported for it, and binds its ranges alone", async () => {
  const namespaceAlignment = [{ nsid: 2, alignmentRequired: true, alignmentSize: "32KiB", lowestAlignedLba: 3 }];
  const { admin, nvme } = await ownedDrive({ namespaces: TWO_NAMESPACES, opal: { namespaceAlignment } });
  const grid = async (nsid) => {
    const descriptor = (await namespaceLevel0(nvme, nsid)).subarray(48);
    return [descriptor[4], descriptor.readUInt32BE(20), descriptor.readUInt32BE(28)];
  };
  expect([await grid(1), await grid(2)]).toEqual([
    [0, 1, 0],
    [1, 64, 3],
  ]);
  await admin(async (session) => {
    for (const nsid of [1, 2]) await session.assign(nsid);
    expect(await statusOf(session.assign(1, { start: 5, length: 5 }))).toBe("SUCCESS");
    expect(await statusOf(session.assign(2, { start: 64, length: 64 }))).toBe("INVALID_PARAMETER");
    const { range } = await session.assign(2, { start: 67, length: 64 });
    expect(await statusOf(session.setRange(range, { length: 65 }))).toBe("INVALID_PARAMETER");
  });
});
