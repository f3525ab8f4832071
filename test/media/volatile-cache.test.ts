// nvme.cacheLoss, as a host sees it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { connectTcp } from "../../src/host/nvme/tcp.js";
import { openDrive } from "../../src/library/in-process-drive.js";
import { FeatureId } from "../../src/nvme/spec/features.js";
import { blockDwords, copyRange, datasetRange, FORCE_UNIT_ACCESS } from "../../src/nvme/spec/io.js";
import { AdminOpcode, IoOpcode } from "../../src/nvme/spec/opcodes.js";
import { CC, CSTS, ENABLED, Host } from "../nvme/host.js";
import { cli, startServe, tcpPortOf } from "../support/cli.js";
import { ManualClock } from "../support/clock.js";
import { testDrive } from "../support/drive.js";
import { hostsOn, LOCKS_ENABLED, NS1, ownedHostsOn } from "../support/hosts.js";
import { driveFolder, servedFolder } from "../support/served.js";

const NS2 = { nsid: 2, blockSize: 512 };
const profileOf = (cacheLoss, seed = 0) => ({
  namespaces: [{ size: "1M" }, { size: "1M" }],
  nvme: { cacheLoss },
  seed,
});

/** One block for each letter. A dot is a block of zeros. */
const blocksOf = (letters) => Buffer.concat([...letters].map((one) => Buffer.alloc(512, one === "." ? 0 : one)));

async function lettersOn(nvme, namespace = NS1, count = 4) {
  const bytes = await nvme.read(namespace, 0, count);
  const letterOf = (block) => [".", "o", "n", "x"].find((one) => block.equals(blocksOf(one))) ?? "?";
  return Array.from({ length: count }, (_, lba) => letterOf(bytes.subarray(lba * 512, (lba + 1) * 512))).join("");
}

/** Both namespaces hold "oooo" durably, and "nnnn" in the cache. */
async function dirtyDrive({ connect = hostsOn, cacheLoss = "all", ...options } = {}) {
  const drive = await testDrive(profileOf(cacheLoss), options);
  const hosts = await connect(drive.connect());
  const { nvme } = hosts;
  for (const namespace of [NS1, NS2]) {
    await nvme.write(namespace, 0, blocksOf("oooo"));
    await nvme.flush(namespace.nsid);
    await nvme.write(namespace, 0, blocksOf("nnnn"));
  }
  return { ...hosts, drive, both: async () => `${await lettersOn(nvme, NS1)} ${await lettersOn(nvme, NS2)}` };
}

function onBlock(opcode, { fua = false, ...rest } = {}) {
  const dwords = blockDwords(1, 1);
  return ({ nvme }) => nvme.io({ opcode, nsid: 1, ...dwords, cdw12: fua ? FORCE_UNIT_ACCESS : 0, ...rest });
}

const trim = onBlock(IoOpcode.DatasetManagement, {
  cdw10: 0,
  cdw11: 4,
  data: datasetRange.encode({ lba: 1, blocks: 1 }),
});
const copyOfBlock3 = { data: copyRange.encode({ lba: 3, blocks0Based: 0 }) };
const cacheOff = ({ nvme }) => nvme.setFeature(FeatureId.VolatileWriteCache, 0);
async function shutDown({ drive }) {
  const { controller } = new Host(drive, "vfio-user");
  controller.writeRegister(CC, ENABLED | 0x4000);
  await expect.poll(() => controller.readRegister(CSTS) & 0xc).toBe(0x8);
}

const inOrder =
  (...steps) =>
  async (hosts) => {
    for (const step of steps) await step(hosts);
  };

