import { describe, expect, test } from "vitest";
import { builtInProfiles } from "../../src/profile/built-in.js";
import { ALL, admin, INVALID_FIELD, INVALID_NAMESPACE, INVALID_OPCODE, testBench, u64 } from "./host.js";

const ascii = (bytes, start, length) => bytes.toString("latin1", start, start + length);

test("Identify Controller describes the default drive", async () => {
  const { host, drive } = await testBench({ identity: { serial: "S1", nqn: "nqn.test" } });
  const id = await host.data(admin.identify(1));
  expect([ascii(id, 4, 20), ascii(id, 24, 40), ascii(id, 64, 8)]).toEqual([
    "S1".padEnd(20),
    "opaldrive".padEnd(40),
    "1.0".padEnd(8),
  ]);
  expect(ascii(id, 768, 256)).toBe("nqn.test".padEnd(256, "\0"));
  expect({
    vid: id.readUInt16LE(0),
    cmic: id[76],
    mdts: id[77],
    cntlid: id.readUInt16LE(78),
    ver: id.readUInt32LE(80),
    oaes: id.readUInt32LE(92),
    ctratt: id.readUInt32LE(96),
    cntrltype: id[111],
    oacs: id.readUInt16LE(256),
    aerl: id[259],
    frmw: id[260],
    lpa: id[261],
    elpe: id[262],
    tnvmcap: u64(id, 280),
    unvmcap: u64(id, 296),
    rpmbs: id.readUInt32LE(312),
    kas: id.readUInt16LE(320),
    sanicap: id.readUInt32LE(328),
    sqes: id[512],
    cqes: id[513],
    nn: id.readUInt32LE(516),
    oncs: id.readUInt16LE(520),
    fuses: id.readUInt16LE(522),
    fna: id[524],
    vwc: id[525],
    nwpc: id[531],
    ocfs: id.readUInt16LE(534),
    sgls: id.readUInt32LE(536),
  }).toEqual({
    vid: drive.profile.identity.pciVendorId,
    cmic: 0,
    mdts: 8,
    cntlid: 1,
    ver: 0x10400,
    oaes: 0x100,
    ctratt: 0,
    cntrltype: 1,
    oacs: 0x11b,
    aerl: 3,
    frmw: 3,
    lpa: 6,
    elpe: 63,
    tnvmcap: 2 ** 40,
    unvmcap: 2 ** 40 - 2 ** 30,
    rpmbs: 0x06000001,
    kas: 0,
    sanicap: 0x40000007,
    sqes: 0x66,
    cqes: 0x44,
    nn: 16,
    oncs: 0x1df,
    fuses: 0,
    fna: 4,
    vwc: 7,
    nwpc: 7,
    ocfs: 1,
    sgls: 0x40001,
  });
});

test("over a fabric it states keep-alive and capsules, and each association has an ID of its own", async () => {
  const bench = await testBench();
  const [first, second] = [bench.connect("tcp"), bench.connect("tcp")];
  const id = await second.data(admin.identify(1));
  expect([first.controller.id, id.readUInt16LE(78)]).toEqual([1, 2]);
  expect([id.readUInt16LE(256), id.readUInt16LE(320), id.readUInt16LE(514)]).toEqual([0x1b, 1, 1024]);
  expect([id.readUInt32LE(536), id.readUInt32LE(1792), id.readUInt32LE(1796)]).toEqual([0x340001, 516, 1]);
  first.controller.close();
  expect(bench.connect("tcp").controller.id).toBe(1);
});

test("Identify Namespace gives the size, the formats and identifiers that agree with the descriptors", async () => {
  const { host } = await testBench({ namespaces: [{ size: "1M" }, { size: "2M", blockSize: 4096 }] });
  const id = await host.data(admin.identify(0, 2));
  expect([u64(id, 0), u64(id, 8), u64(id, 16), u64(id, 48)]).toEqual([512, 512, 512, 2 ** 21]);
  expect([id[25], id[26], id[33], id[99]]).toEqual([1, 1, 9, 0]);
  expect(id.toString("hex", 128, 140)).toBe("0000090000000c0000000000");
  const nguid = id.toString("hex", 104, 120);
  expect((await host.data(admin.identify(3, 2))).toString("hex", 0, 44)).toBe(
    `02100000${nguid}03100000${nguid}00000000`,
  );
  expect((await host.data(admin.identify(0, 1))).toString("hex", 104, 120)).not.toBe(nguid);
});

test("Identify answers for inactive, invalid and all namespaces as each deserves", async () => {
  const { host } = await testBench();
  expect((await host.data(admin.identify(0, 3))).equals(Buffer.alloc(4096))).toBe(true);
  const common = await host.data(admin.identify(0, ALL));
  expect([u64(common, 0), common[25], common[134]]).toEqual([0, 1, 12]);
  for (const [cns, nsid] of [
    [0, 0],
    [0, 17],
    [2, ALL],
    [2, ALL - 1],
    [3, 17],
    [3, ALL],
    [0x11, 0],
  ]) {
    expect(await host.status(admin.identify(cns, nsid)), `CNS ${cns}, NSID ${nsid}`).toBe(INVALID_NAMESPACE);
  }
  expect(await host.status(admin.identify(3, 3))).toBe(INVALID_FIELD);
  expect(await host.status(admin.identify(0x17))).toBe(INVALID_FIELD);
});

