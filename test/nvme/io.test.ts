import { randomBytes } from "node:crypto";
import { describe, expect, onTestFinished, test } from "vitest";
import { Drive } from "../../src/drive/drive.js";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { nvmeStateSchema } from "../../src/nvme/state.js";
import { FolderStore } from "../../src/store/folder-store.js";
import { testProfile } from "../support/drive.js";
import {
  ALL,
  admin,
  CAPACITY_EXCEEDED,
  fullDisk,
  healthyDisk,
  INVALID_FIELD,
  INVALID_NAMESPACE,
  INVALID_OPCODE,
  io,
  OK,
  OUT_OF_RANGE,
  openBench,
  READ_ERROR,
  sectors,
  testBench,
  UNTOUCHED,
  WRITE_FAULT,
} from "./host.js";

const FUA = 1 << 30;
const withFua = (command) => ({ ...command, cdw12: command.cdw12 | FUA });

/** Each touches `blocks` blocks from `lba` on. */
const TOUCHING = {
  Read: (lba, blocks, nsid = 1) => io.read(nsid, lba, blocks),
  Write: (lba, blocks, nsid = 1) => io.write(nsid, lba, sectors(blocks)),
  Compare: (lba, blocks, nsid = 1) => io.compare(nsid, lba, sectors(blocks)),
  Verify: (lba, blocks, nsid = 1) => io.verify(nsid, lba, blocks),
  "Write Zeroes": (lba, blocks, nsid = 1) => io.zeroes(nsid, lba, blocks),
  "Write Uncorrectable": (lba, blocks, nsid = 1) => io.uncorrectable(nsid, lba, blocks),
  Deallocate: (lba, blocks, nsid = 1) => io.deallocate(nsid, [0, 1], [lba, blocks]),
  "Copy from": (lba, blocks, nsid = 1) => io.copy(nsid, 0, [lba, blocks]),
  "Copy to": (lba, blocks, nsid = 1) => io.copy(nsid, lba, [0, blocks]),
};

describe.each(Object.entries(TOUCHING))("%s", (_, touching) => {
  test("reaches the last block and no further", async () => {
    const { host } = await testBench();
    expect(await host.status(touching(2046, 2))).toBe(OK);
    for (const lba of [2047, 2048, 2 ** 32, 2 ** 53, 2 ** 64 - 2048]) {
      expect(await host.send(touching(lba, 2)), `LBA ${lba}`).toMatchObject({ status: OUT_OF_RANGE, retry: false });
    }
  });

  test("tells an inactive NSID from an invalid one", async () => {
    const { host } = await testBench();
    await host.ok(admin.detach(2));
    const statuses = await Promise.all([2, 3, 16, ALL, 0, 17].map((nsid) => host.status(touching(0, 1, nsid))));
    expect(statuses).toEqual([...Array(4).fill(INVALID_FIELD), INVALID_NAMESPACE, INVALID_NAMESPACE]);
  });
});

test.each([512, 4096])("blocks of %i bytes read back, and unwritten ones read as zeros", async (blockSize) => {
  const { host } = await testBench({ namespaces: [{ size: "4M", blockSize }] });
  const data = randomBytes(2 ** 20);
  await host.ok(io.write(1, 3, data, blockSize));
  expect((await host.data(io.read(1, 3, data.length / blockSize, blockSize))).equals(data)).toBe(true);
  expect(await host.data(io.read(1, 2, 1, blockSize))).toEqual(Buffer.alloc(blockSize));
});

test("namespaces share no blocks", async () => {
  const { host } = await testBench();
  await host.ok(io.write(1, 0, sectors(1, "one")), io.write(2, 0, sectors(1, "two")));
  expect(await host.data(io.read(1, 0, 1))).toEqual(sectors(1, "one"));
});