test.each([
  ["nothing", () => {}, "nnnn nnnn", "oooo oooo"],
  ["a Flush", ({ nvme }) => nvme.flush(1), "nnnn nnnn", "nnnn oooo"],
  ["a Flush of all", ({ nvme }) => nvme.flush(0xffffffff), "nnnn nnnn", "nnnn nnnn"],
  ["a Write with FUA", onBlock(IoOpcode.Write, { fua: true, data: blocksOf("x") }), "nxnn nnnn", "oxoo oooo"],
  ["a Read with FUA", onBlock(IoOpcode.Read, { fua: true, receive: 512 }), "nnnn nnnn", "onoo oooo"],
  ["Write Zeroes", onBlock(IoOpcode.WriteZeroes), "n.nn nnnn", "oooo oooo"],
  ["Write Zeroes with FUA", onBlock(IoOpcode.WriteZeroes, { fua: true }), "n.nn nnnn", "o.oo oooo"],
  ["a deallocation", trim, "n.nn nnnn", "oooo oooo"],
  ["a flushed deallocation", inOrder(trim, ({ nvme }) => nvme.flush(1)), "n.nn nnnn", "n.nn oooo"],
  ["a Copy", onBlock(IoOpcode.Copy, copyOfBlock3), "nnnn nnnn", "oooo oooo"],
  ["a Copy with FUA", onBlock(IoOpcode.Copy, { fua: true, ...copyOfBlock3 }), "nnnn nnnn", "onoo oooo"],
  ["turning the cache off", cacheOff, "nnnn nnnn", "nnnn nnnn"],
  [
    "a Write with the cache off",
    inOrder(cacheOff, onBlock(IoOpcode.Write, { data: blocksOf("x") })),
    "nxnn nnnn",
    "nxnn nnnn",
  ],
  ["a deallocation with the cache off", inOrder(cacheOff, trim), "n.nn nnnn", "n.nn nnnn"],
  [
    "a Write that mends an uncorrectable block",
    inOrder(onBlock(IoOpcode.WriteUncorrectable), onBlock(IoOpcode.Write, { data: blocksOf("x") })),
    "nxnn nnnn",
    "oxoo oooo",
  ],
  ["write protection", ({ nvme }) => nvme.setWriteProtection(1, "protected"), "nnnn nnnn", "nnnn oooo"],
  ["a detach", ({ nvme }) => nvme.detachNamespace(1).then(() => nvme.attachNamespace(1)), "nnnn nnnn", "nnnn oooo"],
  ["a Format", ({ nvme }) => nvme.format(1), ".... nnnn", ".... oooo"],
  ["a shutdown notification", shutDown, "nnnn nnnn", "nnnn nnnn"],
  ["a subsystem reset", ({ drive }) => drive.doorSide.deviceReset(), "nnnn nnnn", "oooo oooo"],
])("after %s, a power cycle leaves just what is durable", async (_name, act, before, after) => {
  const hosts = await dirtyDrive();
  await act(hosts);
  expect(await hosts.both()).toBe(before);
  await hosts.drive.powerCycle();
  expect(await hosts.both()).toBe(after);
});

test("by default a power cycle loses nothing", async () => {
  const { drive, both } = await dirtyDrive({ cacheLoss: "none" });
  await drive.powerCycle();
  expect(await both()).toBe("nnnn nnnn");
});

test("the log says how many blocks a power loss took", async () => {
  const warnings = [];
  const { drive } = await dirtyDrive({
    log: { debug() {}, info() {}, error() {}, warn: (text) => warnings.push(text) },
  });
  await drive.powerCycle();
  await drive.powerCycle();
  expect(warnings).toEqual([expect.stringMatching(/never flushed: 8$/)]);
});

test("what an overwriting sanitize wrote outlives a power cycle, and no cached block does", async () => {
  const clock = new ManualClock();
  const { drive, nvme, both } = await dirtyDrive({ clock });
  const [overwrite, onePass, noDeallocate] = [3, 1 << 4, 1 << 9];
  await nvme.admin({ opcode: AdminOpcode.Sanitize, cdw10: overwrite | onePass | noDeallocate, cdw11: 0x78787878 });
  while (((await nvme.getLog(0x81, 512)).readUInt16LE(2) & 7) === 2) await clock.advance(1000);
  await drive.powerCycle();
  expect(await both()).toBe("xxxx xxxx");
});

describe("beside locking", () => {
  test("a lock saves nothing, and a Flush under the lock does", async () => {
    const { drive, nvme, admin, both } = await dirtyDrive({ connect: ownedHostsOn });
    await admin((session) => session.setRange(0, { ...LOCKS_ENABLED, readLocked: true, writeLocked: true }));
    await nvme.flush(2);
    await drive.powerCycle();
    await admin((session) => session.unlock(0));
    expect(await both()).toBe("oooo nnnn");
  });

  test("a new key erases cached blocks too, and a power cycle brings no old data back", async () => {
    const { drive, nvme, admin, both } = await dirtyDrive({ connect: ownedHostsOn });
    await admin((session) => session.genKey(0));
    await nvme.flush(2);
    await nvme.write(NS1, 0, blocksOf("x"));
    expect(await both()).toBe("x??? ????");
    await drive.powerCycle();
    expect(await both()).toBe("???? ????");
  });
});

