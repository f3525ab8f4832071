import { describe, expect, test } from "vitest";
import { admin, INVALID_FIELD, INVALID_FORMAT, io, OK } from "../host.js";
import {
  APP,
  APP_ERROR,
  FORMATS,
  GUARD,
  GUARD_ERROR,
  INVALID_PROTECTION,
  inHex,
  MISCOMPARE,
  metadataDrive,
  PRACT,
  REF,
  REF_ERROR,
  TAG,
} from "./rig.js";

const DEALLOCATE = 1 << 25;
const withBit = (bytes, offset) =>
  Buffer.from(bytes).fill(
    bytes.at(offset) ^ 0x10,
    (bytes.length + offset) % bytes.length,
    ((bytes.length + offset) % bytes.length) + 1,
  );
const withOtherData = (block) => ({ ...block, data: withBit(block.data, -1) });

/** Each format under each type, with the other choices spread over them. */
const SETTINGS = FORMATS.flatMap((format, index) =>
  [1, 2, 3].map((protectionType) => ({
    guardBits: 16,
    ...format,
    protectionType,
    inlineMetadata: (index + protectionType) % 2 === 0,
    first: protectionType === 1 + (index % 3),
    index: index + 2,
  })),
);

async function formatted({ index, first, ...settings }) {
  const { drive, host } = await metadataDrive(settings);
  const cdw10 = index | (settings.inlineMetadata << 4) | (settings.protectionType << 5) | (first << 8);
  expect((await host.initiator.admin({ opcode: 0x80, nsid: 1, cdw10 })).status).toBe(OK);
  return { drive, host: Object.assign(host, { first }) };
}

describe.each(SETTINGS)(
  "$blockSize+$metadataSize, guard of $guardBits, type $protectionType, inline: $inlineMetadata, first: $first",
  (settings) => {
    const step = settings.protectionType === 3 ? 0 : 1;

    test("blocks come back with their metadata, and those never written pass every check", async () => {
      const { drive, host } = await formatted(settings);
      const blocks = await host.fill(5, 3);
      await drive.powerCycle();
      await host.expectBlocks(4, [host.blank(), ...blocks, host.blank()]);
      expect([await host.verify(4, 5), await host.compare(5, blocks)]).toEqual([OK, OK]);
      expect(await host.status(io.deallocate(1, [6, 1]))).toBe(OK);
      await host.expectBlocks(5, [blocks[0], host.blank(), blocks[2]]);
    });

    test("each check refuses a write whole, and finds on every read what an unchecked write left", async () => {
      const { host } = await formatted(settings);
      const [good, last] = host.blocks(2, 8);
      const wrong = [
        [GUARD, GUARD_ERROR, withOtherData(last)],
        [APP, APP_ERROR, host.protect(last, 8 + step, TAG + 1)],
        ...(step ? [[REF, REF_ERROR, host.protect(last, 8)]] : []),
        ...(host.piAt > 0 ? [[GUARD, GUARD_ERROR, { ...last, metadata: withBit(last.metadata, host.piAt - 1) }]] : []),
      ];
      for (const [flag, error, bad] of wrong) {
        const kept = await host.fill(8, 2);
        expect(await host.write(8, [good, bad])).toBe(error);
        expect(await host.compare(8, [kept[0], bad])).toBe(error);
        await host.expectBlocks(8, kept);
        const others = { flags: host.checks & ~flag };
        expect(await host.write(8, [good, bad], others)).toBe(OK);
        await host.expectBlocks(8, [good, bad], others);
        const refused = await host.tryRead(8, 2);
        expect([refused.status, inHex(refused.blocks).join("")]).toEqual([error, expect.stringMatching(/^[0 ]+$/)]);
        expect([await host.verify(8, 2), await host.compare(8, [good, last])]).toEqual([error, error]);
        expect(await host.copy(20, [{ lba: 8, count: 2 }], { flags: 0 })).toBe(error);
        await host.expectBlocks(20, [host.blank(), host.blank()]);
        const log = (await host.initiator.admin(admin.log(1, 64))).data;
        expect(log.readUInt32LE(16)).toBe(9);
      }
    });

    test("PRACT generates protection information, and keeps the rest of the metadata", async () => {
      const { host } = await formatted(settings);
      const blocks = host.blocks(3, 77);
      const action = { flags: PRACT | host.checks, application: 0xbeef };
      expect(await host.write(2, blocks, action)).toBe(OK);
      const generated = blocks.map((block, index) => host.protect(block, 2 + step * index, 0xbeef));
      await host.expectBlocks(2, generated, { application: 0xbeef });
      const stripped = generated.map(({ data }) => ({ data, metadata: Buffer.alloc(0) }));
      await host.expectBlocks(2, host.metadataSize === host.piSize ? stripped : generated, action);
      expect((await host.tryRead(2, 3, { ...action, application: 0 })).status).toBe(APP_ERROR);
    });

    test("Write Zeroes generates it with PRACT, and otherwise deallocates", async () => {
      const { host } = await formatted(settings);
      await host.fill(0, 4);
      expect(await host.zeroes(0, 2, { flags: PRACT })).toBe(OK);
      expect(await host.zeroes(2, 1, { flags: 0 })).toBe(OK);
      expect(await host.zeroes(3, 1, { flags: PRACT | DEALLOCATE })).toBe(OK);
      const generated = [0, step].map((tag) => host.protect(host.blank(), tag));
      await host.expectBlocks(0, [...generated, host.blank(), host.blank()]);
    });

    test("Copy carries it over, or with PRACT makes it anew", async () => {
      const { host } = await formatted(settings);
      const blocks = [...(await host.fill(10, 2)), ...(await host.fill(1, 1))];
      const sources = [
        { lba: 10, count: 2 },
        { lba: 1, count: 1 },
      ];
      expect(await host.copy(30, sources)).toBe(step ? REF_ERROR : OK);
      expect(await host.copy(30, sources, { flags: GUARD | APP })).toBe(OK);
      await host.expectBlocks(30, blocks, { flags: GUARD });
      expect(await host.copy(40, sources, { flags: PRACT, readFlags: PRACT | host.checks, application: 7 })).toBe(OK);
      const renewed = blocks.map((block, index) => host.protect(block, 40 + step * index, 7));
      await host.expectBlocks(40, renewed, { application: 7 });
    });
  },
);

