import { describe, expect, test } from "vitest";
import {
  ALL,
  admin,
  fullDisk,
  healthyDisk,
  INVALID_FIELD,
  io,
  OK,
  SANITIZE_FAILED,
  SANITIZING,
  sectors,
  testBench,
  WRITE_FAULT,
} from "./host.js";

const [EXIT_FAILURE, BLOCK_ERASE, OVERWRITE, CRYPTO_ERASE] = [1, 2, 3, 4];
const UNRESTRICTED = 0x8;
const NO_DEALLOCATE = 0x200;
const [NEVER, COMPLETED, IN_PROGRESS, FAILED] = [0, 1, 2, 3];
const SANITIZE_COMPLETED_EVENT = 0x810106;
const DATA = sectors(4, "data");
const PATTERN = sectors(2048, Buffer.from("efbeadde", "hex"));

const overwrite = (flags = 0) => admin.sanitize(OVERWRITE | NO_DEALLOCATE | flags, 0xdeadbeef);
const mediaIsFull = (step) => (step.name?.startsWith("media-") ? fullDisk(step) : undefined);

async function logOf(host) {
  const log = await host.data(admin.log(0x81 | 0x8000, 512));
  const status = log.readUInt16LE(2);
  return {
    progress: log.readUInt16LE(0),
    status: status & 7,
    passes: (status >> 3) & 0x1f,
    erased: Boolean(status & 0x100),
    cdw10: log.readUInt32LE(4),
  };
}

async function written() {
  const bench = await testBench(undefined, { allowGuestPowerCycle: true });
  await bench.host.ok(io.write(1, 0, DATA), io.write(2, 0, DATA), io.flush(ALL));
  return bench;
}

async function runToEnd({ host, clock }) {
  await expect.poll(() => clock.advance(1000).then(async () => (await logOf(host)).status)).not.toBe(IN_PROGRESS);
  return logOf(host);
}

test("a new drive was never sanitized, and is erased until its first write", async () => {
  const bench = await testBench();
  expect(await logOf(bench.host)).toEqual({ progress: 0xffff, status: NEVER, passes: 0, erased: true, cdw10: 0 });
  await bench.host.ok(io.write(1, 0, DATA));
  expect(await logOf((await bench.crash()).host)).toMatchObject({ erased: false });
});

test.each([
  ["block erase", BLOCK_ERASE, 0],
  ["crypto erase", CRYPTO_ERASE, 0],
  ["overwrite", OVERWRITE | 0x30, 3],
])("%s runs in the background, clears every namespace and tells every controller", async (_, cdw10, passes) => {
  const bench = await written();
  const { host, drive, clock, folder } = bench;
  const keys = () => drive.status().locking.ranges[0].keys.map(({ fingerprint }) => fingerprint);
  const [oldKeys, other] = [keys(), bench.connect("tcp")];
  for (const listener of [host, other]) listener.listen();
  await host.ok(io.uncorrectable(1, 9, 1), admin.detach(2), admin.sanitize(cdw10, 0xdeadbeef));
  await clock.advance(500);
  expect(await logOf(host)).toEqual({ progress: 0x7fff, status: IN_PROGRESS, passes: 0, erased: false, cdw10 });
  expect(host.events).toEqual([]);

  expect(await runToEnd(bench)).toEqual({ progress: 0xffff, status: COMPLETED, passes, erased: true, cdw10 });
  expect([host.events, other.events]).toEqual([[SANITIZE_COMPLETED_EVENT], [SANITIZE_COMPLETED_EVENT]]);
  await host.ok(admin.attach(2), io.compare(1, 0, sectors(2048)), io.compare(2, 0, sectors(2048)));
  expect((await folder.list()).filter((name) => name.startsWith("media-"))).toEqual([]);
  expect(keys().filter((key) => oldKeys.includes(key))).toHaveLength(cdw10 === CRYPTO_ERASE ? 0 : 2);
});

test("an overwrite that may not deallocate leaves its pattern, durably", async () => {
  const bench = await written();
  await bench.host.ok(overwrite(0x100));
  expect(await runToEnd(bench)).toMatchObject({ status: COMPLETED, passes: 16 });
  await (await bench.crash()).host.ok(io.compare(1, 0, PATTERN), io.compare(2, 0, PATTERN));
});

test.each([
  ["a controller reset", ({ host }) => host.reset()],
  ["a power cycle", ({ drive }) => drive.powerCycle()],
  ["the vendor command", ({ host }) => host.ok({ opcode: 0xc0 })],
  ["the death of the process", (bench) => bench.crash()],
  ["a power cycle in the midst of writing", ({ drive, clock }) => clock.advance(1000).then(() => drive.powerCycle())],
])("it goes on after %s", async (_, event) => {
  const bench = await written();
  await bench.host.ok(overwrite());
  await event(bench);
  expect(await bench.host.status(io.read(1, 0, 1))).toBe(SANITIZING);
  expect(await runToEnd(bench)).toMatchObject({ status: COMPLETED });
  await bench.host.ok(io.compare(1, 0, PATTERN), io.compare(2, 0, PATTERN));
});

