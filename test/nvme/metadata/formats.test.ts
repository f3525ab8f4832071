import { expect, test } from "vitest";
import { testDrive } from "../../support/drive.js";
import { admin, INVALID_FORMAT, OK, testBench } from "../host.js";
import { MetadataHost, metadataDrive, profileWith } from "./rig.js";

const [INLINE, FIRST] = [0x10, 0x100];
const type = (number) => number << 5;
/** FLBAS, MC, DPC and DPS. */
const settingsIn = (identity) => identity.subarray(26, 30).toString("hex");

test("Identify lists the formats, their guards and the namespace's choice", async () => {
  const { host } = await testBench(profileWith({ metadataSize: 16, protectionType: 2, inlineMetadata: true }));
  const identity = await host.data(admin.identify(0, 1));
  expect([identity[25], settingsIn(identity)]).toEqual([7, "13031f02"]);
  expect(identity.toString("hex", 128, 164).match(/.{8}/g).join(" ")).toBe(
    "00000900 00000c00 08000900 10000900 08000c00 40000c00 10000c00 40000c00 00000000",
  );
  const extended = await host.data(admin.identify(5, 1));
  expect([5, 6, 7, 8].map((index) => extended.readUInt32LE(12 + 4 * index))).toEqual([0, 0x100, 0x100, 0]);
  const controller = await host.data(admin.identify(1));
  expect([controller[97] >> 7, controller.readUInt16LE(534), controller[538] & 0xa]).toEqual([1, 3, 0xa]);
});

test("a drive with 16-bit guards alone claims no extended formats, and one without metadata nothing", async () => {
  const narrow = await testBench(
    profileWith({}, { version: "1.4", metadataFormats: [{ blockSize: 512, metadataSize: 8 }] }),
  );
  const controller = await narrow.host.data(admin.identify(1));
  expect([controller[97] >> 7, controller.readUInt16LE(534)]).toEqual([0, 1]);
  const { host } = await testBench();
  expect(settingsIn(await host.data(admin.identify(0, 1)))).toBe("00000000");
  expect((await host.data(admin.identify(1)))[538] & 0xa).toBe(0);
});

test("Format and creation choose the settings, which outlive the process", async () => {
  const bench = await testBench(profileWith());
  const create = admin.create(16, 7 | INLINE, (data) => data.writeUInt8(0xb, 29));
  await bench.host.ok(admin.format(1, 3 | type(2) | FIRST), create, admin.attach(2));
  const { drive, host } = await bench.crash();
  expect(settingsIn(await host.data(admin.identify(0, 1)))).toBe("03031f0a");
  expect(settingsIn(await host.data(admin.identify(0, 2)))).toBe("17031f0b");
  await host.ok(admin.format(2, 1 | INLINE | FIRST));
  expect(settingsIn(await host.data(admin.identify(0, 2)))).toBe("01031f00");
  expect(drive.status().namespaces.map(({ metadata }) => metadata)).toEqual([
    { size: 16, guardBits: 16, inline: false, protectionType: 2, protectionFirst: true },
    undefined,
  ]);
});

test.each([
  ["no such format", 8, 0, 0],
  ["the upper bits of the index", 2, 0, 1],
  ["protection without metadata", 0, 1, 0],
  ["a reserved type", 2, 4, 0],
])("Format and creation refuse %s, and lose nothing", async (_, index, protectionType, high) => {
  const { host } = await metadataDrive();
  const blocks = await host.fill(0, 1);
  const create = admin.create(16, index | (high << 5), (data) => data.writeUInt8(protectionType, 29));
  for (const command of [admin.format(1, index | type(protectionType) | (high << 12)), create]) {
    expect((await host.initiator.admin(command)).status).toBe(INVALID_FORMAT);
  }
  await host.expectBlocks(0, blocks);
});

test("where all namespaces share a format, its metadata is part of it", async () => {
  const { host } = await testBench(profileWith({}, { formatScope: "all" }));
  expect([await host.status(admin.create(16, 0)), await host.status(admin.create(16, 2))]).toEqual([
    INVALID_FORMAT,
    OK,
  ]);
});

test("over a fabric metadata is inline, and no other kind can be asked for", async () => {
  const host = (await testBench(profileWith())).connect("tcp");
  expect(settingsIn(await host.data(admin.identify(0, 1)))).toBe("12011f01");
  const statuses = [admin.format(1, 2), admin.create(16, 2), admin.format(1, 2 | INLINE), admin.format(1, 0)];
  for (const [index, command] of statuses.entries())
    expect(await host.status(command)).toBe(index < 2 ? INVALID_FORMAT : OK);
});

test("each namespace keeps its own metadata, beside one that has none", async () => {
  const formats = [{ protectionType: 1 }, { metadataSize: 16, protectionType: 0 }];
  const namespaces = [...formats.map((format) => profileWith(format).namespaces[0]), { size: "1M" }];
  const drive = await testDrive({ ...profileWith(), namespaces });
  const hosts = formats.map((format, index) => new MetadataHost(drive.connect(), { ...format, nsid: index + 1 }));
  const written = [await hosts[0].fill(0, 2), await hosts[1].fill(0, 2)];
  const data = Buffer.alloc(1024, "plain");
  expect(await hosts[0].status({ ...hosts[0].command(1, 0, 2), nsid: 3, data })).toBe(OK);
  for (const [index, host] of hosts.entries()) await host.expectBlocks(0, written[index]);
  expect((await hosts[0].initiator.io({ opcode: 2, nsid: 3, cdw12: 1, receive: 1024 })).data).toEqual(data);
});
