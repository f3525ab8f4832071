// Metadata is encrypted, locked, protected and erased with its block (CNL 2.5).
import { createCipheriv } from "node:crypto";
import { describe, expect, test } from "vitest";
import { MemoryFolder } from "../../../src/files/memory-folder.js";
import { ManualClock } from "../../support/clock.js";
import { LOCKS_ENABLED, ownedHostsOn, PASSWORD } from "../../support/hosts.js";
import { ACCESS_DENIED, admin as adminCommand, io, OK, WRITE_PROTECTED } from "../host.js";
import { inHex, metadataDrive, PRACT } from "./rig.js";

const FORMAT = { metadataSize: 16 };
const RANGE = { start: 16, length: 16 };

async function ownedDrive(namespace = FORMAT, options = {}) {
  const { drive, host } = await metadataDrive(namespace, {}, options);
  const hosts = await ownedHostsOn(drive.connect());
  await hosts.admin((session) => session.setRange(1, { ...RANGE, ...LOCKS_ENABLED }));
  return { drive, host, ...hosts };
}

test.each([
  [{ metadataSize: 8 }, 16, 64],
  [{ metadataSize: 16 }, 32, 128],
  [{ blockSize: 4096, metadataSize: 64 }, 80, 256],
])(
  "the metadata of %o lies in the folder as docs/format.md says, and nowhere in the clear",
  async (format, sealed, entry) => {
    const folder = new MemoryFolder();
    const { host } = await metadataDrive(format, {}, { folder });
    const [older, newer] = [(await host.fill(3, 1))[0], (await host.fill(3, 1))[0]];
    const { state } = JSON.parse(await folder.readWhole("state.json", Infinity));
    const tweak = Buffer.alloc(16);
    tweak.writeBigUInt64LE(2n ** 52n + 3n);
    const key = Buffer.from(state.tcg.namespaceKeys[1].plain, "base64");
    const encrypted = ({ metadata }) =>
      createCipheriv("aes-256-xts", key, tweak).update(
        Buffer.concat([metadata, Buffer.alloc(sealed - metadata.length, 0xff)]),
      );
    const stored = (await folder.readWhole("media-1-metadata-0.bin", Infinity)).subarray(3 * entry);
    expect(stored.length).toBe(entry);
    expect([stored.subarray(0, sealed), stored.subarray(sealed + 4, 2 * sealed + 4)]).toEqual([
      encrypted(newer),
      encrypted(older),
    ]);
    for (const name of await folder.list()) {
      const content = await folder.readWhole(name, Infinity);
      expect([older, newer].some(({ metadata }) => content.includes(metadata.subarray(0, 8)))).toBe(false);
    }
  },
);

test.each([false, true])("a locked range neither gives up nor takes metadata (inline: %s)", async (inlineMetadata) => {
  const { drive, host, admin } = await ownedDrive({ ...FORMAT, inlineMetadata });
  const blocks = await host.fill(14, 4);
  await drive.powerCycle();
  const read = await host.tryRead(14, 4);
  expect(inHex(read.blocks).join("")).toMatch(/^[0 ]+$/);
  const statuses = [
    read.status,
    // A check that could fail would tell what a tag holds.
    await host.verify(16, 1, { application: 0 }),
    await host.compare(16, [blocks[2]]),
    await host.copy(0, [{ lba: 16, count: 1 }], { flags: 0 }),
    await host.copy(16, [{ lba: 14, count: 1 }], { flags: 0 }),
    await host.write(15, host.blocks(2, 15)),
    await host.zeroes(15, 2, { flags: PRACT }),
    await host.status(io.deallocate(1, [15, 2])),
  ];
  expect(statuses).toEqual(statuses.map(() => ACCESS_DENIED));
  await admin((session) => session.unlock(1));
  await host.expectBlocks(14, blocks);
});

test("the shadow MBR hides metadata, and passes every check itself", async () => {
  const { host, admin } = await ownedDrive();
  const blocks = await host.fill(0, 2);
  const image = Buffer.alloc(512, "shadow");
  await admin(async (session) => {
    await session.loadMbr(image);
    await session.setMbr({ enabled: true, done: false });
  });
  await host.expectBlocks(0, [host.blank(image), host.blank()]);
  await admin((session) => session.setMbr({ done: true }));
  await host.expectBlocks(0, blocks);
});

test("a write-protected namespace keeps its metadata", async () => {
  const { host } = await metadataDrive(FORMAT);
  const blocks = await host.fill(0, 1);
  await host.initiator.admin(adminCommand.protect(1, 1));
  expect(await host.write(0, [host.protect(blocks[0], 0, 9)], { flags: 0 })).toBe(WRITE_PROTECTED);
  expect(await host.zeroes(0, 1, { flags: PRACT })).toBe(WRITE_PROTECTED);
  await host.expectBlocks(0, blocks);
});

describe("an erase", () => {
  const expectErased = async (host, lba, old) => {
    const found = await host.read(lba, old.length);
    expect(inHex(found)).toEqual(inHex(found.map(({ data }) => host.blank(data))));
    expect(found.some(({ data }, index) => data.equals(old[index].data))).toBe(false);
  };

  test("by GenKey takes the metadata of its range alone, and leaves no guard to fail", async () => {
    const { host, admin } = await ownedDrive();
    const blocks = await host.fill(14, 4);
    await admin((session) => session.genKey(1));
    await host.expectBlocks(14, blocks.slice(0, 2));
    await expectErased(host, 16, blocks.slice(2));
    await host.expectBlocks(15, await host.fill(15, 2));
  });

  test("by a revert takes all of it, and keeps the format", async () => {
    const { host, opal } = await ownedDrive();
    const blocks = await host.fill(14, 4);
    await opal.revert(PASSWORD);
    await expectErased(host, 14, blocks);
  });

  test.each([
    ["Format", adminCommand.format(1, 3 | (1 << 5))],
    ["Sanitize's block erase", adminCommand.sanitize(2)],
    ["Sanitize's crypto erase", adminCommand.sanitize(4)],
  ])("by %s leaves no file of it", async (_, command) => {
    const [folder, clock] = [new MemoryFolder(), new ManualClock()];
    const { host } = await metadataDrive(FORMAT, {}, { folder, clock });
    const blocks = await host.fill(0, 2);
    expect((await host.initiator.admin(command)).status).toBe(OK);
    await clock.advance(1000);
    await expect.poll(() => host.verify(0, 1)).toBe(OK);
    await expectErased(host, 0, blocks);
    expect((await folder.list()).filter((name) => name.startsWith("media"))).toEqual([]);
  });

  test("by an overwrite puts the pattern in the metadata too, around protection information that passes", async () => {
    const clock = new ManualClock();
    const { host } = await metadataDrive({ ...FORMAT, size: "64K" }, {}, { clock });
    await host.fill(127, 1);
    await host.initiator.admin(adminCommand.sanitize(0x213, 0x04030201));
    await clock.advance(1000);
    await expect.poll(() => host.verify(0, 1)).toBe(OK);
    const metadata = Buffer.from("0102030401020304ffffffffffffffff", "hex");
    await host.expectBlocks(127, [{ data: Buffer.alloc(512, "01020304", "hex"), metadata }]);
  });
});
