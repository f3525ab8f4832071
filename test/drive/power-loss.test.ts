import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { Drive } from "../../src/drive/drive.js";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { blockDwords, FORCE_UNIT_ACCESS } from "../../src/nvme/spec/io.js";
import { IoOpcode } from "../../src/nvme/spec/opcodes.js";
import { ManualClock } from "../support/clock.js";
import { createTestDrive, testProfile } from "../support/drive.js";
import { FAMILY, hostsOf, profilesOf, runsOn } from "../support/family.js";
import { fuzzRuns } from "../support/fuzz.js";
import { fates, SimulatedDisk } from "../support/simulated-disk.js";
import { fill, observer, PROFILE, SANITIZES, sanitizes, stateChanges } from "./state-changes.js";

const HOUR = 3_600_000;
let [cuts, drives] = [0, 0];
afterAll(() => console.log(`${cuts} power cuts on ${drives} drives`));

/** Calls `check` with the folder that each cut from `first` to `last` may leave. */
async function forEachCut(disk, first, last, check) {
  for (let cut = first; cut <= last; cut++) {
    for (const fate of fates(disk.mixes ?? 3, cut)) {
      cuts++;
      await check(await disk.afterCut(cut, fate), cut);
    }
  }
}

/** Runs `work` on a new drive whose namespaces are full, on a disk of its own. */
async function withFullDrive(profile, options, work) {
  // The random drives are many, so each cut of theirs goes fewer ways.
  const folder = Object.assign(new SimulatedDisk(), { mixes: profile === PROFILE ? 3 : 1 });
  const drive = await createTestDrive(profile, { folder, ...options });
  drives++;
  try {
    const hosts = await hostsOf(drive);
    await fill(hosts);
    await work({ folder, drive, hosts });
  } finally {
    await drive.close();
  }
}

async function cutStateChanges({ folder, drive, hosts }) {
  const observe = observer();
  // Such a drive clears blocks after the commit that takes their key. In between they are not legible, but not yet zeros.
  const clearsBlocks = drive.profile.opal.dataRemoval.some(({ mechanism }) => mechanism !== "crypto-erase");
  const now = async () => observe(await folder.afterCut(Infinity, () => true));
  for (const [name, change] of Object.entries(stateChanges(drive.profile))) {
    const [first, before] = [folder.steps.length, await now()];
    await change({ ...hosts, drive });
    const [last, after] = [folder.steps.length, await now()];
    expect(after, `${name} is saved`).not.toEqual(before);
    await forEachCut(folder, first, last, async (left, cut) => {
      const found = await observe(left);
      if (cut < last && isDeepStrictEqual(found, before)) return;
      const unfinished = cut < last && clearsBlocks && { data: found.data };
      expect(found, `${name}, step ${cut - first}`).toEqual({ ...after, ...unfinished });
    });
  }
}

async function cutPowerChanges({ folder, drive }) {
  const observe = observer();
  const [first, before] = [folder.steps.length, await observe(await folder.afterCut(Infinity, () => false))];
  await drive.powerCycle();
  await drive.close();
  await (await Drive.open(folder)).close();
  expect(folder.steps.length).toBeGreaterThan(first);
  await forEachCut(folder, first, folder.steps.length, async (left) => expect(await observe(left)).toEqual(before));
}

async function cutSanitize({ folder, hosts }, clock, sanitize) {
  const namespace = await hosts.nvme.namespace(1);
  const outcome = async (nvme, time) => {
    const status = async () => (await nvme.getLog(0x81, 512)).readUInt16LE(2) & 7;
    while ((await status()) === 2) await time.advance(HOUR);
    const data = await nvme.read(namespace, 0, namespace.blocks);
    return { sanitized: (await status()) === 1, oldData: data.includes("data of 1") };
  };
  const first = folder.steps.length;
  await sanitize(hosts);
  const acknowledged = folder.steps.length;
  expect(await outcome(hosts.nvme, clock)).toEqual({ sanitized: true, oldData: false });
  await forEachCut(folder, first, folder.steps.length, async (left, cut) => {
    const time = new ManualClock();
    const drive = await Drive.open(left, { clock: time });
    const { sanitized, oldData } = await outcome(new NvmeClient(drive.connect()), time);
    expect(oldData).toBe(!sanitized);
    expect(sanitized || cut < acknowledged).toBe(true);
    await drive.close();
  });
}

function cutSanitizeOf(profile, sanitize) {
  const clock = new ManualClock();
  return withFullDrive(profile, { clock }, (rig) => cutSanitize(rig, clock, sanitize));
}

test("a cut at any step of any state change leaves the old state or the new, and the new once acknowledged", () =>
  withFullDrive(PROFILE, {}, cutStateChanges));

test("that holds with firmware slots and the logs that are saved", () => {
  const nvme = { firmwareSlots: 2, persistentEventLog: true, telemetry: true, smartByNamespace: true, rpmbTargets: 0 };
  const profile = { ...PROFILE, nvme: { ...nvme, writeProtection: "none" }, opal: { ssc: [] } };
  return withFullDrive(profile, {}, cutStateChanges);
});

