// Whatever stops a write, each block is found with the metadata that it was written with.
import { describe, expect, test } from "vitest";
import { Drive } from "../../../src/drive/drive.js";
import { MemoryFolder } from "../../../src/files/memory-folder.js";
import { killedAnywhere } from "../../media/killed.js";
import { fates, SimulatedDisk } from "../../support/simulated-disk.js";
import { admin, CAPACITY_EXCEEDED, io, OK } from "../host.js";
import { GUARD_ERROR, inHex, MetadataHost, metadataDrive } from "./rig.js";

const FUA = 1 << 30;

async function blocksIn(folder, format, lba, count, options) {
  const drive = await Drive.open(folder);
  return new MetadataHost(drive.connect(), format).read(lba, count, options).finally(() => drive.close());
}

/** For each block, which of the versions it is. */
function versionsOf(found, ...versions) {
  const known = versions.map(inHex);
  return inHex(found).map((block, index) => known.findIndex((version) => version[index] === block));
}

describe.each([
  [{ metadataSize: 16 }, 45, 24],
  [{ blockSize: 4096, metadataSize: 64, guardBits: 64 }, 14, 4],
])("%o", (format, lba, count) => {
  test("a kill at any page of a write or a deallocation leaves each block as it was or as it became", async () => {
    const disk = new SimulatedDisk();
    const { host } = await metadataDrive(format, {}, { folder: disk });
    let before = Array(count).fill(host.blank());
    const retagged = () => before.map((block, index) => host.protect(block, lba + index, 0xffff));
    const changes = [
      () => host.blocks(count, lba),
      () => host.blocks(count, lba),
      retagged,
      undefined,
      () => host.blocks(count, lba),
    ];
    for (const change of changes) {
      const [from, after] = [disk.steps.length, change?.() ?? Array(count).fill(host.blank())];
      expect(await (change ? host.write(lba, after) : host.status(io.deallocate(1, [lba, count])))).toBe(OK);
      const outcomes = [];
      for await (const folder of killedAnywhere(disk, from)) {
        outcomes.push(versionsOf(await blocksIn(folder, format, lba, count), before, after).join(""));
      }
      expect(outcomes.join(" ")).toMatch(/^0+( 1*0*)* 1+0+( 1*0*)* 1+$/);
      before = after;
    }
  });

  test("so does a write that fails after another that failed, on a disk that is full", async () => {
    const disk = new SimulatedDisk();
    const { drive, host } = await metadataDrive(format, {}, { folder: disk });
    const kept = await host.fill(lba, count);
    for (const full of ["media-1-0.bin", "media-1-0.bin", "media-1-metadata-0.bin"]) {
      disk.failure = ({ kind, name }) => (kind === "write" && name === full ? "ENOSPC" : undefined);
      expect(await host.write(lba, host.blocks(count, lba))).toBe(CAPACITY_EXCEEDED);
      await drive.powerCycle();
      await host.expectBlocks(lba, kept);
    }
  });

  test.each(["Flush", "FUA"])("after %s, the host machine's power loss takes neither", async (how) => {
    const disk = new SimulatedDisk();
    const { host } = await metadataDrive(format, {}, { folder: disk });
    const blocks = host.blocks(count, lba);
    expect(await host.write(lba, blocks, { flags: how === "FUA" ? FUA : 0 })).toBe(OK);
    if (how === "Flush") await host.status(io.flush(1));
    await host.fill(lba + count, count);
    for (const survives of fates(3)) {
      const found = await blocksIn(await disk.afterCut(Infinity, survives), format, lba, count);
      expect(inHex(found)).toEqual(inHex(blocks));
    }
  });

  test("the volatile cache loses a block's metadata with the block, and only then", async () => {
    const { drive, host } = await metadataDrive(format, { cacheLoss: 0.5 });
    const flushed = await host.fill(0, 32);
    await host.status(io.flush(1));
    const [overwritten, newest] = [await host.fill(0, 32), await host.fill(0, 32)];
    await host.expectBlocks(0, newest);
    await drive.powerCycle();
    expect(new Set(versionsOf(await host.read(0, 32), flushed, overwritten, newest))).toEqual(new Set([0, 2]));
  });
});

test("a cut at any step of a Format leaves the old format with its blocks and metadata, or the new one empty", async () => {
  const disk = new SimulatedDisk();
  const { host } = await metadataDrive({}, { atomicWriteSize: "8K" }, { folder: disk });
  const old = await host.fill(0, 2);
  await host.status(io.flush(1));
  const [first, next] = [disk.steps.length, { metadataSize: 16, protectionType: 2, inlineMetadata: true }];
  expect((await host.initiator.admin(admin.format(1, 3 | (1 << 4) | (2 << 5)))).status).toBe(OK);
  const outcomes = [];
  for (let cut = first; cut <= disk.steps.length; cut++) {
    for (const survives of fates(2, cut)) {
      const drive = await Drive.open(await disk.afterCut(cut, survives));
      const { data } = await drive.connect().admin(admin.identify(0, 1));
      const settings = `${data[26].toString(16)} ${data[29]}`;
      const found = new MetadataHost(drive.connect(), settings === "2 1" ? {} : next);
      await found.expectBlocks(0, settings === "2 1" ? old : [found.blank(), found.blank()]);
      await drive.close();
      outcomes.push(cut < disk.steps.length ? settings : `finally ${settings}`);
    }
  }
  expect(new Set(outcomes).add("13 2")).toEqual(new Set(["2 1", "13 2", "finally 13 2"]));
});

test("a block that is damaged in the folder fails its guard", async () => {
  const folder = new MemoryFolder();
  const { host } = await metadataDrive({}, {}, { folder });
  await host.fill(0, 2);
  await folder.open("media-1-0.bin").write(Buffer.from("damage"), 600);
  expect([await host.verify(0, 1), await host.verify(1, 1)]).toEqual([OK, GUARD_ERROR]);
});
