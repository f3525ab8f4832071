import { expect, test } from "vitest";
import { runCases } from "../../src/conformance/run.js";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { RpmbClient } from "../../src/host/nvme/rpmb.js";
import { Method } from "../../src/tcg/spec/uids.js";
import { hostsOn, LOCKS_ENABLED, NS1, ownedHostsOn, PASSWORD, RPMB_KEY } from "../support/hosts.js";
import { casesOf, newSubject, withOutcome } from "./subjects.js";
import { calls, methodStatus } from "./tamper.js";

const ONE = casesOf("opal/ranges/locked");
const DATA = Buffer.alloc(512, 1);

async function expectFactoryState({ drive }) {
  const { opal } = await hostsOn(drive.connect());
  expect(await opal.discover()).toMatchObject({
    locking: { active: false },
    blockSid: { owned: false, blocked: false },
  });
  expect(drive.status().namespaces.filter(({ writeProtection }) => writeProtection !== "none")).toEqual([]);
}

async function ownedSubject() {
  const subject = await newSubject();
  const hosts = await ownedHostsOn(subject.initiator);
  await hosts.nvme.write(NS1, 0, DATA);
  await hosts.admin((session) => session.setRange(0, LOCKS_ENABLED));
  return { subject, ...hosts };
}

/** A case that changes all it can, and then meets a broken link. */
const WRECKER = {
  id: "wrecker",
  clauses: [],
  async run(t) {
    const other = await t.addDisk();
    const admin = await t.activate();
    await t.sid.set("0000000b00000001", { PIN: Buffer.from("opaldrive-conformance") });
    await admin.set("0000080200000001", { ReadLockEnabled: true, ReadLocked: true });
    await t.nvme.setWriteProtection(other.nsid, "protected");
    await t.nvme.detachNamespace(other.nsid);
    await (await admin.session()).startTransaction();
    await t.channel.send((await admin.session()).id, Buffer.of(0xfc, 0));
    throw new Error("the link broke");
  },
};

test("a failure leaves nothing behind, for the next case or for the user", async () => {
  const subject = await newSubject();
  const before = subject.drive.status().namespaces;
  const report = await runCases(subject, [WRECKER, ...ONE, WRECKER]);
  expect(report.cases.map(({ outcome }) => outcome)).toEqual(["failed", "passed", "failed"]);
  expect(report.cases[0].failure.actual).toBe("the link broke");
  await expectFactoryState(subject);
  expect(subject.drive.status().namespaces).toEqual(before);
});

test("a signal stops the run after the case under way", async () => {
  const subject = await newSubject();
  const stopping = new AbortController();
  const report = await runCases(subject, casesOf("opal/ranges"), {
    signal: stopping.signal,
    onResult: () => stopping.abort(),
  });
  expect(report).toMatchObject({ cases: [{ outcome: "passed" }], stopped: "interrupted", reverted: true });
  await expectFactoryState(subject);
});

test.each([
  ["several namespaces", { namespaces: [{ size: "1M" }, { size: "2M", blockSize: 4096 }, { size: "3M" }] }],
  ["one that fills it", { namespaces: [{ size: "1G" }], nvme: { capacity: "1G" } }],
  ["a tiny one", { namespaces: [{ size: "4K" }] }],
  ["none", { namespaces: [] }],
])("a drive with %s is tested, and gets its layout back", async (_, profile) => {
  const subject = await newSubject(profile);
  if (profile.namespaces.length > 1) await new NvmeClient(subject.initiator).detachNamespace(2);
  const before = subject.drive.status().namespaces;
  const cases = casesOf("opal/mbr/beyond", "cnl/namespaces/delete-all", "cnl/namespaces/key-each");
  expect(withOutcome(await runCases(subject, cases), "passed")).toHaveLength(cases.length);
  expect(subject.drive.status().namespaces).toEqual(before);
});

test.each([
  ["no secret", {}, /has an owner.*--psid-file.*--password-file/],
  ["a wrong password", { password: Buffer.from("wrong") }, /refused the SID's password/],
  ["a wrong PSID", { psid: Buffer.from("wrong") }, /refused the PSID/],
])("an owned drive is refused with %s, and loses nothing", async (_, secrets, message) => {
  const { subject, nvme, admin } = await ownedSubject();
  await expect(runCases({ ...subject, ...secrets }, ONE)).rejects.toThrow(message);
  expect(await nvme.read(NS1, 0, 1)).toEqual(DATA);
  expect(await admin((session) => session.range(0))).toMatchObject(LOCKS_ENABLED);
});

test.each(["password", "psid"])("an owned and locked drive is taken over with its %s", async (secret) => {
  const { subject } = await ownedSubject();
  await subject.powerCycle();
  const secrets = { [secret]: secret === "psid" ? subject.labelPsid : Buffer.from(PASSWORD) };
  expect((await runCases({ ...subject, ...secrets }, ONE)).cases).toMatchObject([{ outcome: "passed" }]);
  await expectFactoryState(subject);
});

test.each([
  [{ rpmbKey: undefined }, "--rpmb-key-file"],
  [{ mayProgramRpmbKey: false }, "--program-rpmb-key"],
])("with %o no key is programmed", async (withheld, flag) => {
  const subject = { ...(await newSubject()), ...withheld };
  const { cases } = await runCases(subject, casesOf("protection/guarded"));
  expect(cases.at(-1)).toMatchObject({ outcome: "skipped", reason: expect.stringContaining(flag) });
  await expect(new RpmbClient(new NvmeClient(subject.initiator), RPMB_KEY).readCounter()).rejects.toThrow("NoKey");
});

test("permanent protection needs its flag, and a drive that has it is refused", async () => {
  const subject = await newSubject();
  const guarded = casesOf("protection/guarded");
  const { cases } = await runCases({ ...subject, mayProtectPermanently: false }, guarded);
  expect(cases.at(-1)).toMatchObject({ outcome: "skipped", reason: "needs --protect-permanently" });
  await expectFactoryState(subject);
  await runCases(subject, guarded);
  await expect(runCases(subject, ONE)).rejects.toThrow("namespace 2 is write protected for ever");
});

test("with no way to cycle power, nothing that needs one is begun", async () => {
  const subject = { ...(await newSubject()), powerCycle: undefined, mayProtectPermanently: false };
  const report = await runCases(subject, casesOf("block-sid", "protection/guarded", "opal/reset"));
  expect(withOutcome(report, "failed")).toEqual([]);
  expect(withOutcome(report, "skipped").map(({ reason }) => reason)).toContain("needs --power-cycle-command");
  await expectFactoryState(subject);
});

test("a drive that cannot activate still has its other cases run", async () => {
  const subject = calls(Method.Activate, () => ({ values: [1] }))(await newSubject());
  const { cases } = await runCases(subject, [...ONE, ...casesOf("opal/level0/header")]);
  expect(cases).toMatchObject([{ failure: { step: "LockingSP.Activate as SID" } }, { outcome: "passed" }]);
});

test("a drive that stops reverting ends the run, and the report says so", async () => {
  const sound = await newSubject();
  const broken = methodStatus(Method.Revert, "SUCCESS", "TPER_MALFUNCTION")(sound).initiator;
  let current = sound.initiator;
  const initiator = { admin: (command) => current.admin(command), io: (command) => current.io(command) };
  const onResult = () => {
    current = broken;
  };
  const report = await runCases({ ...sound, initiator }, [...ONE, ...ONE], { onResult });
  expect(report).toMatchObject({ cases: [{}], stopped: expect.stringContaining("TPER_MALFUNCTION"), reverted: false });
});