test("a 16 TiB namespace takes I/O past LBA 2^32, and is deallocated whole and erased at once", async () => {
  const { host } = await testBench({ namespaces: [{ size: "16T" }] }, { folder: new MemoryFolder() });
  const last = 2 ** 35 - 1;
  const everything = Array.from({ length: 16 }, (_, index) => [index * 2 ** 31, 2 ** 31]);
  for (const erase of [io.deallocate(1, ...everything), admin.format(1, 0, 2)]) {
    await host.ok(io.write(1, last, sectors(1, "end")));
    expect(await host.data(io.read(1, last, 1))).toEqual(sectors(1, "end"));
    expect(await host.data(io.read(1, last % 2 ** 32, 1))).toEqual(sectors(1));
    await host.ok(erase);
    expect(await host.data(io.read(1, last, 1))).toEqual(sectors(1));
  }
});

test("MDTS limits the commands that move data, but no others and not those of a virtio host", async () => {
  const { host, connect } = await testBench({ nvme: { maxTransferSize: "128K" } });
  for (const name of ["Read", "Write", "Compare"]) {
    expect([await host.status(TOUCHING[name](0, 256)), await host.status(TOUCHING[name](0, 257))]).toEqual([
      OK,
      INVALID_FIELD,
    ]);
  }
  await host.ok(io.zeroes(1, 0, 65536), io.verify(1, 0, 65536));
  await connect("vhost-user").ok(TOUCHING.Write(0, 257));
});

test("unknown and fused commands are refused", async () => {
  const { host } = await testBench();
  expect(await host.status({ io: true, opcode: 0x0d, nsid: 1 })).toBe(INVALID_OPCODE);
  expect(await host.status({ opcode: 0x10 })).toBe(INVALID_OPCODE);
  expect(await host.status({ ...io.compare(1, 0, sectors(1)), flags: 1 })).toBe(INVALID_FIELD);
});

test("a Read and a Write that need not wait complete before submit returns", async () => {
  const { host } = await testBench();
  await host.ok(io.write(1, 0, sectors(8, "first")));
  const statuses = [];
  for (const command of [io.write(1, 0, sectors(8, "x")), io.read(1, 0, 8)])
    host.submit(command, ({ status }) => statuses.push(status));
  expect(statuses).toEqual([OK, OK]);
});

test("Write Zeroes and Deallocate clear the blocks named and no others; hints clear none", async () => {
  const { host } = await testBench();
  await host.ok(io.write(1, 0, sectors(8, 1)), io.zeroes(1, 1, 2), io.deallocate(1, [4, 1], [5, 0], [6, 1]));
  await host.ok({ ...io.deallocate(1, [0, 8]), cdw11: 3 });
  expect(await host.data(io.read(1, 0, 8))).toEqual(
    Buffer.concat([1, 0, 0, 1, 0, 1, 0, 1].map((fill) => sectors(1, fill))),
  );
});

test("one bad range keeps Deallocate from clearing any", async () => {
  const { host } = await testBench();
  await host.ok(io.write(1, 0, sectors(1, 1)));
  expect(await host.status(io.deallocate(1, [0, 1], [2048, 1]))).toBe(OUT_OF_RANGE);
  await host.ok(io.compare(1, 0, sectors(1, 1)));
});

test("Compare notices one bit", async () => {
  const { host } = await testBench();
  const data = randomBytes(4096);
  await host.ok(io.write(1, 5, data), io.compare(1, 5, data));
  data[4095] ^= 1;
  expect(await host.status(io.compare(1, 5, data))).toBe(0x285);
});

describe("Copy", () => {
  test("joins its ranges in order, even onto themselves", async () => {
    const { host } = await testBench();
    const blocks = (...fills) => Buffer.concat(fills.map((fill) => sectors(1, fill)));
    await host.ok(io.write(1, 0, blocks(1, 2, 3, 4, 5)), io.copy(1, 1, [3, 1], [0, 2]));
    expect(await host.data(io.read(1, 0, 5))).toEqual(blocks(1, 4, 1, 2, 5));
  });

  test("keeps to the limits that Identify states", async () => {
    const { host } = await testBench({});
    const namespace = await host.data(admin.identify(0, 1));
    const [perRange, total, ranges] = [namespace.readUInt16LE(74), namespace.readUInt32LE(76), namespace[80] + 1];
    expect([perRange, total, ranges]).toEqual([2048, 2048, 128]);
    await host.ok(io.copy(1, 0, [0, perRange]), io.copy(1, 0, ...Array(ranges).fill([0, 1])));
    for (const sources of [
      [[0, perRange + 1]],
      [
        [0, total],
        [0, 1],
      ],
      Array(ranges + 1).fill([0, 1]),
    ]) {
      expect(await host.status(io.copy(1, 0, ...sources))).toBe(0x183);
    }
    expect(await host.status({ ...io.copy(1, 0, [0, 1]), cdw12: 0x100 })).toBe(INVALID_FIELD);
  });
});

