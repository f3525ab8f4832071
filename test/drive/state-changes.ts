// One drive's life, with every kind of state change in it, and a way to see all that a drive holds.
import { createHash } from "node:crypto";
import { Drive } from "../../src/drive/drive.js";
import { RpmbClient } from "../../src/host/nvme/rpmb.js";
import { blockDwords } from "../../src/nvme/spec/io.js";
import { AdminOpcode, IoOpcode } from "../../src/nvme/spec/opcodes.js";
import { DATA_REMOVAL_MECHANISMS } from "../../src/profile/keys/opal.js";
import { commit, download, firmwareImage } from "../nvme/firmware-image.js";
import { ManualClock } from "../support/clock.js";
import { testProfile } from "../support/drive.js";
import { hostsOf } from "../support/family.js";
import { ADMIN, LOCKS_ENABLED, PASSWORD, RPMB_KEY } from "../support/hosts.js";
import { pathChanges } from "./path-changes.js";

export const PROFILE = {
  identity: { msid: "FACTORY" },
  namespaces: [{ size: "32K" }, { size: "32K", blockSize: 4096 }],
  opal: { ranges: 8, users: 9 },
};

const TEMPERATURE_THRESHOLD = 0x04;
const SANITIZE_LOG = 0x81;
const REMOVAL = "DataRemovalMechanismObj";
const LOCKS_DISABLED = { readLockEnabled: false, writeLockEnabled: false };
const LOGINS = [
  ["SID", PASSWORD],
  ["Admin1", PASSWORD],
  ["User1", "first"],
  ["User1", "second"],
  ["User2", ""],
].map(([authority, password]) => ({ authority, password }));

const rpmb = ({ nvme }) => new RpmbClient(nvme, RPMB_KEY);
const asAdmin = (work) => (hosts) => hosts.admin(work);
const sanitize = (cdw10) => (hosts) => hosts.nvme.admin({ opcode: AdminOpcode.Sanitize, cdw10 });
const updateFirmware =
  (revision, committing) =>
  async ({ nvme }) => {
    await nvme.admin(download(firmwareImage(revision)));
    await nvme.admin(committing);
  };
const SET_TIME = { opcode: AdminOpcode.SetFeatures, cdw10: 0x0e, data: Buffer.alloc(8, 1) };

/** Writes every attached namespace in full, durably, so that a lost or wrong key shows. */
export async function fill({ nvme }) {
  for (const namespace of await nvme.namespaces()) {
    await nvme.write(namespace, 0, Buffer.alloc(namespace.blocks * namespace.blockSize, `data of ${namespace.nsid} `));
    await nvme.flush(namespace.nsid);
  }
}

/** Those of `changes` that the drive has, in order. Each is a name, whether it has it, and the change. */
const offered = (...changes) =>
  Object.fromEntries(changes.filter(([, has]) => has).map(([name, , change]) => [name, change]));

/** Two places for a range in the first namespace, side by side and on its grid, if it has room for them. */
function placesIn({ namespaces: [{ size, blockSize }], opal }) {
  const length = Math.max(4096, opal.alignmentRequired ? opal.alignmentSize : 0) / blockSize;
  const start = opal.lowestAlignedLba + length;
  return (start + 2 * length) * blockSize <= size ? [{ start, length }, { start: start + length }] : [];
}

/** Runs `work` on the last range that `suits`. Which one Assign takes is the drive's choice. */
const onRange = (suits, work) =>
  asAdmin(async (session) => work(session, (await session.ranges()).findLast(suits).range));

