// The folder in test/fixtures/format-2 was made by the first release of that format, and killed during two writes.
// Neither it nor these expectations may change.
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { openDrive } from "../../src/index.js";
import { MetadataHost } from "../nvme/metadata/rig.js";
import { hostsOn } from "../support/hosts.js";
import { scratchFolder } from "../support/scratch.js";

const ADMIN = { authority: "Admin1", password: "owner" };
const WIDE_GUARD = { blockSize: 4096, metadataSize: 16, guardBits: 64, protectionType: 3, inlineMetadata: true };
const REFUSALS = { 646: "denied" };
const [SMART, TELEMETRY, ESTABLISH_EVENTS] = [0x02, 0x08, 0x10d];

function copyOf(fixture) {
  const folder = join(scratchFolder(), "drive");
  cpSync(new URL(`../fixtures/${fixture}`, import.meta.url), folder, { recursive: true });
  return folder;
}

/** The hosts are on controller 1. */
async function openFixture() {
  const drive = await openDrive(copyOf("format-2"));
  onTestFinished(() => drive.close());
  const initiator = drive.connect();
  return { drive, initiator, ...(await hostsOn(initiator)) };
}

/** The word that fills each block, which must have the protection information that goes with it. */
async function wordsIn(host, first, count) {
  const words = [];
  for (let lba = first; lba < first + count; lba++) {
    const { status, blocks } = await host.tryRead(lba, 1);
    const word = REFUSALS[status] ?? blocks[0].data.toString("latin1", 0, 3);
    const block = { data: Buffer.alloc(host.blockSize, `${word} ${lba} `), metadata: Buffer.alloc(host.metadataSize) };
    if (!REFUSALS[status]) expect([status, blocks]).toEqual([0, [host.protect(block, lba)]]);
    words.push(word);
  }
  return words;
}

test("it has its namespaces, paths, reservation and firmware", async () => {
  const { drive } = await openFixture();
  const { label, namespaces, controllers, firmware } = drive.status();
  expect(label).toMatchObject({ serial: "FORMAT2", msid: "msid", psid: "psid", sid: "label" });
  const registrants = [
    { host: "b0".repeat(16), key: "b", holds: true },
    { host: "controller 1", key: "a", holds: false },
  ];
  expect(namespaces).toMatchObject([
    { nsid: 1, blocks: 16, shared: true, anaGroup: 1, reservation: { type: 3, persists: true, registrants } },
    { nsid: 2, blocks: 8, shared: false, anaGroup: 2, reservation: { type: 0, persists: false } },
    { nsid: 3, blocks: 2, shared: true, anaGroup: 3 },
    { nsid: 4, blocks: 8, shared: true, anaGroup: 7 },
  ]);
  const paths = ({ id, namespaces }) => [id, ...namespaces.map(({ nsid, anaState }) => `${nsid} ${anaState}`)];
  expect(controllers.map(paths)).toEqual([
    [1, "1 optimized", "3 optimized", "4 inaccessible"],
    [2, "1 non-optimized", "2 non-optimized", "3 non-optimized"],
    [17, "1 persistent-loss", "3 persistent-loss"],
  ]);
  expect(controllers[2].tcp).toEqual({ port: 2, hostNqn: "nqn.2000-01.test:29" });
  expect(firmware).toEqual({ running: "2.0", activeSlot: 2, nextSlot: null, revisions: ["1.0", "2.0", "3.0"] });
  const { nvme } = await hostsOn(drive.connect());
  expect(await nvme.read(await nvme.namespace(2), 0, 8)).toEqual(Buffer.alloc(4096, "private "));
});

test("the journal finishes the atomic write, and a locked range has its blocks and their metadata", async () => {
  const { initiator, opal } = await openFixture();
  const host = new MetadataHost(initiator);
  const fours = (...words) => words.flatMap((word) => Array(4).fill(word));
  expect(await wordsIn(host, 0, 16)).toEqual(fours("old", "new", "old", "denied"));
  await opal.session(ADMIN, (session) => session.unlock(2));
  expect(await wordsIn(host, 12, 4)).toEqual(fours("old"));
});

test("the block whose write was cut has the metadata of its second slot", async () => {
  const host = Object.assign(new MetadataHost((await openFixture()).initiator, WIDE_GUARD), { nsid: 3 });
  expect(await wordsIn(host, 1, 1)).toEqual(["old"]);
  expect(await host.read(0, 1)).toEqual([host.blank()]);
});

test("it has its events, its telemetry and each namespace's counters", async () => {
  const { nvme } = await openFixture();
  const log = await nvme.getLog(ESTABLISH_EVENTS, 4096);
  const types = [];
  for (let at = 512; types.length < log.readUInt32LE(4); at += 24 + log.readUInt16LE(at + 22)) types.unshift(log[at]);
  // Oldest first. The last two are this power-on, and the unsafe shutdown that it found.
  expect(types).toEqual([4, 6, 2, 4, 2, 5, 5, 4, 5, 4]);
  expect((await nvme.getLog(TELEMETRY, 512)).toString("latin1", 384, 404)).toBe("critical warning 04h");
  const writes = async (nsid) => (await nvme.getLog(SMART, 512, nsid)).readUInt32LE(80);
  expect([await writes(1), await writes(4), await writes(0xffffffff)]).toEqual([1, 0, 3]);
});

test("it has its removal mechanism, its interrupted revert and its empty DataStore table", async () => {
  const { opal } = await openFixture();
  expect((await opal.discover()).dataRemoval).toMatchObject({ running: false, interrupted: true });
  const mechanism = (session) => session.get("DataRemovalMechanismObj");
  expect(await opal.session({ authority: "SID", password: "owner" }, mechanism)).toMatchObject({
    ActiveDataRemovalMechanism: 1,
  });
  await opal.session(ADMIN, async (session) => {
    expect((await session.readBytes("DataStore3", 0, 11)).toString()).toBe("third store");
    await expect(session.readBytes("DataStore2", 0, 1)).rejects.toThrow("the 0 B of DataStore2");
  });
});

test("a folder of format 1 becomes one of format 2 at power-on, and keeps its ciphertext", async () => {
  const folder = copyOf("format-1");
  const format = () => JSON.parse(readFileSync(join(folder, "state.json"), "utf8")).format;
  const ciphertext = () => [1, 2, 3].map((id) => readFileSync(join(folder, `media-${id}-0.bin`)));
  const before = [format(), ciphertext()];
  await (await openDrive(folder)).close();
  expect([before[0], format(), ciphertext()]).toEqual([1, 2, before[1]]);
});
