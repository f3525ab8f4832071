import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { OpalClient } from "../../src/host/tcg/client.js";
import { ManualClock } from "../support/clock.js";
import { testDrive } from "../support/drive.js";
import { fuzzRuns } from "../support/fuzz.js";
import { ADMIN, hostsOn, LOCKS_ENABLED, ownedHostsOn, PASSWORD } from "../support/hosts.js";
import { everyTraitValue, randomProfile } from "../support/random-profile.js";
import { altered } from "./odd-drive.js";

const hasTcg = ([, { opal }]) => opal && opal.ssc?.length !== 0;
const MIXTURES = Array.from({ length: fuzzRuns(8) }, (_, seed) => [`mixture ${seed}`, randomProfile(seed)]);

test.for([...everyTraitValue(), ...MIXTURES].filter(hasTcg))("the library drives %s", async ([, profile]) => {
  const drive = await testDrive(profile);
  const { opal, nvme, admin } = await hostsOn(drive.connect());
  const { sscs, locking } = await opal.discover();
  await opal.takeOwnership(PASSWORD, { factoryPassword: sscs[0].initialSidIsMsid ? undefined : drive.label.sid });
  await opal.activate(PASSWORD);
  const [bytes, patch] = [randomBytes(locking.mbrSupported ? 9001 : 1001), randomBytes(7)];
  await admin(async (session) => {
    await session.setRange(0, LOCKS_ENABLED);
    await session.setEnabled("User1", true);
    await session.grant(0, "User1");
    const table = locking.mbrSupported ? "MBR" : "DataStore";
    await session.writeBytes(table, 3, bytes);
    await session.writeBytes(table, 510, patch);
    patch.copy(bytes, 507);
    expect((await session.readBytes(table, 0, bytes.length + 5)).toString("hex")).toBe(
      `000000${bytes.toString("hex")}0000`,
    );
  });
  await drive.powerCycle();
  const namespace = await nvme.namespace(1);
  await expect(nvme.read(namespace, 0, 1)).rejects.toThrow("Access Denied");
  await opal.session({ authority: "User1", password: "" }, (session) => session.unlock(0));
  await nvme.read(namespace, 0, 1);
  await opal.revert(PASSWORD);
  await expect(opal.session(ADMIN, () => {})).rejects.toMatchObject({ method: "StartSession" });
});

test("a revert outlasts timeoutMs while the drive says that it is removing data", async () => {
  const clock = new ManualClock();
  const dataRemoval = [{ mechanism: "overwrite", seconds: 600 }];
  const initiator = (await testDrive({ opal: { ssc: "pyrite2", dataRemoval, revertTimeMs: 9 } }, { clock })).connect();
  await ownedHostsOn(initiator);
  let discoveries = 0;
  // The client asks Level 0 each time that its patience ends.
  const watched = altered(initiator, (_, { opcode, cdw10 }) => {
    if (opcode === 0x82 && cdw10 === 0x01000100 && ++discoveries === 4) void clock.advance(9);
  });
  await (await OpalClient.connect(watched, { timeoutMs: 5 })).revert(PASSWORD);
  expect(discoveries).toBeGreaterThanOrEqual(4);
});

test("a session can ask for a longer life than the drive's default", async () => {
  const clock = new ManualClock();
  const { opal } = await ownedHostsOn((await testDrive({ opal: { sessionTimeoutMs: 1000 } }, { clock })).connect());
  const linger = (session) => clock.advance(2000).then(() => session.range(0));
  await expect(opal.session(ADMIN, linger)).rejects.toMatchObject({ name: "ProtocolError" });
  expect(await opal.session({ ...ADMIN, timeoutMs: 3000 }, linger)).toMatchObject({ range: 0 });
});

test("an Enterprise drive is named", async () => {
  const enterprise = altered((await testDrive()).connect(), ({ data }, { opcode }) => {
    if (opcode === 0x82) data.writeUInt16BE(0x0100, data.indexOf(Buffer.from("02031010", "hex")));
  });
  await expect(OpalClient.connect(enterprise)).rejects.toThrow("follows the Enterprise SSC");
});