describe("Write Uncorrectable", () => {
  const unreadable = async (host) => {
    const statuses = await Promise.all(Array.from({ length: 12 }, (_, lba) => host.status(io.read(1, lba, 1))));
    return statuses.flatMap((status, lba) => (status === READ_ERROR ? [lba] : []));
  };

  test("fails every kind of read, moving no data, and outlives the process", async () => {
    const bench = await testBench();
    await bench.host.ok(io.uncorrectable(1, 4, 1));
    const { host } = await bench.crash();
    for (const name of ["Read", "Compare", "Verify", "Copy from"])
      expect(await host.status(TOUCHING[name](3, 2)), name).toBe(READ_ERROR);
    expect((await host.send(io.read(1, 3, 2))).data).toEqual(sectors(2, UNTOUCHED));
    await host.ok(io.read(2, 4, 1));
  });

  test.each(["Write", "Write Zeroes", "Deallocate", "Copy to"])("is undone, block by block, by %s", async (name) => {
    const bench = await testBench();
    await bench.host.ok(
      io.uncorrectable(1, 3, 2),
      io.uncorrectable(1, 7, 2),
      io.uncorrectable(1, 5, 2),
      TOUCHING[name](5, 2),
    );
    expect(await unreadable((await bench.crash()).host)).toEqual([3, 4, 7, 8]);
  });

  test("is undone by Format", async () => {
    const { host } = await testBench();
    await host.ok(io.uncorrectable(1, 3, 2), admin.format(1));
    expect(await unreadable(host)).toEqual([]);
  });

  test("marks any number of blocks", async () => {
    const bench = await testBench({});
    await bench.host.ok(
      io.uncorrectable(1, 0, 65536),
      io.uncorrectable(1, 65536, 1),
      io.uncorrectable(1, 70000, 65536),
    );
    const { host } = await bench.crash();
    const statuses = await Promise.all([65536, 65537, 135535].map((lba) => host.status(io.read(1, lba, 1))));
    expect(statuses).toEqual([READ_ERROR, OK, READ_ERROR]);
  });

  test("marks at most 65,536 separate runs", async () => {
    const folder = new MemoryFolder();
    const profile = testProfile();
    await Drive.manufacture(folder, profile);
    const store = await FolderStore.open(folder);
    const state = store.load("nvme", nvmeStateSchema(profile));
    const uncorrectable = Array.from({ length: 65535 }, (_, run) => [4 * run, 4 * run + 1]);
    await store.update((change) =>
      change.put("nvme", { ...state, namespaces: [{ ...state.namespaces[0], uncorrectable }] }),
    );
    await store.close();
    const { host, close } = await openBench(folder);
    onTestFinished(close);
    await host.ok(io.uncorrectable(1, 2, 1));
    expect(await host.status(io.uncorrectable(1, 6, 1))).toBe(CAPACITY_EXCEEDED);
    await host.ok(io.read(1, 6, 1), io.uncorrectable(1, 1, 1), io.uncorrectable(1, 6, 1));
  });
});

