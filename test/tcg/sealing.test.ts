import { expect, test } from "vitest";
import { Drive } from "../../src/drive/drive.js";
import { DamagedStateError } from "../../src/store/store.js";
import { hostsOn, LOCKS_ENABLED, NS1, PASSWORD } from "../support/hosts.js";
import { DATA, editedCopy, filesOf, ownedDrive, unseal } from "./saved.js";
import { ADMIN1 } from "./wire.js";

const AUTHORITIES = {
  Admin1: ADMIN1,
  Admin2: "0000000900010002",
  User1: "0000000900030001",
  User2: "0000000900030002",
};
const as = (authority, password) => ({ authority, password });

/** A drive whose Global Range locks at power-on, and the key that it had in the clear before. */
async function lockedDrive() {
  const rig = await ownedDrive();
  const key = Buffer.from((await rig.saved()).namespaceKeys[1].plain, "base64");
  await rig.admin((session) => session.setRange(0, LOCKS_ENABLED));
  await rig.drive.powerCycle();
  /** Asserts that exactly these authorities, with these PINs, can open the saved key. */
  const expectHolders = async (pins) => {
    const { namespaceKeys, authorities } = await rig.saved();
    for (const [name, pin] of Object.entries(pins)) {
      expect(unseal(namespaceKeys[1], pin, authorities[AUTHORITIES[name]]?.pin), name).toEqual(key);
    }
    expect(Object.keys(namespaceKeys[1].sealed)).toHaveLength(Object.keys(pins).length);
  };
  return { ...rig, key, expectHolders };
}

async function foundIn(folder, secret) {
  const forms = [secret, secret.toString("base64"), secret.toString("hex")];
  return (await filesOf(folder))
    .filter(([, bytes]) => forms.some((form) => bytes.includes(form)))
    .map(([name]) => name);
}

async function expectUnlocks({ drive, opal, nvme }, login) {
  await drive.powerCycle();
  await opal.session(login, (session) => session.unlock(0));
  expect(await nvme.read(NS1, 0, 1)).toEqual(DATA);
}

test.each([
  ["no lock enabled", {}, false],
  ["only the read lock", { readLockEnabled: true }, false],
  ["only the write lock", { writeLockEnabled: true }, false],
  ["both locks", LOCKS_ENABLED, true],
  ["both, but open through a power cycle", { ...LOCKS_ENABLED, lockOnReset: ["hardware"] }, false],
  [
    "both, and shut through a power cycle",
    { ...LOCKS_ENABLED, lockOnReset: [], readLocked: true, writeLocked: true },
    true,
  ],
])("with %s, the key is sealed or not as power-on demands", async (_, settings, sealed) => {
  const { admin, saved, folder } = await ownedDrive();
  const key = Buffer.from((await saved()).namespaceKeys[1].plain, "base64");
  await admin((session) => session.setRange(0, settings));
  expect(await foundIn(folder, key)).toEqual(sealed ? [] : ["state.json"]);
});

test("a key that Anybody can unlock is plain, and works with no PIN after a power cycle", async () => {
  const rig = await lockedDrive();
  await rig.admin((session) => session.grant(0, "Anybody"));
  expect(await foundIn(rig.folder, rig.key)).toEqual(["state.json"]);
  await expectUnlocks(rig, {});
  await rig.admin((session) => session.revoke(0, "Anybody"));
  await rig.expectHolders({ Admin1: PASSWORD });
});

test("the seals follow ACEs, Enabled and PINs, even while the range stays locked", async () => {
  const rig = await lockedDrive();
  const step = async (login, work, holders) => {
    await rig.drive.powerCycle();
    await rig.opal.session(login, work);
    await rig.expectHolders(holders);
  };
  const admin = as("Admin1", PASSWORD);
  const Admin1 = PASSWORD;
  await step(admin, (session) => session.grant(0, "User1"), { Admin1 });
  await step(admin, (session) => session.setEnabled("User1", true), { Admin1, User1: "" });
  await step(as("User1", ""), (session) => session.setPassword("User1", "mine"), { Admin1, User1: "mine" });
  await step(admin, (session) => session.setPassword("User1", "reset"), { Admin1, User1: "reset" });
  await expectUnlocks(rig, as("User1", "reset"));
  await step(admin, (session) => session.setPassword("Admin2", "second"), { Admin1, User1: "reset" });
  await step(admin, (session) => session.revoke(0, "User1"), { Admin1 });
  await step(admin, (session) => session.grant(0, "Users"), { Admin1, User1: "reset" });
  await step(admin, (session) => session.setEnabled("User1", false), { Admin1 });
  await step(admin, (session) => session.setEnabled("Admin2", true), { Admin1, Admin2: "second" });
  const disableSelfThenResetAdmin1 = async (session) => {
    await session.setEnabled("Admin2", false);
    await session.setPassword("Admin1", "third");
  };
  await step(as("Admin2", "second"), disableSelfThenResetAdmin1, { Admin1: "third" });
  await expectUnlocks(rig, as("Admin1", "third"));
});

test("a PIN that is changed and used again within one transaction keeps the key", async () => {
  const rig = await lockedDrive();
  await rig.admin((session) =>
    session.transaction(async () => {
      await session.setPassword("Admin1", "next");
      expect(await session.authenticate("Admin1", "next")).toBe(true);
    }),
  );
  await rig.expectHolders({ Admin1: "next" });
});