test("the command set structures that Linux asks for state no limits", async () => {
  const { host } = await testBench();
  expect((await host.data(admin.identify(6))).equals(Buffer.alloc(4096))).toBe(true);
  expect(await host.status({ ...admin.identify(6), cdw11: 2 << 24 })).toBe(INVALID_FIELD);
});

describe.each(Object.entries(builtInProfiles))("the %s profile", (_, profile) => {
  test.each(["vfio-user", "tcp", "local"])(
    "on the %s door has exactly the commands that it advertises",
    async (door) => {
      const host = (await testBench(profile)).connect(door);
      const id = await host.data(admin.identify(1));
      const effects = await host.data(admin.log(5, 4096));
      const listed = (index) => (effects[index * 4] & 1) === 1;
      const [oacs, oncs] = [id.readUInt16LE(256), id.readUInt16LE(520)];
      for (const [bit, ...opcodes] of [
        [0, 0x81, 0x82],
        [1, 0x80],
        [2, 0x10, 0x11],
        [3, 0x0d, 0x15],
        [4, 0x14],
        [8, 0x7c],
      ]) {
        for (const opcode of opcodes) expect(listed(opcode), `admin ${opcode}`).toBe(Boolean((oacs >> bit) & 1));
      }
      for (const [bit, opcode] of [
        [0, 0x05],
        [1, 0x04],
        [2, 0x09],
        [3, 0x08],
        [5, 0x0d],
        [7, 0x0c],
        [8, 0x19],
      ]) {
        expect(listed(256 + opcode), `I/O ${opcode}`).toBe(Boolean((oncs >> bit) & 1));
      }
      expect([listed(0x84), listed(0x18), listed(0x0c)]).toEqual([id[328] !== 0, id[320] !== 0, true]);
      for (let index = 0; index < 512; index++) {
        if (index === 0x0c) continue;
        const status = await host.status({ io: index >= 256, opcode: index & 0xff });
        expect(status !== INVALID_OPCODE, `entry ${index}`).toBe(listed(index));
      }
    },
  );
});

describe("a profile's key", () => {
  test("sets the limits that Identify and CAP state", async () => {
    const nvme = {
      capacity: "3G",
      maxNamespaces: 5,
      blockSizes: [4096],
      queueEntries: 64,
      maxTransferSize: "4M",
      rpmbTargets: 7,
      rpmbSize: "32M",
    };
    const { host } = await testBench({ nvme });
    const id = await host.data(admin.identify(1));
    expect([u64(id, 280), id.readUInt32LE(516), id[77], id.readUInt32LE(312)]).toEqual([
      3 * 2 ** 30,
      5,
      10,
      0x06ff0007,
    ]);
    expect((await host.data(admin.identify(0, 1))).toString("hex", 128, 136)).toBe("00000c0000000000");
    expect(host.controller.readRegister(0) & 0xffff).toBe(63);
  });

  test("namespaceManagement takes its lists with it", async () => {
    const { host } = await testBench({ nvme: { namespaceManagement: false } });
    for (const cns of [0x10, 0x11, 0x12, 0x13]) expect(await host.status(admin.identify(cns, 1))).toBe(INVALID_FIELD);
    expect(await host.status(admin.identify(0, ALL))).toBe(INVALID_NAMESPACE);
  });

  test("sanitize takes its log with it", async () => {
    const { host } = await testBench({ nvme: { sanitize: false } });
    expect((await host.data(admin.identify(1))).readUInt32LE(328)).toBe(0);
    expect([await host.status(admin.sanitize(2)), await host.status(admin.log(0x81, 512))]).toEqual([
      INVALID_OPCODE,
      0x109,
    ]);
  });

  test.each([
    ["none", 0, [INVALID_FIELD, INVALID_FIELD]],
    ["basic", 1, [0, INVALID_FIELD]],
  ])("writeProtection %s gives NWPC %i and those states alone", async (writeProtection, nwpc, statuses) => {
    const { host } = await testBench({ nvme: { writeProtection } });
    expect((await host.data(admin.identify(1)))[531]).toBe(nwpc);
    expect([await host.status(admin.protect(1, 1)), await host.status(admin.protect(1, 2))]).toEqual(statuses);
  });
});

test("security protocol 0 lists the protocols, RPMB only where there is one", async () => {
  const protocols = async (host) => (await host.data(admin.securityReceive(0, 16))).toString("hex");
  const { host } = await testBench();
  expect(await protocols(host)).toBe("0000000000000004000102ea00000000");
  expect(await host.data(admin.securityReceive(0x100, 512))).toEqual(Buffer.alloc(512));
  for (const command of [
    admin.securityReceive(0x200, 16),
    admin.securityReceive(0xee000000, 16),
    admin.securitySend(0, Buffer.alloc(4)),
  ]) {
    expect(await host.status(command)).toBe(INVALID_FIELD);
  }
  const plain = (await testBench(builtInProfiles["minimal-cnl"])).host;
  expect(await protocols(plain)).toBe("00000000000000030001020000000000");
  expect(await plain.status(admin.securityReceive(0xea000100, 256))).toBe(INVALID_FIELD);
});