/** For a resolved profile, in order: each changes what `observe` sees. */
export function stateChanges(profile) {
  const { identity, namespaces, nvme, opal } = profile;
  const tcg = opal.ssc.length > 0;
  const encrypts = tcg && !opal.ssc.some((name) => name.startsWith("pyrite"));
  const cnl = opal.namespaceLocking;
  const [place, move] = placesIn(profile);
  const carves =
    place && (cnl ? opal.rangesPerNamespace !== 0 && opal.ranges > 1 : opal.ranges > 0 && namespaces.length === 1);
  const onWhole = (work) => onRange(({ range, namespaceGlobal }) => range === 0 || namespaceGlobal, work);
  const onPart = (work) => onRange(({ length }) => length > 0, work);
  const bytes = (length, granularity, text) => Buffer.alloc(Math.ceil(length / granularity) * granularity, text);
  const at = (offset, granularity) => offset - (offset % granularity);
  const writeStore = (session, offset, text) =>
    session.writeBytes("DataStore", at(offset, opal.dataStoreGranularity), bytes(600, opal.dataStoreGranularity, text));
  const firstSid = { authority: "SID", password: opal.initialSidPin === "label" ? identity.sid : identity.msid };
  const activate = (hosts) =>
    opal.activeFromFactory
      ? hosts.opal.session({ ...ADMIN, password: identity.msid }, (session) => session.setPassword("Admin1", PASSWORD))
      : hosts.opal.activate(PASSWORD);
  const { blockSize } = namespaces[0];
  const otherSize = nvme.blockSizes.find((size) => size !== blockSize);
  const manages = nvme.namespaceManagement && namespaces.length < nvme.maxNamespaces;
  const keysLeft = opal.keys > namespaces.length + Number(Boolean(carves));
  // A range placed by Set holds its namespace in place, and stays to the end.
  const creates = manages && keysLeft && (cnl || !carves);
  const newest = namespaces.length + Number(creates);
  const protects = nvme.writeProtection !== "none";
  const permits = { "until-power-cycle": 1, permanent: 2, all: 3 }[nvme.writeProtection] ?? 0;
  const removal = DATA_REMOVAL_MECHANISMS.indexOf(opal.dataRemoval[1]?.mechanism);
  return offered(
    ["save a feature", true, ({ nvme }) => nvme.setFeature(TEMPERATURE_THRESHOLD, 350, { save: true })],
    ["store a firmware image", nvme.firmwareSlots, updateFirmware("2.0", commit(0, nvme.firmwareSlots))],
    ["choose it for the next reset", nvme.firmwareSlots, ({ nvme: host }) => host.admin(commit(2, nvme.firmwareSlots))],
    ["store another and choose it", nvme.firmwareSlots, updateFirmware("3.0", commit(1, 1))],
    ["log a change of the time", nvme.persistentEventLog, ({ nvme }) => nvme.admin(SET_TIME)],
    ["program the RPMB key", nvme.rpmbTargets, (hosts) => rpmb(hosts).programKey()],
    ["write the RPMB", nvme.rpmbTargets, (hosts) => rpmb(hosts).write(0, Buffer.alloc(1024, "rpmb"))],
    ["write the RPMB's configuration", nvme.rpmbTargets, (hosts) => rpmb(hosts).setPermits(permits)],
    ["take ownership", tcg, ({ opal }) => opal.session(firstSid, (session) => session.setPassword("SID", PASSWORD))],
    [
      "choose how data is removed",
      removal >= 0,
      ({ opal }) => opal.session(LOGINS[0], (session) => session.set(REMOVAL, { 1: removal })),
    ],
    ["Activate", tcg, activate],
    [
      "write the shadow MBR",
      tcg && opal.shadowMbr,
      asAdmin((session) =>
        session.writeBytes("MBR", at(100, opal.mbrGranularity), bytes(1500, opal.mbrGranularity, "mbr")),
      ),
    ],
    ["write the DataStore", tcg, asAdmin((session) => writeStore(session, 0, "store"))],
    [
      "place a range",
      opal.ranges,
      asAdmin((session) => session.setRange(1, { start: 0, length: 0, ...LOCKS_ENABLED })),
    ],
    ["clear the range", opal.ranges, asAdmin((session) => session.setRange(1, LOCKS_DISABLED))],
    ["Assign a namespace", cnl, asAdmin((session) => session.assign(1))],
    ["Assign blocks", carves && cnl, asAdmin((session) => session.assign(1, place))],
    ["give a range blocks", carves && !cnl, asAdmin((session) => session.setRange(1, place))],
    ["move a range", carves, onPart((session, range) => session.setRange(range, move))],
    [
      "seal a key",
      tcg,
      onWhole((session, range) => session.setRange(range, { ...LOCKS_ENABLED, readLocked: false, writeLocked: false })),
    ],
    [
      "commit a transaction",
      tcg,
      onWhole((session, range) =>
        session.transaction(async () => {
          await session.setPassword("User1", "first");
          await session.setEnabled("User1", true);
          await session.grant(range, "User1");
          await writeStore(session, 400, "again");
        }),
      ),
    ],
    ["change a PIN", tcg, ({ opal }) => opal.session(LOGINS[2], (session) => session.setPassword("User1", "second"))],
    ["GenKey", encrypts, (carves ? onPart : onWhole)((session, range) => session.genKey(range))],
    ["create a namespace", creates, ({ nvme }) => nvme.createNamespace({ blocks: 32_768 / blockSize, blockSize })],
    ["attach", creates, ({ nvme }) => nvme.attachNamespace(newest)],
    [
      "Write Uncorrectable",
      true,
      ({ nvme }) => nvme.io({ opcode: IoOpcode.WriteUncorrectable, nsid: newest, ...blockDwords(1, 1) }),
    ],
    ["Format to another block size", otherSize, ({ nvme }) => nvme.format(newest, { blockSize: otherSize })],
    [
      "Format with crypto erase",
      encrypts && nvme.formatCryptoErase,
      ({ nvme }) => nvme.format(namespaces.length, { erase: "crypto" }),
    ],
    ...pathChanges(profile),
    ["write protect", protects, ({ nvme }) => nvme.setWriteProtection(newest, "protected")],
    ["lift the protection", protects, ({ nvme }) => nvme.setWriteProtection(newest, "none")],
    ["detach", creates, ({ nvme }) => nvme.detachNamespace(newest)],
    ["delete a namespace", creates, ({ nvme }) => nvme.deleteNamespace(newest)],
    ["Deassign blocks", carves && cnl, onPart((session, range) => session.deassign(range))],
    ["unseal a key", tcg, onWhole((session, range) => session.setRange(range, LOCKS_DISABLED))],
    ["Reactivate", opal.singleUserMode, onWhole((session, range) => session.reactivate({ singleUser: [range] }))],
    ["Erase", opal.singleUserMode, onWhole((session, range) => session.erase(range))],
    ["RevertSP", tcg, asAdmin((session) => session.revertLocking({ keepKey: true }))],
    ["Activate again", tcg, activate],
    ["Revert", tcg, ({ opal }) => opal.revert(PASSWORD)],
  );
}

