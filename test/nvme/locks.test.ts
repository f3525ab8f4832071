// The controller under a real TPer's locks and keys.
import { createCipheriv } from "node:crypto";
import { describe, expect, test } from "vitest";
import { ADMIN, LOCKS_ENABLED, ownedHostsOn, PASSWORD } from "../support/hosts.js";
import {
  ACCESS_DENIED,
  ALL,
  admin,
  INVALID_FORMAT,
  io,
  OK,
  OPERATION_DENIED,
  sectors,
  TWO_NAMESPACES,
  testBench,
  UNTOUCHED,
} from "./host.js";

const CONTENT = sectors(32, "what the lock hides ");
const ONE_NAMESPACE = { namespaces: [{ size: "1M" }] };

/** Each touches two blocks from `lba` on. Blocks 24 and up are never locked. */
const READS = {
  Read: (lba) => io.read(1, lba, 2),
  Compare: (lba) => io.compare(1, lba, CONTENT.subarray(lba * 512, (lba + 2) * 512)),
  Verify: (lba) => io.verify(1, lba, 2),
  "Copy from": (lba) => io.copy(1, 40, [24, 1], [lba, 2]),
};
const WRITES = {
  Write: (lba) => io.write(1, lba, sectors(2, 1)),
  "Write Zeroes": (lba) => io.zeroes(1, lba, 2),
  "Write Uncorrectable": (lba) => io.uncorrectable(1, lba, 2),
  Deallocate: (lba) => io.deallocate(1, [25, 1], [lba, 2]),
  "Copy to": (lba) => io.copy(1, lba, [24, 2]),
};

async function owned(profile = ONE_NAMESPACE) {
  const bench = await testBench(profile);
  return Object.assign(bench, await ownedHostsOn(bench.drive.connect()));
}

/** Range 1 holds blocks 8 to 15, and is locked as asked once `CONTENT` is written. */
async function withRange(locks) {
  const bench = await owned();
  await bench.admin((session) => session.setRange(1, { start: 8, length: 8, ...LOCKS_ENABLED }));
  await bench.host.ok(io.write(1, 0, CONTENT));
  await bench.admin((session) => session.setRange(1, locks));
  return bench;
}

describe.each(["vfio-user", "vhost-user", "tcp", "local"])("on the %s door", (door) => {
  test("a command that touches a locked block is denied, and moves no data at all", async () => {
    const bench = await withRange({ readLocked: true, writeLocked: true });
    const host = bench.connect(door);
    const steps = bench.folder.steps.length;
    for (const [name, command] of Object.entries({ ...READS, ...WRITES })) {
      for (const lba of [7, 8, 15]) {
        const { status, retry, reason, data } = await host.send(command(lba));
        expect([status, retry], `${name} at ${lba}`).toEqual([ACCESS_DENIED, false]);
        expect(reason).toContain("Range1");
        expect(data.every((byte) => byte === UNTOUCHED)).toBe(true);
      }
    }
    expect(bench.folder.steps).toHaveLength(steps);
    await host.ok(READS.Compare(6), READS.Compare(16), io.flush(1));
    await bench.admin((session) => session.unlock(1));
    await host.ok(io.compare(1, 0, CONTENT));
  });
});

test.each([
  ["read", { readLocked: true }, READS, WRITES],
  ["write", { writeLocked: true }, WRITES, READS],
])("a %s lock alone stops only its own kind", async (_, locks, stopped, allowed) => {
  const { host } = await withRange(locks);
  for (const [name, command] of Object.entries(stopped))
    expect(await host.status(command(8)), name).toBe(ACCESS_DENIED);
  await host.ok(...Object.values(allowed).map((command) => command(8)));
});

test("Copy re-encrypts blocks that cross into another range", async () => {
  const { host } = await withRange({ readLocked: false });
  await host.ok(io.copy(1, 14, [6, 4]), io.compare(1, 14, CONTENT.subarray(6 * 512, 10 * 512)));
});

test("a lock is reported before write protection, and before an uncorrectable block", async () => {
  const bench = await withRange({ readLocked: false });
  await bench.host.ok(io.uncorrectable(1, 8, 1), admin.protect(1, 1));
  await bench.admin((session) => session.lock(1));
  const commands = [WRITES.Write(8), READS.Read(8), admin.format(1)];
  expect(await Promise.all(commands.map((command) => bench.host.status(command)))).toEqual([
    ACCESS_DENIED,
    ACCESS_DENIED,
    INVALID_FORMAT,
  ]);
});

test("the TPer's refusals of admin commands get their NVMe statuses, and change nothing", async () => {
  const bench = await owned(TWO_NAMESPACES);
  await bench.host.ok(io.write(2, 0, CONTENT));
  await bench.admin((session) => session.setRange(0, { ...LOCKS_ENABLED, writeLocked: true }));
  const before = bench.drive.status();
  const commands = [
    admin.format(2),
    admin.format(ALL, 0, 2),
    admin.create(8),
    admin.delete(2),
    admin.delete(ALL),
    admin.sanitize(4),
  ];
  expect(await Promise.all(commands.map((command) => bench.host.status(command)))).toEqual([
    INVALID_FORMAT,
    INVALID_FORMAT,
    ...Array(3).fill(OPERATION_DENIED),
    ACCESS_DENIED,
  ]);
  expect(bench.drive.status()).toEqual(before);
  await bench.host.ok(io.compare(2, 0, CONTENT));
});

