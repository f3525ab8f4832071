// What a profile's traits and quirks change in the controller: each bit of Identify, with its behaviour.
import { describe, expect, test } from "vitest";
import {
  ALL,
  admin,
  INVALID_FIELD,
  INVALID_FORMAT,
  INVALID_NAMESPACE,
  INVALID_OPCODE,
  io,
  OK,
  SANITIZING,
  sectors,
  TWO_NAMESPACES,
  testBench,
  UNTOUCHED,
  WRITE_PROTECTED,
} from "./host.js";
import { permit } from "./rpmb-host.js";

const benchWith = (nvme, more) => testBench({ ...TWO_NAMESPACES, nvme, ...more });
const controllerOf = (host) => host.data(admin.identify(1));
const [FNA, NWPC, SANICAP] = [524, 531, 328];

function noticesOf(drive) {
  const notices = [];
  drive.trace.listen(({ kind, text }) => kind === "drive" && notices.push(text));
  return notices;
}

test.each([
  ["until-power-cycle", 0b011, { state: 2, bit: 1 }, { state: 3, bit: 2 }],
  ["permanent", 0b101, { state: 3, bit: 2 }, { state: 2, bit: 1 }],
])("write protection %s has that guarded state alone", async (writeProtection, nwpc, present, absent) => {
  const { host } = await benchWith({ writeProtection });
  expect((await controllerOf(host))[NWPC]).toBe(nwpc);
  expect([(await permit(host, absent.bit)).result, (await permit(host, present.bit)).result]).toEqual([8, 0]);
  expect(await host.status(admin.protect(1, absent.state))).toBe(INVALID_FIELD);
  await host.ok(admin.protect(1, present.state));
  expect(await host.status(io.write(1, 0, sectors(1)))).toBe(WRITE_PROTECTED);
});

describe("Format", () => {
  test.each([
    ["namespace", "namespace", 0b100, 2, { blockSize: 512, kept: true }],
    ["namespace", "all", 0b110, 0, { blockSize: 512, kept: true }],
    ["namespace", "all", 0b110, 1, { blockSize: 512, kept: false }],
    ["all", "namespace", 0b101, 0, { blockSize: 4096, kept: false }],
    ["all", "all", 0b111, 2, { blockSize: 4096, kept: false }],
  ])(
    "scopes %s and %s are FNA %i; erase %i leaves another namespace %j",
    async (formatScope, eraseScope, fna, erase, other) => {
      const { host, drive } = await benchWith({ formatScope, eraseScope });
      expect((await controllerOf(host))[FNA]).toBe(fna);
      await host.ok(io.write(2, 0, sectors(8, 7)), admin.detach(2), admin.format(1, 1, erase), admin.attach(2));
      expect(drive.status().namespaces.map(({ blockSize }) => blockSize)).toEqual([4096, other.blockSize]);
      const read = await host.data(io.read(2, 0, 4096 / other.blockSize, other.blockSize));
      expect(read).toEqual(sectors(8, other.kept ? 7 : 0));
    },
  );

  test("that reaches all is stopped by any protected namespace, and new namespaces share its format", async () => {
    const { host } = await benchWith({ formatScope: "all" });
    await host.ok(admin.protect(2, 1));
    expect(await host.status(admin.format(1))).toBe(WRITE_PROTECTED);
    expect(await host.status(admin.format(3))).toBe(INVALID_FIELD);
    expect(await host.status(admin.create(8, 1))).toBe(INVALID_FORMAT);
    await host.ok(admin.create(8, 0), admin.protect(2, 0), admin.delete(ALL), admin.create(8, 1));
  });

  test.each([
    [{ broadcastFormat: false }, 0b1100, admin.format(ALL)],
    [{ formatCryptoErase: false }, 0b0000, admin.format(1, 0, 2)],
  ])("with %j is FNA %i, and refuses what it lacks", async (nvme, fna, command) => {
    const { host } = await benchWith(nvme);
    expect((await controllerOf(host))[FNA]).toBe(fna);
    expect(await host.status(command)).toBe(INVALID_FIELD);
    await host.ok(admin.format(1, 0, 1));
  });
});

test("MNAN limits the count of namespaces, and NN their NSIDs", async () => {
  const { host } = await benchWith({ maxNamespaces: 3, maxNamespaceId: 64 });
  const id = await controllerOf(host);
  expect([id.readUInt32LE(516), id.readUInt32LE(540)]).toEqual([64, 3]);
  expect([await host.status(admin.create(8)), await host.status(admin.create(8))]).toEqual([OK, 0x116]);
  expect(await host.data(admin.identify(0, 64))).toEqual(Buffer.alloc(4096));
  expect(await host.status(admin.identify(0, 65))).toBe(INVALID_NAMESPACE);
});