export const STATE_CHANGES = stateChanges(testProfile(PROFILE));

/** For a resolved profile. A drive whose Locking SP is always active refuses them all. */
export function sanitizes({ nvme, opal }) {
  const has = (action) => nvme.sanitize && nvme.sanitizeActions.includes(action) && !opal.activeFromFactory;
  return offered(
    ["block erase", has("block-erase"), sanitize(2)],
    ["crypto erase", has("crypto-erase"), sanitize(4)],
    ["overwrite", has("overwrite"), sanitize(3 | (1 << 4))],
  );
}

export const SANITIZES = sanitizes(testProfile(PROFILE));

const digest = (bytes) => createHash("sha256").update(bytes).digest("hex").slice(0, 16);
const orRefusal = (promise) => promise.catch((error) => error.message);

/** Switches on the drive in a folder, which it uses up, and reports all that a host can learn of it. */
export async function observe(folder) {
  const drive = await Drive.open(folder, { clock: new ManualClock() });
  const hosts = await hostsOf(drive);
  const { nvme, opal } = hosts;
  const status = drive.status();
  const seen = {
    status,
    threshold: await nvme.getFeature(TEMPERATURE_THRESHOLD),
    sanitize: await orRefusal(nvme.getLog(SANITIZE_LOG, 512).then((log) => log.readUInt16LE(2) & 7)),
    rpmb: await orRefusal(observeRpmb(hosts)),
    tables: opal && (await orRefusal(hosts.admin((session) => unlockAndReadTables(session, drive.profile)))),
    timeChanges: drive.profile.nvme.persistentEventLog && (await orRefusal(countTimeChanges(nvme))),
    removal: opal && (await orRefusal(opal.session({ sp: "admin" }, (session) => session.get(REMOVAL)))),
    logins: [],
    data: [],
    legible: [],
  };
  for (const login of opal ? LOGINS : []) seen.logins.push(await orRefusal(opal.session(login, () => "accepted")));
  // In pieces, since a drive may refuse a read that crosses ranges.
  const bounds = (status.locking?.ranges ?? []).flatMap(({ start, length }) => [start, start + length]);
  for (const namespace of await nvme.namespaces()) {
    const starts = [...new Set([0, ...bounds])].filter((lba) => lba < namespace.blocks).sort((a, b) => a - b);
    for (const [index, lba] of starts.entries()) {
      const blocks = (starts[index + 1] ?? namespace.blocks) - lba;
      const read = nvme.read(namespace, lba, blocks);
      seen.data.push(await orRefusal(read.then(digest)));
      seen.legible.push(await orRefusal(read.then((bytes) => bytes.toString("latin1").split("data of").length - 1)));
    }
  }
  await drive.close();
  return seen;
}

/** The other events follow their change in a commit of their own, or come with the power-on. */
async function countTimeChanges(nvme) {
  const log = await nvme.getLog(0x10d, 65_536);
  let count = 0;
  for (let at = 512; log[at] > 0; at += 24 + log.readUInt16LE(at + 22)) count += Number(log[at] === 3);
  return count;
}

async function observeRpmb(hosts) {
  const configuration = Buffer.alloc(256);
  configuration.writeUInt16LE(0x0007, 254);
  const address = { protocol: 0xea, comId: 1 };
  await hosts.nvme.securitySend(address, configuration);
  const configurationCounter = (await hosts.nvme.securityReceive(address, 768)).readUInt32LE(240);
  return [configurationCounter, await rpmb(hosts).readCounter(), digest(await rpmb(hosts).read(0, 2))];
}

async function unlockAndReadTables(session, { opal }) {
  for (const { range, readLocked, readLockEnabled } of await session.ranges()) {
    if (readLocked && readLockEnabled) await session.unlock(range);
  }
  const mbr = opal.shadowMbr && digest(await session.readBytes("MBR", 0, 2048));
  return [mbr, digest(await session.readBytes("DataStore", 0, Math.min(2048, opal.dataStoreSize)))];
}

/** `observe`, remembering the answer for a folder with the same content. */
export function observer() {
  const known = new Map();
  return async (folder) => {
    const hash = createHash("sha256");
    for (const name of (await folder.list()).sort()) hash.update(name).update(await folder.readWhole(name, Infinity));
    const key = hash.digest("hex");
    if (!known.has(key)) known.set(key, await observe(folder));
    return known.get(key);
  };
}