test("a locked Global Range denies deleting all namespaces even when there are none (CNL 2.3)", async () => {
  const bench = await owned();
  await bench.host.ok(admin.delete(1));
  await bench.admin((session) => session.setRange(0, { ...LOCKS_ENABLED, writeLocked: true }));
  expect(await bench.host.status(admin.delete(ALL))).toBe(OPERATION_DENIED);
});

test("the shadow MBR is what reads get, even of an uncorrectable block, and cannot be written", async () => {
  const bench = await owned();
  await bench.host.ok(io.write(1, 0, CONTENT), io.uncorrectable(1, 0, 1));
  await bench.admin(async (session) => {
    await session.loadMbr(sectors(1, "shadow"));
    await session.setMbr({ enabled: true, done: false });
  });
  expect(await bench.host.data(io.read(1, 0, 2))).toEqual(Buffer.concat([sectors(1, "shadow"), sectors(1)]));
  await bench.host.ok(io.compare(1, 0, sectors(1, "shadow")));
  for (const command of Object.values(WRITES)) expect(await bench.host.status(command(0))).toBe(ACCESS_DENIED);
});

test("beyond the shadow MBR, only Read gets zeros from a read-locked range", async () => {
  const bench = await owned({ namespaces: [{ size: "129M" }] });
  const [locked, open] = [2 ** 18 + 8, 2 ** 18 + 32];
  await bench.admin((session) => session.setRange(1, { start: locked, length: 8, ...LOCKS_ENABLED }));
  await bench.host.ok(io.write(1, locked, sectors(2, "hidden")), io.write(1, open, sectors(4, "kept")));
  await bench.admin(async (session) => {
    await session.setRange(1, { readLocked: true });
    await session.setMbr({ enabled: true, done: false });
  });
  expect(await bench.host.data(io.read(1, locked, 2))).toEqual(sectors(2));
  for (const command of [
    io.copy(1, open, [locked, 2]),
    io.copy(1, open, [open + 3, 1], [locked, 1]),
    io.verify(1, locked, 2),
    io.verify(1, locked - 1, 2),
    io.compare(1, locked, sectors(2)),
  ]) {
    expect(await bench.host.status(command)).toBe(ACCESS_DENIED);
  }
  await bench.host.ok(io.compare(1, open, sectors(4, "kept")), io.verify(1, open, 4), io.copy(1, open + 8, [open, 4]));
});

test("I/O that began before a lock has ended by the time the method answers", async () => {
  const bench = await withRange({ readLocked: false });
  const statuses = [];
  await bench.admin(async (session) => {
    // Far more turns of the event loop than the commit takes.
    for (let count = 0; count < 100; count++)
      bench.host.submit(io.verify(1, 8, 8), ({ status }) => statuses.push(status));
    bench.folder.inline = false;
    await session.lock(1);
    expect(statuses).toEqual(Array(100).fill(OK));
  });
});

test("I/O goes on while a PIN is checked", async () => {
  const { host, opal } = await owned({ ...ONE_NAMESPACE, opal: { pinCost: 12 } });
  await host.ok(io.write(1, 0, CONTENT));
  const order = [];
  const login = opal.session(ADMIN, async () => order.push("session"));
  await new Promise(setImmediate);
  host.submit(io.read(1, 0, 1), () => order.push("read"));
  await login;
  expect(order).toEqual(["read", "session"]);
});

test("of resets and power cycles, by default only a power cycle locks", async () => {
  const { host, drive } = await withRange({ readLocked: false });
  host.controller.writeRegister(0x20, 0x4e564d65);
  host.reset();
  drive.doorSide.deviceReset();
  await host.ok(READS.Read(8));
  await drive.powerCycle();
  expect(await host.status(READS.Read(8))).toBe(ACCESS_DENIED);
});

test("a subsystem reset is a TCG Hardware reset, and a controller reset is not", async () => {
  const { host } = await withRange({ lockOnReset: ["power", "hardware"] });
  host.reset();
  await host.ok(READS.Read(8));
  host.controller.writeRegister(0x20, 0x4e564d65);
  host.reset();
  expect(await host.status(READS.Read(8))).toBe(ACCESS_DENIED);
});

test.each([512, 4096])(
  "a block of %i bytes is stored as node:crypto encrypts it, and GenKey loses it",
  async (blockSize) => {
    const bench = await owned({ namespaces: [{ size: "1M", blockSize }] });
    const { host, drive, folder } = bench;
    const [lba, plaintext] = [200, CONTENT.subarray(0, blockSize)];
    await host.ok(io.write(1, lba, plaintext, blockSize));
    const tweak = Buffer.concat([Buffer.of(lba)], 16);
    const [{ key }] = drive.doorSide.device.inventory.active(1).view.extents;
    const stored = (await folder.readWhole("media-1-0.bin")).subarray(lba * blockSize);
    expect(stored).toEqual(createCipheriv("aes-256-xts", key.reveal(), tweak).update(plaintext));
    for (const { bytes } of folder.steps.filter(({ kind }) => kind === "write")) {
      expect([bytes.includes("the lock hides"), bytes.includes(PASSWORD)]).toEqual([false, false]);
    }
    await bench.admin((session) => session.genKey(0));
    expect((await host.data(io.read(1, lba, 1, blockSize))).includes("the lock hides")).toBe(false);
  },
);
