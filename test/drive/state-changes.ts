// One drive's life, with every kind of state change in it, and a way to see all that a drive holds.
import { createHash } from "node:crypto";
import { Drive } from "../../src/drive/drive.js";
import { RpmbClient } from "../../src/host/nvme/rpmb.js";
import { blockDwords } from "../../src/nvme/spec/io.js";
import { AdminOpcode, IoOpcode } from "../../src/nvme/spec/opcodes.js";
import { ManualClock } from "../support/clock.js";
import { hostsOn, LOCKS_ENABLED, PASSWORD, RPMB_KEY } from "../support/hosts.js";

export const PROFILE = {
  namespaces: [{ size: "32K" }, { size: "32K", blockSize: 4096 }],
  opal: { ranges: 8, users: 9 },
};

const TEMPERATURE_THRESHOLD = 0x04;
const SANITIZE_LOG = 0x81;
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

/** Writes every attached namespace in full, durably, so that a lost or wrong key shows. */
export async function fill({ nvme }) {
  for (const namespace of await nvme.namespaces()) {
    await nvme.write(namespace, 0, Buffer.alloc(namespace.blocks * namespace.blockSize, `data of ${namespace.nsid} `));
    await nvme.flush(namespace.nsid);
  }
}

/** In order: each changes what `observe` sees. */
export const STATE_CHANGES = {
  "save a feature": ({ nvme }) => nvme.setFeature(TEMPERATURE_THRESHOLD, 350, { save: true }),
  "program the RPMB key": (hosts) => rpmb(hosts).programKey(),
  "write the RPMB": (hosts) => rpmb(hosts).write(0, Buffer.alloc(1024, "rpmb")),
  "write the RPMB's configuration": (hosts) => rpmb(hosts).setPermits(3),
  "take ownership": ({ opal }) => opal.takeOwnership(PASSWORD),
  Activate: ({ opal }) => opal.activate(PASSWORD),
  "write the shadow MBR": asAdmin((session) => session.writeBytes("MBR", 100, Buffer.alloc(1500, "mbr"))),
  "write the DataStore": asAdmin((session) => session.writeBytes("DataStore", 0, Buffer.alloc(700, "store"))),
  "place a range": asAdmin((session) => session.setRange(1, { start: 0, length: 0, ...LOCKS_ENABLED })),
  "clear the range": asAdmin((session) => session.setRange(1, { readLockEnabled: false, writeLockEnabled: false })),
  "Assign a namespace": asAdmin((session) => session.assign(1)),
  "Assign blocks": asAdmin((session) => session.assign(1, { start: 8, length: 8 })),
  "move a range": asAdmin((session) => session.setRange(2, { start: 12 })),
  "seal a key": asAdmin((session) => session.setRange(1, LOCKS_ENABLED)),
  "commit a transaction": asAdmin((session) =>
    session.transaction(async () => {
      await session.setPassword("User1", "first");
      await session.setEnabled("User1", true);
      await session.grant(1, "User1");
      await session.writeBytes("DataStore", 400, Buffer.alloc(700, "again"));
    }),
  ),
  "change a PIN": ({ opal }) => opal.session(LOGINS[2], (session) => session.setPassword("User1", "second")),
  GenKey: asAdmin((session) => session.genKey(2)),
  "create a namespace": ({ nvme }) => nvme.createNamespace({ blocks: 64, blockSize: 512 }),
  attach: ({ nvme }) => nvme.attachNamespace(3),
  "Write Uncorrectable": ({ nvme }) => nvme.io({ opcode: IoOpcode.WriteUncorrectable, nsid: 3, ...blockDwords(1, 1) }),
  "Format to another block size": ({ nvme }) => nvme.format(3, { blockSize: 4096 }),
  "Format with crypto erase": ({ nvme }) => nvme.format(2, { erase: "crypto" }),
  "write protect": ({ nvme }) => nvme.setWriteProtection(3, "protected"),
  "lift the protection": ({ nvme }) => nvme.setWriteProtection(3, "none"),
  detach: ({ nvme }) => nvme.detachNamespace(3),
  "delete a namespace": ({ nvme }) => nvme.deleteNamespace(3),
  "Deassign blocks": asAdmin((session) => session.deassign(2)),
  "unseal a key": asAdmin((session) => session.setRange(1, { readLockEnabled: false, writeLockEnabled: false })),
  Reactivate: asAdmin((session) => session.reactivate({ singleUser: [1] })),
  Erase: asAdmin((session) => session.erase(1)),
  RevertSP: asAdmin((session) => session.revertLocking({ keepKey: true })),
  "Activate again": ({ opal }) => opal.activate(PASSWORD),
  Revert: ({ opal }) => opal.revert(PASSWORD),
};

export const SANITIZES = { "block erase": sanitize(2), "crypto erase": sanitize(4), overwrite: sanitize(3 | (1 << 4)) };

const digest = (bytes) => createHash("sha256").update(bytes).digest("hex").slice(0, 16);
const orRefusal = (promise) => promise.catch((error) => error.message);

/** Switches on the drive in a folder, which it uses up, and reports all that a host can learn of it. */
export async function observe(folder) {
  const drive = await Drive.open(folder, { clock: new ManualClock() });
  const hosts = await hostsOn(drive.connect());
  const { nvme, opal } = hosts;
  const seen = {
    status: drive.status(),
    threshold: await nvme.getFeature(TEMPERATURE_THRESHOLD),
    sanitize: (await nvme.getLog(SANITIZE_LOG, 512)).readUInt16LE(2) & 7,
    rpmb: await orRefusal(observeRpmb(hosts)),
    logins: [],
    tables: await orRefusal(hosts.admin(unlockAndReadTables)),
    data: [],
  };
  for (const login of LOGINS) seen.logins.push(await orRefusal(opal.session(login, () => "accepted")));
  for (const namespace of await nvme.namespaces()) {
    seen.data.push(await orRefusal(nvme.read(namespace, 0, namespace.blocks).then(digest)));
  }
  await drive.close();
  return seen;
}

async function observeRpmb(hosts) {
  const configuration = Buffer.alloc(256);
  configuration.writeUInt16LE(0x0007, 254);
  const address = { protocol: 0xea, comId: 1 };
  await hosts.nvme.securitySend(address, configuration);
  const configurationCounter = (await hosts.nvme.securityReceive(address, 768)).readUInt32LE(240);
  return [configurationCounter, await rpmb(hosts).readCounter(), digest(await rpmb(hosts).read(0, 2))];
}

async function unlockAndReadTables(session) {
  for (const { range, readLocked, readLockEnabled } of await session.ranges()) {
    if (readLocked && readLockEnabled) await session.unlock(range);
  }
  return [digest(await session.readBytes("MBR", 0, 2048)), digest(await session.readBytes("DataStore", 0, 2048))];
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