describe.each([false, true])("without protection information (inline: %s)", (inlineMetadata) => {
  test("metadata is only kept, copied and compared, whatever PRINFO says", async () => {
    const { host } = await metadataDrive({ metadataSize: 16, protectionType: 0, inlineMetadata });
    const blocks = host.blocks(300);
    expect(await host.write(1, blocks, { flags: PRACT | GUARD | REF, reference: 9 })).toBe(OK);
    await host.expectBlocks(0, [host.blank(), ...blocks], { flags: 0 });
    expect(await host.copy(400, [{ lba: 2, count: 2 }], { format: 1 })).toBe(OK);
    expect(await host.compare(400, blocks.slice(1, 3))).toBe(OK);
    expect(await host.compare(1, [{ ...blocks[0], metadata: withBit(blocks[0].metadata, -1) }])).toBe(MISCOMPARE);
    expect(await host.zeroes(1, 1, { flags: PRACT })).toBe(OK);
    await host.expectBlocks(1, [host.blank()]);
  });
});

test("Compare looks at the data and the host's own metadata, and not at the protection information", async () => {
  const { host } = await metadataDrive({ metadataSize: 16 });
  const [block] = await host.fill(0, 1);
  const compared = (other) => host.compare(0, [other], { flags: 0 });
  expect(await compared(withOtherData(block))).toBe(MISCOMPARE);
  expect(await compared({ ...block, metadata: withBit(block.metadata, 7) })).toBe(MISCOMPARE);
  expect(await compared({ ...block, metadata: withBit(block.metadata, 8) })).toBe(OK);
});

test("the guard is checked first, then the application tag under its mask, then the reference tag", async () => {
  const { host } = await metadataDrive();
  const block = host.protect(host.blocks(1, 0)[0], 99, 0x12ff);
  expect(await host.write(0, [withOtherData(block)])).toBe(GUARD_ERROR);
  expect(await host.write(0, [block])).toBe(APP_ERROR);
  expect(await host.write(0, [block], { mask: 0xff00 })).toBe(REF_ERROR);
});

test.each([
  [1, 5, OK],
  [2, 5, OK],
  [3, 5, GUARD_ERROR],
  [3, 2 ** 32 - 1, OK],
])(
  "under type %i, an application tag of FFFFh with the reference tag %i gives status %i",
  async (protectionType, tag, status) => {
    const { host } = await metadataDrive({ protectionType });
    expect(await host.write(0, [withOtherData(host.protect(host.blocks(1, 0)[0], tag, 0xffff))])).toBe(status);
  },
);

test.each([
  [{ guardBits: 16 }, 2 ** 32],
  [{ blockSize: 4096, metadataSize: 16, guardBits: 64 }, 2 ** 48],
])("a reference tag of %o wraps at %i", async (format, limit) => {
  const { host } = await metadataDrive({ ...format, protectionType: 2 });
  const blocks = host.blocks(3, limit - 2);
  expect(await host.write(0, blocks, { reference: limit - 2 })).toBe(OK);
  expect(await host.verify(2, 1, { reference: 0 })).toBe(OK);
  expect(await host.copy(9, [{ lba: 0, count: 3, reference: limit - 2 }], { reference: limit - 2 })).toBe(OK);
  expect(await host.verify(9, 1, { reference: limit / 2 - 2 })).toBe(REF_ERROR);
});