test("only ciphertext reaches the folder, flushed or not", async () => {
  const folder = new MemoryFolder();
  const { nvme } = await dirtyDrive({ cacheLoss: 0.5, folder });
  await nvme.write(NS1, 0, blocksOf("n".repeat(64)));
  await nvme.flush(2);
  const files = await Promise.all((await folder.list()).map((name) => folder.readWhole(name, Infinity)));
  expect(Buffer.concat(files).length).toBeGreaterThan(32 * 512);
  for (const letter of "on") expect(Buffer.concat(files).includes(letter.repeat(16))).toBe(false);
});

describe("a share", () => {
  const COUNT = 2048;
  const lostIn = (letters) => letters.replaceAll("n", "").length;

  /** What each of two power cycles leaves of a namespace that was written in `pieces` commands, the last first. */
  async function survivors(share, seed, pieces = 1) {
    const drive = await testDrive(profileOf(share, seed));
    const nvme = new NvmeClient(drive.connect());
    const left = [];
    for (let cycle = 0; cycle < 2; cycle++) {
      await nvme.write(NS1, 0, blocksOf("o".repeat(COUNT)));
      await nvme.flush(1);
      const step = COUNT / pieces;
      for (let lba = COUNT - step; lba >= 0; lba -= step) await nvme.write(NS1, lba, blocksOf("n".repeat(step)));
      expect(await lettersOn(nvme, NS1, COUNT)).toBe("n".repeat(COUNT));
      await drive.powerCycle();
      left.push(await lettersOn(nvme, NS1, COUNT));
    }
    return left;
  }

  test.each([0.1, 0.5, 0.9])("of %d takes that many blocks back, each whole", async (share) => {
    for (const letters of await survivors(share, 0)) {
      expect(letters).toMatch(/^[on]+$/);
      expect(lostIn(letters) / COUNT).toBeCloseTo(share, 1);
    }
  });

  test("follows from the seed and the power cycle, and not from the order of the writes", async () => {
    const [first, second] = await survivors(0.5, 7);
    expect(second).not.toBe(first);
    expect(await survivors(0.5, 7, 32)).toEqual([first, second]);
    expect((await survivors(0.5, 8))[0]).not.toBe(first);
  });
});

describe("in a folder", () => {
  const COUNT = 64;

  async function lettersIn(dir) {
    const drive = await openDrive(dir);
    return lettersOn(new NvmeClient(drive.connect()), NS1, COUNT).finally(() => drive.close());
  }

  async function dirty(nvme) {
    await nvme.write(NS1, 0, blocksOf("o".repeat(COUNT)));
    await nvme.flush(1);
    await nvme.write(NS1, 0, blocksOf("n".repeat(COUNT)));
  }

  test("a server that is stopped or killed loses the same blocks as a power cycle", async () => {
    const cycled = await testDrive(profileOf(0.5));
    const nvme = new NvmeClient(cycled.connect());
    await dirty(nvme);
    await cycled.powerCycle();
    const expected = await lettersOn(nvme, NS1, COUNT);
    expect(new Set(expected)).toEqual(new Set("on"));
    for (const signal of ["SIGTERM", "SIGKILL"]) {
      const dir = await driveFolder(profileOf(0.5));
      const server = await startServe(dir, "--tcp", "0");
      const initiator = await connectTcp({ host: "127.0.0.1", port: tcpPortOf(server) });
      await dirty(new NvmeClient(initiator));
      await server.stop(signal);
      await initiator.close();
      expect(await lettersIn(dir), signal).toBe(expected);
    }
  });

  test("an export sees the cache, a snapshot holds what a power loss would leave, and neither disturbs the drive", async () => {
    const { dir, drive } = await servedFolder(profileOf("all"));
    const nvme = new NvmeClient(drive.connect());
    await dirty(nvme);
    await nvme.write(NS1, 1000, blocksOf("x"));
    await cli("snapshot", dir, "save", "now");
    const image = join(dir, "..", "image.raw");
    await cli("export", dir, image, "--nsid", "1");
    expect(readFileSync(image).equals(blocksOf(`${"n".repeat(COUNT).padEnd(1000, ".")}x`.padEnd(2048, ".")))).toBe(
      true,
    );
    await nvme.flush(1);
    await nvme.write(NS1, 0, blocksOf("x"));
    await cli("snapshot", dir, "restore", "now");
    expect(await lettersOn(nvme)).toBe("oooo");
  });
});
