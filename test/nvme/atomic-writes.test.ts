// The units that Identify states are those that the drive keeps: NAWUPF through a kill, and NAWUN among other commands.
import { setImmediate as nextTurn } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { killedAnywhere } from "../media/killed.js";
import { ownedHostsOn } from "../support/hosts.js";
import { admin, io, openBench, testBench } from "./host.js";

const [NAWUN, NAWUPF] = [34, 36];
const RANGE_START = 8;
/** The media moves a long command in pieces of this size. */
const CHUNK = 128 * 1024;
const INLINE_METADATA = { metadataSize: 8, inlineMetadata: true };

/** A drive whose Range 1, which has a key of its own, begins within the first unit. */
async function withUnit(field, { blockSize = 512, metadataSize = 0, cacheLoss = "none", ...namespace }) {
  const bench = await testBench({
    namespaces: [{ size: "1M", blockSize, metadataSize, ...namespace }],
    nvme: { atomicWriteSize: "16K", cacheLoss, metadataFormats: [{ blockSize: 512, metadataSize: 8 }] },
  });
  const hosts = await ownedHostsOn(bench.drive.connect());
  await hosts.admin((session) => session.setRange(1, { start: RANGE_START, length: 8 }));
  const unit = (await bench.host.data(admin.identify(0, 1))).readUInt16LE(field) + 1;
  expect(unit * blockSize).toBe(16384);
  const size = blockSize + metadataSize;
  // A host that gives no metadata pointer at all gets the blocks alone.
  const withPointer = (command) => ({ ...command, metadata: Buffer.alloc(0) });
  return Object.assign(bench, {
    unit,
    size,
    write: (lba, version, blocks = unit) => withPointer(io.write(1, lba, Buffer.alloc(blocks * size, version), size)),
    read: (lba, blocks = unit) => withPointer(io.read(1, lba, blocks, size)),
  });
}

const versionsIn = (bytes) => [...new Set(bytes)].sort().join("+");

describe.each([{}, { blockSize: 4096 }, { cacheLoss: 0.5 }, INLINE_METADATA])("%o", (format) => {
  const lba = RANGE_START - 1;

  /** What each kill during a command, and the Flush after it, leaves of `blocks` blocks. */
  async function outcomesOf({ host, folder, write, read }, command, blocks) {
    await host.ok(write(lba, 1, blocks), write(100, 2), io.flush(1));
    const from = folder.steps.length;
    await host.ok(command, io.flush(1));
    const outcomes = new Set();
    for await (const left of killedAnywhere(folder, from)) {
      const next = await openBench(left);
      outcomes.add(versionsIn(await next.host.data(read(lba, blocks))));
      await next.close();
    }
    return [...outcomes];
  }

  test("a kill leaves all or none of a Write or a Copy of NAWUPF blocks", async () => {
    const bench = await withUnit(NAWUPF, format);
    expect(await outcomesOf(bench, bench.write(lba, 2), bench.unit)).toEqual(["1", "2"]);
    expect(await outcomesOf(bench, io.copy(1, lba, [100, bench.unit]), bench.unit)).toEqual(["1", "2"]);
  });

  test("it can tear a Write of one block more", async () => {
    const bench = await withUnit(NAWUPF, format);
    expect(await outcomesOf(bench, bench.write(lba, 2, bench.unit + 1), bench.unit + 1)).toContain("1+2");
  });

  test.each([
    ["across two keys", () => ({ start: lba, offset: 0 })],
    ["within a long Read", (blockSize) => ({ start: 16, offset: CHUNK / blockSize - 1 })],
  ])("among others on a slow disk, a Write of NAWUN blocks %s is seen whole or not at all", async (_, place) => {
    const { host, folder, unit, size, write, read } = await withUnit(NAWUN, format);
    const { start, offset } = place(format.blockSize ?? 512);
    await host.ok(write(start + offset, 1));
    folder.inline = false;
    const [reads, writes] = [[], []];
    for (let version = 2; version < 10; version++) {
      reads.push(host.data(read(start, offset + unit)));
      writes.push(host.ok(write(start + offset, version)));
      if (version % 2) await nextTurn();
    }
    await Promise.all(writes);
    reads.push(host.data(read(start, offset + unit)));
    const seen = (await Promise.all(reads)).map((bytes) => versionsIn(bytes.subarray(offset * size)));
    expect(seen.join(" ")).toMatch(/^\d( \d)+$/);
    expect(new Set(seen).size).toBeGreaterThan(1);
  });
});