test("that holds for attachments, path states and reservations too", () => {
  const nvme = { multipleControllers: true, ana: true, reservations: true, rpmbTargets: 0, writeProtection: "none" };
  return withFullDrive({ namespaces: [{ size: "32K" }], nvme, opal: { ssc: [] } }, {}, cutStateChanges);
});

test("that holds on a namespace with metadata and an atomic write size", () => {
  const format = { blockSize: 512, metadataSize: 16 };
  const nvme = { metadataFormats: [format], atomicWriteSize: "32K", rpmbTargets: 0, writeProtection: "none" };
  const namespaces = [{ size: "32K", ...format, protectionType: 1 }];
  return withFullDrive({ namespaces, nvme, opal: { ssc: [] } }, {}, cutStateChanges);
});

test("a cut while the drive powers on or off changes nothing", () => withFullDrive(PROFILE, {}, cutPowerChanges));

test.each(Object.keys(SANITIZES))("a sanitize (%s) that is cut has not begun, or runs to its end", (name) =>
  cutSanitizeOf(PROFILE, SANITIZES[name]),
);

/** The large one has room for ranges on a grid of 32 KiB. */
const someNamespaces = fc
  .constantFrom(["32K"], ["32K", "32K"], ["32K", "32K"], ["128K"])
  .map((sizes) => ({ namespaces: sizes.map((size) => ({ size })) }));

test.each(FAMILY)("all of that holds on random profiles of %s", (_title, ssc) => {
  const property = fc.asyncProperty(profilesOf(ssc, someNamespaces), fc.noShrink(fc.nat()), async (profile, choice) => {
    await withFullDrive(profile, {}, cutStateChanges);
    await withFullDrive(profile, {}, cutPowerChanges);
    const offered = Object.values(sanitizes(testProfile(profile)));
    if (offered.length > 0) await cutSanitizeOf(profile, offered[choice % offered.length]);
  });
  return fc.assert(property, runsOn(ssc, 1));
});

const BLOCKS = 16;
const dataCommand = fc.record({
  kind: fc.constantFrom("write", "write", "write-fua", "zeroes", "zeroes-fua", "flush"),
  lba: fc.nat(BLOCKS - 4),
  blocks: fc.integer({ min: 1, max: 4 }),
});

const dataKeys = fc
  .tuple(fc.constantFrom(512, 4096), fc.constantFrom("none", "none", "all", 0.5))
  .map(([blockSize, cacheLoss]) => ({ namespaces: [{ size: BLOCKS * blockSize, blockSize }], nvme: { cacheLoss } }));
const dataProfiles = fc.constantFrom(...FAMILY).chain(([, ssc]) => profilesOf(ssc, dataKeys));

/** Sends one command. `version` is the byte that fills its blocks. */
function send(nvme, blockSize, { kind, lba, blocks }, version) {
  if (kind === "flush") return nvme.flush(1);
  const dwords = blockDwords(lba, blocks);
  const command = { nsid: 1, ...dwords, cdw12: dwords.cdw12 | (kind.endsWith("fua") ? FORCE_UNIT_ACCESS : 0) };
  if (version === 0) return nvme.io({ opcode: IoOpcode.WriteZeroes, ...command });
  return nvme.io({ opcode: IoOpcode.Write, ...command, data: Buffer.alloc(blocks * blockSize, version) });
}

test("after a cut, each block holds what was last flushed or written with FUA, or something written since", async () => {
  const property = fc.asyncProperty(
    dataProfiles,
    fc.boolean(),
    fc.array(dataCommand, { minLength: 4, maxLength: 10 }),
    async (profile, inline, commands) => {
      const [{ blockSize }] = profile.namespaces;
      const folder = Object.assign(new SimulatedDisk(), { inline });
      const drive = await createTestDrive(profile, { folder });
      drives++;
      const { nvme } = await hostsOf(drive);
      const allowed = Array.from({ length: BLOCKS }, () => [0]);
      const check = async (left) => {
        const after = await Drive.open(left);
        const data = await (await hostsOf(after)).nvme.read({ nsid: 1, blockSize }, 0, BLOCKS);
        await after.close();
        for (const [lba, versions] of allowed.entries()) {
          // This disk tears at 512 bytes, so it cannot keep a larger block whole while that is being written.
          if (blockSize > 512 && versions.length > 1) continue;
          const block = data.subarray(lba * blockSize, (lba + 1) * blockSize);
          expect(versions).toContain(block[0]);
          expect(block.equals(Buffer.alloc(blockSize, block[0]))).toBe(true);
        }
      };
      for (const [index, command] of commands.entries()) {
        const { kind, lba, blocks } = command;
        const version = kind.startsWith("write") ? index + 1 : 0;
        const touched = kind === "flush" ? [] : allowed.slice(lba, lba + blocks);
        const first = folder.steps.length;
        await send(nvme, blockSize, command, version);
        for (const versions of touched) versions.push(version);
        await forEachCut(folder, first + 1, folder.steps.length - 1, check);
        const durable = kind === "flush" ? allowed : touched.filter(() => kind.endsWith("fua"));
        for (const versions of durable) versions.splice(0, versions.length - 1);
        await forEachCut(folder, folder.steps.length, folder.steps.length, check);
      }
      await drive.close();
    },
  );
  await fc.assert(property, { numRuns: fuzzRuns(12) });
});