describe("while it runs", () => {
  const sanitizing = async () => {
    const { host } = await written();
    await host.send(io.read(1, 5000, 1));
    await host.ok(admin.sanitize(BLOCK_ERASE));
    return host;
  };

  test("exactly the listed commands are processed", async () => {
    const host = await sanitizing();
    const processed = [];
    for (let index = 0; index < 512; index++) {
      if (index === 0x0c) continue;
      const { status, retry } = await host.send({
        io: index >= 256,
        opcode: index & 0xff,
        cdw10: 1,
        nsid: index >= 256 ? 1 : 0,
      });
      if (status === SANITIZING) expect(retry).toBe(true);
      else if (status !== 0x001) processed.push(index);
    }
    expect(processed).toEqual([0x00, 0x01, 0x02, 0x04, 0x05, 0x06, 0x08, 0x09, 0x0a, 0xc0]);
    expect(await host.status(io.flush(ALL))).toBe(SANITIZING);
  });

  test("only the listed log pages can be read, and the error log shows no LBA", async () => {
    const host = await sanitizing();
    const errors = await host.data(admin.log(1, 64));
    expect([errors.readUInt16LE(12) >> 1, errors.readUInt32LE(16)]).toEqual([0x4080, 0]);
    const statuses = await Promise.all([2, 3, 4, 5, 6].map((id) => host.status(admin.log(id, 512))));
    expect(statuses).toEqual([OK, SANITIZING, OK, SANITIZING, SANITIZING]);
  });

  test("any feature but write protection can be set", async () => {
    const host = await sanitizing();
    expect([await host.status(admin.set(6, 0)), await host.status(admin.protect(1, 1))]).toEqual([OK, SANITIZING]);
  });
});

test("commands that were queued behind it are refused too", async () => {
  const { host } = await written();
  const commands = [
    admin.sanitize(BLOCK_ERASE),
    admin.sanitize(BLOCK_ERASE),
    admin.format(1),
    admin.create(8),
    admin.delete(1),
    admin.detach(1),
    admin.protect(1, 1),
    io.uncorrectable(1, 0, 1),
  ];
  expect(await Promise.all(commands.map((command) => host.status(command)))).toEqual([
    OK,
    ...Array(7).fill(SANITIZING),
  ]);
});

test("a reserved action, or a full disk, starts nothing", async () => {
  const { host, folder } = await written();
  for (const action of [0, 5, 7]) expect(await host.status(admin.sanitize(action))).toBe(INVALID_FIELD);
  folder.failure = fullDisk;
  expect(await host.status(admin.sanitize(CRYPTO_ERASE))).toBe(WRITE_FAULT);
  expect(await logOf(host)).toMatchObject({ status: NEVER });
  await host.ok(io.compare(1, 0, DATA));
});

test("its end waits for a disk that can record it", async () => {
  const bench = await written();
  await bench.host.ok(admin.sanitize(BLOCK_ERASE));
  bench.folder.failure = fullDisk;
  await bench.clock.advance(5000);
  expect(await logOf(bench.host)).toMatchObject({ status: IN_PROGRESS });
  bench.folder.failure = healthyDisk;
  expect(await runToEnd(bench)).toMatchObject({ status: COMPLETED });
});

describe("after an overwrite has failed", () => {
  const failed = async (flags) => {
    const bench = await written();
    bench.folder.failure = mediaIsFull;
    await bench.host.ok(overwrite(flags));
    expect(await runToEnd(bench)).toMatchObject({ status: FAILED, erased: false });
    expect(bench.errors.splice(0)).toEqual([expect.stringContaining("the sanitize failed")]);
    await bench.crash();
    expect(await bench.host.send(io.read(1, 0, 1))).toMatchObject({ status: SANITIZE_FAILED, retry: false });
    return bench;
  };

  test("in restricted mode, only another restricted sanitize helps", async () => {
    const bench = await failed(0);
    for (const cdw10 of [EXIT_FAILURE, BLOCK_ERASE | UNRESTRICTED])
      expect(await bench.host.status(admin.sanitize(cdw10))).toBe(SANITIZE_FAILED);
    await bench.host.ok(admin.sanitize(BLOCK_ERASE));
    await runToEnd(bench);
    await bench.host.ok(io.compare(1, 0, sectors(4)));
  });

  test("in unrestricted mode, the host may leave failure mode, and finds no old data", async () => {
    const { host } = await failed(UNRESTRICTED);
    await host.ok(admin.sanitize(EXIT_FAILURE), io.compare(1, 0, sectors(4)));
    expect(await logOf(host)).toMatchObject({ status: FAILED });
  });
});