test.each([{ blockSize: 512 }, { blockSize: 4096, metadataSize: 16, guardBits: 64 }])(
  "type 1 holds past LBA 2^32, across the files of %o",
  async (format) => {
    const { host } = await metadataDrive({ ...format, size: "100T" });
    for (const lba of [2 ** 32 - 2, 2 ** 34 - 2]) await host.expectBlocks(lba, await host.fill(lba, 4));
  },
);

test("tags run on through a Write Zeroes and a Verify of many chunks", async () => {
  const { host } = await metadataDrive({ size: "4M" });
  expect(await host.zeroes(7, 5000, { flags: PRACT })).toBe(OK);
  expect(await host.verify(0, 6000)).toBe(OK);
  await host.expectBlocks(5006, [host.protect(host.blank(), 5006), host.blank()]);
});

test("PRINFO that the command or the type rules out is refused", async () => {
  const { host } = await metadataDrive({ metadataSize: 16 });
  const blocks = await host.fill(3, 1);
  const astray = { reference: 4 };
  const statuses = [
    await host.write(3, host.blocks(1, 4), astray),
    (await host.tryRead(3, 1, astray)).status,
    await host.verify(3, 1, astray),
    await host.compare(3, blocks, astray),
    await host.copy(9, [{ lba: 3, count: 1, ...astray }], { flags: 0 }),
    await host.copy(9, [{ lba: 3, count: 1 }], { reference: 3 }),
    await host.compare(3, blocks, { flags: PRACT }),
    await host.verify(3, 1, { flags: PRACT }),
    await host.zeroes(3, 1, { flags: PRACT | GUARD }),
    await (await metadataDrive({ protectionType: 3 })).host.verify(0, 1, { flags: REF }),
  ];
  expect(statuses).toEqual(statuses.map(() => INVALID_PROTECTION));
  expect(await host.copy(9, [{ lba: 3, count: 1 }], { flags: PRACT })).toBe(INVALID_FIELD);
  expect(await host.copy(9, [{ lba: 3, count: 1 }], { flags: 0, format: 1 })).toBe(INVALID_FORMAT);
  expect(await host.copy(9, [{ lba: 3, count: 1 }], { flags: 0, format: 2 })).toBe(INVALID_FIELD);
  await host.expectBlocks(3, blocks);
});

test.each([
  [true, 0, INVALID_FIELD],
  [true, PRACT, OK],
  [false, 0, OK],
])("MDTS counts metadata that travels inline (inline: %s, PRINFO %i)", async (inlineMetadata, flags, status) => {
  const { host } = await metadataDrive({ inlineMetadata }, { maxTransferSize: "128K" });
  expect((await host.tryRead(0, 256, { flags })).status).toBe(status);
});

describe("a fault that spoils", () => {
  const spoil = (drive, field, match) => drive.faults.add({ match, action: { kind: "spoil", field } });
  const FIELDS = [
    ["guard", GUARD_ERROR],
    ["application-tag", APP_ERROR],
    ["reference-tag", REF_ERROR],
  ];

  test.each(FIELDS)("the %s of a write leaves it for later reads to find", async (field, error) => {
    const { drive, host } = await metadataDrive({ blockSize: 4096, metadataSize: 64, guardBits: 64 });
    spoil(drive, field, { queue: "io", opcode: 1, range: { lba: 2, blocks: 2 } });
    await host.fill(0, 3);
    drive.faults.clear();
    expect([await host.verify(0, 2), await host.verify(2, 1)]).toEqual([OK, error]);
  });

  test.each(FIELDS)("the %s of a read leaves it for the host to find, and the media alone", async (field, error) => {
    const { drive, host } = await metadataDrive();
    const blocks = await host.fill(0, 2);
    spoil(drive, field);
    const [first, second] = await host.read(0, 2);
    drive.faults.clear();
    expect([await host.write(0, [first]), await host.write(1, [second])]).toEqual([error, OK]);
    await host.expectBlocks(0, blocks);
  });

  test("is refused where it could never strike", async () => {
    const { drive } = await metadataDrive();
    expect(() => spoil(drive, "guard", { queue: "io", opcode: 0x0c })).toThrow("only Read, Write");
    const plain = await metadataDrive({ metadataSize: 0, protectionType: 0 }, { metadataFormats: [] });
    expect(() => spoil(plain.drive, "guard")).toThrow("no protection information");
  });
});