describe("durability", () => {
  const write = io.write(1, 1, sectors(1, "kept"));
  const afterCrash = async (commands) => {
    const bench = await testBench();
    await bench.host.ok(...commands);
    return (await bench.crash()).host.data(io.read(1, 1, 1));
  };

  test.each([
    ["Flush", [write, io.flush(1)]],
    ["Flush of all namespaces", [write, io.flush(ALL)]],
    ["FUA", [withFua(write)]],
    ["a Read with FUA", [write, withFua(io.read(1, 1, 1))]],
    ["a Copy with FUA", [io.write(1, 9, sectors(1, "kept")), withFua(io.copy(1, 1, [9, 1]))]],
    ["a write cache that is off", [admin.set(6, 0), write]],
    ["turning the write cache off", [write, admin.set(6, 0)]],
    ["write protection", [write, admin.protect(1, 1)]],
  ])("%s keeps a write through power loss", async (_, commands) => {
    expect(await afterCrash(commands)).toEqual(sectors(1, "kept"));
  });

  test.each([
    ["after", true, [admin.set(6, 0), write]],
    ["before", false, [io.write(1, 1, sectors(2047, "kept")), admin.set(6, 0)]],
  ])("a write that begins just %s the command that turns the write cache off is kept", async (_, inline, commands) => {
    const bench = await testBench();
    await bench.host.ok(io.write(1, 0, sectors(1, 1)), io.flush(1), io.write(1, 0, sectors(1, 2)));
    bench.folder.inline = inline;
    await Promise.all(commands.map((command) => bench.host.ok(command)));
    const { host } = await bench.crash();
    await host.ok(io.compare(1, 1, sectors(1, "kept")));
  });

  test("a write cache that cannot be flushed stays on", async () => {
    const { host, folder } = await testBench();
    await host.ok(write);
    folder.failure = ({ kind, name }) => (kind === "sync" && name.startsWith("media") ? "EIO" : undefined);
    expect([await host.status(admin.set(6, 0)), await host.result(admin.get(6))]).toEqual([WRITE_FAULT, 1]);
  });

  test.each([
    ["detached", admin.detach(2)],
    ["deleted", admin.delete(2)],
  ])("Flush of all namespaces succeeds while one is being %s", async (_, command) => {
    const { host } = await testBench();
    const removal = host.ok(command);
    await new Promise(setImmediate);
    await host.ok(io.flush(ALL));
    await removal;
  });

  test("a write with none of these may be lost", async () => {
    expect(await afterCrash([write, io.flush(2)])).toEqual(sectors(1));
  });
});

describe("a backing disk in trouble", () => {
  test.each([
    ["full", fullDisk, CAPACITY_EXCEEDED],
    ["failing", ({ kind }) => (kind === "write" ? "EIO" : undefined), WRITE_FAULT],
  ])("%s, fails Write and Copy, and loses nothing", async (_, failure, status) => {
    const { host, folder } = await testBench();
    await host.ok(io.write(1, 0, sectors(2, "old!")));
    folder.failure = failure;
    expect(await host.status(io.write(1, 0, sectors(1, "new")))).toBe(status);
    expect(await host.status(io.copy(1, 0, [9, 1]))).toBe(status);
    await host.ok(io.compare(1, 0, sectors(2, "old!")));
    folder.failure = healthyDisk;
    await host.ok(io.write(1, 0, sectors(1, "new")), io.flush(1));
  });

  test("fails a Flush or a FUA write that cannot sync", async () => {
    const { host, folder } = await testBench();
    await host.ok(io.write(1, 0, sectors(1, 1)));
    folder.failure = ({ kind }) => (kind === "sync" ? "EIO" : undefined);
    for (const command of [io.flush(1), io.flush(ALL), withFua(io.write(1, 0, sectors(1, 2))), admin.set(6, 0)]) {
      expect(await host.status(command)).toBe(WRITE_FAULT);
    }
    expect(await host.result(admin.get(6))).toBe(1);
  });

  test("keeps a block uncorrectable if its mending cannot be saved", async () => {
    const { host, folder } = await testBench();
    await host.ok(io.uncorrectable(1, 0, 1));
    folder.failure = ({ kind }) => (kind === "rename" ? "EIO" : undefined);
    expect(await host.status(io.write(1, 0, sectors(1, 1)))).toBe(WRITE_FAULT);
    expect(await host.status(io.read(1, 0, 1))).toBe(READ_ERROR);
  });
});