test.each([
  ["crypto-erase", 0b001, 4, 16],
  ["block-erase", 0b010, 2, 12],
  ["overwrite", 0b100, 3, 8],
])("a drive whose one sanitize action is %s refuses the others", async (name, sanicap, action, estimateAt) => {
  const { host } = await benchWith({ sanitizeActions: [name] });
  expect((await controllerOf(host))[SANICAP]).toBe(sanicap);
  const log = await host.data(admin.log(0x81, 512));
  expect([8, 12, 16].filter((offset) => log.readUInt32LE(offset) !== 0xffffffff)).toEqual([estimateAt]);
  for (const other of [2, 3, 4].filter((each) => each !== action)) {
    expect(await host.status(admin.sanitize(other))).toBe(INVALID_FIELD);
  }
  await host.ok(admin.sanitize(action));
});

test("the OUI is in Identify Controller, and starts each namespace's EUI-64", async () => {
  const { host } = await benchWith({}, { identity: { oui: 0x002538, eui64: true, pciSubsystemVendorId: 0x144d } });
  const id = await controllerOf(host);
  expect([id.toString("hex", 73, 76), id.readUInt16LE(2)]).toEqual(["382500", 0x144d]);
  const [first, second] = await Promise.all([1, 2].map((nsid) => host.data(admin.identify(0, nsid))));
  const [nguid, eui64] = [first.toString("hex", 104, 120), first.toString("hex", 120, 128)];
  expect(eui64).toMatch(/^002538/);
  expect(second.toString("hex", 120, 128)).not.toBe(eui64);
  const descriptors = await host.data(admin.identify(3, 1));
  expect(descriptors.toString("hex", 0, 56)).toBe(`01080000${eui64}02100000${nguid}03100000${nguid}00000000`);
});

describe("a drive with no TCG", () => {
  const level0 = admin.securityReceive(0x01000100, 512);

  test("and no RPMB has no security commands", async () => {
    const { host } = await benchWith({ rpmbTargets: 0, writeProtection: "basic" }, { opal: { ssc: [] } });
    expect((await controllerOf(host))[256] & 1).toBe(0);
    expect(await host.status(level0)).toBe(INVALID_OPCODE);
    expect(await host.status(admin.securitySend(0x01100000, sectors(1)))).toBe(INVALID_OPCODE);
    await host.ok(io.write(1, 0, sectors(1, 7)), io.compare(1, 0, sectors(1, 7)), admin.format(1, 0, 2));
  });

  test("keeps them for its RPMB", async () => {
    const { host } = await benchWith({}, { opal: { ssc: [] } });
    expect((await host.data(admin.securityReceive(0, 12))).toString("hex", 6)).toBe("000200ea0000");
    expect(await host.status(level0)).toBe(INVALID_FIELD);
  });
});

test("the quirk endless-sanitize stays at 1%, through a power cycle, and the trace says so", async () => {
  const { host, drive, clock } = await benchWith({}, { quirks: ["endless-sanitize"] });
  const notices = noticesOf(drive);
  await host.ok(admin.sanitize(2));
  expect(notices).toEqual(["quirk endless-sanitize: a sanitize never ends"]);
  await drive.powerCycle();
  await clock.advance(50_000);
  expect((await host.data(admin.log(0x81, 512))).toString("hex", 0, 4)).toBe("8f020200");
  for (const command of [io.read(1, 0, 1), admin.sanitize(1)]) expect(await host.status(command)).toBe(SANITIZING);
});

test.each([
  ["to the end of the last page", 0x5000 + 3072, 8192, 1024],
  ["to the end of a buffer that has a length", undefined, 600, 600],
  ["nowhere if the log ends with its page", 0x5000 + 3584, 8192, 512],
])("the quirk sanitize-log-overrun writes %s", async (_, prp1, receive, end) => {
  const { host, drive } = await benchWith({}, { quirks: ["sanitize-log-overrun"] });
  const notices = noticesOf(drive);
  const data = await host.data({ ...admin.log(0x81, 512), prp1, receive });
  expect(data.subarray(512)).toEqual(
    Buffer.concat([Buffer.alloc(end - 512, 0x5a), Buffer.alloc(receive - end, UNTOUCHED)]),
  );
  expect((await host.data({ ...admin.log(0x02, 512), receive: 513 }))[512]).toBe(UNTOUCHED);
  expect(notices).toEqual([expect.stringContaining("quirk sanitize-log-overrun")]);
});