test("in Single User Mode no admin holds the key", async () => {
  const rig = await lockedDrive();
  await rig.admin(async (session) => {
    await session.setRange(0, { readLockEnabled: false, writeLockEnabled: false });
    await session.reactivate({ singleUser: [0] });
  });
  await rig.opal.session(as("User1", ""), async (session) => {
    await session.setPassword("User1", "sole");
    await session.setRange(0, LOCKS_ENABLED);
  });
  await rig.expectHolders({ User1: "sole" });
  await expectUnlocks(rig, as("User1", "sole"));
});

test("keys made while nobody is authenticated are sealed too", async () => {
  const { admin, nvme, saved } = await lockedDrive();
  await admin((session) => session.unlock(0));
  await nvme.createNamespace({ blocks: 8, blockSize: 512 });
  await nvme.format(1, { erase: "crypto" });
  const { namespaceKeys, authorities } = await saved();
  for (const nsid of [1, 2]) expect(unseal(namespaceKeys[nsid], PASSWORD, authorities[ADMIN1].pin)).toHaveLength(64);
});

/** Admin1's credential on another drive, whose PIN the thief knows. */
async function foreignCredential() {
  const other = await ownedDrive();
  await other.admin((session) => session.setPassword("Admin1", "thief"));
  return (await other.saved()).authorities[ADMIN1].pin;
}

test.each([
  ["the lock flags cleared", (tcg) => tcg.locking.ranges.fill({})],
  ["the locks not set at power-on", (tcg) => tcg.locking.ranges.splice(0, 1, { ...LOCKS_ENABLED, lockOnReset: [] })],
  ["the Locking SP inactive", (tcg) => Object.assign(tcg, { locking: null, authorities: {} })],
  ["Anybody let in", (tcg) => Object.assign(tcg.locking.aces, { "000000080003e000": ["0000000900000001"] })],
  ["Admin2 enabled", (tcg) => Object.assign(tcg.authorities, { [AUTHORITIES.Admin2]: { enabled: true } })],
  ["Admin1's PIN removed", (tcg) => delete tcg.authorities[ADMIN1]],
  ["a verifier from another drive", (tcg, pin) => Object.assign(tcg.authorities[ADMIN1], { pin })],
])("a locked drive's folder with %s is refused", async (_, edit) => {
  const pin = await foreignCredential();
  const copy = await editedCopy((await lockedDrive()).folder, (tcg) => edit(tcg, pin));
  await expect(Drive.open(copy)).rejects.toThrow(DamagedStateError);
});

test("a verifier from another drive, with the seal relabelled to match, signs in and still gets no data", async () => {
  const pin = await foreignCredential();
  const copy = await editedCopy((await lockedDrive()).folder, ({ authorities, namespaceKeys: { 1: key } }) => {
    authorities[ADMIN1].pin = pin;
    key.sealed = { [pin.publicKey]: Object.values(key.sealed)[0] };
  });
  const drive = await Drive.open(copy);
  const { opal, nvme } = await hostsOn(drive.connect());
  await opal.session(as("Admin1", "thief"), async (session) => {
    await expect(session.unlock(0)).rejects.toThrow("TPER_MALFUNCTION");
    await expect(session.setRange(0, { readLockEnabled: false })).rejects.toThrow("TPER_MALFUNCTION");
    await expect(nvme.read(NS1, 0, 1)).rejects.toThrow("Access Denied");
    await session.genKey(0);
    await session.unlock(0);
  });
  expect(await nvme.read(NS1, 0, 1)).not.toEqual(DATA);
  await drive.close();
});

const asAdmin = (work) => (rig) => rig.admin(work);

test.each([
  ["GenKey", asAdmin((session) => session.genKey(2)), 2],
  ["Deassign of a range", asAdmin((session) => session.deassign(2)), 2],
  ["Deassign of a namespace", asAdmin((session) => session.deassign(2).then(() => session.deassign(1))), 1],
  ["RevertSP that keeps the Global Range's", asAdmin((session) => session.revertLocking({ keepKey: true })), 1],
  ["Revert", ({ opal }) => opal.revert(PASSWORD), 0],
  ["Format", ({ nvme }) => nvme.format(1, { erase: "crypto" }), 2],
  ["deleting the namespace", ({ nvme }) => nvme.deleteNamespace(2), 0],
])("a key that %s eradicates is in no file", async (_, eradicate, range) => {
  const rig = await ownedDrive({ namespaces: [{ size: "32K" }, { size: "32K" }] });
  await rig.admin((session) => session.assign(1).then(() => session.assign(1, { start: 8, length: 8 })));
  const { namespaceKeys, locking } = await rig.saved();
  const key = Buffer.from([namespaceKeys[2], namespaceKeys[1], locking.ranges[2].key][range].plain, "base64");
  expect(await foundIn(rig.folder, key)).toEqual(["state.json"]);
  await eradicate(rig);
  expect(await foundIn(rig.folder, key)).toEqual([]);
});

test("Revert leaves nothing of the shadow MBR or the DataStore in any file", async () => {
  const { admin, opal, folder } = await ownedDrive();
  await admin(async (session) => {
    await session.writeBytes("MBR", 0, DATA);
    await session.writeBytes("DataStore", 0, DATA);
  });
  expect(await foundIn(folder, DATA)).toEqual(["state.json", "table-mbr-0.bin"].toSorted((a, b) => a.localeCompare(b)));
  await opal.revert(PASSWORD);
  expect(await foundIn(folder, DATA)).toEqual([]);
});
