import { expect, test } from "vitest";
import { imitate } from "../../src/imitate/imitate.js";
import { readDrive } from "../../src/imitate/live-drive.js";
import { namedProfiles } from "../../src/profile/catalog.js";
import { resolveProfile } from "../../src/profile/resolve.js";
import { MiB } from "../../src/support/size.js";
import { decodeMessages } from "../../src/tcg/spec/messages.js";
import { nameOf } from "../../src/tcg/spec/names.js";
import { decodeFrame } from "../../src/tcg/spec/packets.js";
import { createTestDrive, testDrive } from "../support/drive.js";
import { fuzzRuns, fuzzSeed } from "../support/fuzz.js";
import { ADMIN, ownedHostsOn } from "../support/hosts.js";
import { randomProfile } from "../support/random-profile.js";

const [IDENTIFY, SECURITY_SEND, SECURITY_RECEIVE] = [0x06, 0x81, 0x82];

async function answersOf(profile) {
  const drive = await createTestDrive(profile);
  return readDrive(drive.connect()).finally(() => drive.close());
}

async function expectSameAnswers(profile) {
  const answers = await answersOf(profile);
  const imitation = await imitate(answers);
  expect(imitation.losses).toEqual([]);
  const { level0, registers, properties = {}, hostProperties, tables } = await answersOf(imitation.profile);
  expect({ level0, registers, hostProperties, tables }).toEqual({
    level0: answers.level0,
    registers: answers.registers,
    hostProperties: answers.hostProperties,
    tables: answers.tables,
  });
  expect(Object.entries(properties)).toEqual(Object.entries(answers.properties ?? {}));
}

test.each([...namedProfiles])("an imitation of %s answers as it does", (_, { profile }) => expectSameAnswers(profile));

const seeds = Array.from({ length: fuzzRuns(15) }, (_, index) => 1000 * fuzzSeed + index);
test.each(seeds)("and so does one of random profile %i", (seed) =>
  expectSameAnswers(randomProfile(seed, { without: ["activeFromFactory"] })),
);

test("a Locking SP that is active from the factory shows only by Block SID's word that nobody owns the drive", async () => {
  await expectSameAnswers({ opal: { activeFromFactory: true } });
  const { guesses } = await imitate(await answersOf({ opal: { activeFromFactory: true, blockSid: false } }));
  expect(guesses).toContainEqual(expect.stringContaining("activated by its owner"));
});

test("an active Locking SP tells Anybody what Level 0 does not", async () => {
  const opal = { ranges: 12, singleUserMode: false, mbrSize: 256 * MiB, mbrGranularity: 512, dataStoreGranularity: 16 };
  const drive = await testDrive({ opal });
  await ownedHostsOn(drive.connect());
  const { profile } = await imitate(await readDrive(drive.connect()));
  expect(resolveProfile(profile).opal).toMatchObject({ ...opal, activeFromFactory: false });
});

test("and that a shadow MBR is missing, which Level 0 hides", async () => {
  const drive = await testDrive({ quirks: ["undeclared-missing-mbr"] });
  await ownedHostsOn(drive.connect());
  expect((await imitate(await readDrive(drive.connect()))).profile.quirks).toEqual(["undeclared-missing-mbr"]);
});

test("it only reads, in read-only sessions that name no authority, and learns no PIN or serial number", async () => {
  const drive = await testDrive({ opal: { tryLimit: 1 } });
  const { admin } = await ownedHostsOn(drive.connect());
  const before = drive.status();
  const initiator = drive.connect();
  const commands = [];
  const watched = { admin: (command) => commands.push(command) && initiator.admin(command) };
  const evidence = await readDrive(watched);

  expect(new Set(commands.map(({ opcode }) => opcode))).toEqual(new Set([IDENTIFY, SECURITY_SEND, SECURITY_RECEIVE]));
  const calls = commands
    .flatMap(({ data }) => (data ? decodeMessages(decodeFrame(Buffer.from(data)).tokens) : []))
    .filter(({ kind }) => kind === "call");
  expect(new Set(calls.map(({ method }) => nameOf(method)))).toEqual(
    new Set(["Properties", "StartSession", "Next", "Get"]),
  );
  const sessions = calls.filter(({ method }) => nameOf(method) === "StartSession");
  expect(sessions.map(({ values }) => values.slice(2))).toEqual([[0], [0]]);
  expect(drive.status()).toEqual(before);
  await expect(admin(() => "accepted")).resolves.toBe("accepted");
  const { serial, msid, psid, nqn } = drive.label;
  for (const secret of [serial, msid, psid, nqn]) expect(JSON.stringify(await imitate(evidence))).not.toContain(secret);
});

test("another host's session goes on, and what it hides is named", async () => {
  const drive = await testDrive();
  const { opal } = await ownedHostsOn(drive.connect());
  await opal.session(ADMIN, async (session) => {
    const { profile, guesses } = await imitate(await readDrive(drive.connect()));
    expect(profile.opal.ranges).toBe(32);
    expect(guesses).toContainEqual(expect.stringContaining("the Locking SP could not be read"));
    await session.writeBytes("DataStore", 0, Buffer.alloc(30_000, 1));
    expect(await session.readBytes("DataStore", 0, 30_000)).toEqual(Buffer.alloc(30_000, 1));
  });
});
