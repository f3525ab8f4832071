import { NvmeClient } from "../../src/host/nvme/client.js";
import { OpalClient } from "../../src/host/tcg/client.js";

export const PASSWORD = "correct horse";
export const ADMIN = { authority: "Admin1", password: PASSWORD };
export const LOCKS_ENABLED = { readLockEnabled: true, writeLockEnabled: true };
export const NS1 = { nsid: 1, blockSize: 512 };
export const RPMB_KEY = Buffer.alloc(32, 7);

/** Our own hosts on one connection. `admin(work)` runs a session as Admin1. */
export async function hostsOn(initiator) {
  const opal = await OpalClient.connect(initiator);
  return { nvme: new NvmeClient(initiator), opal, admin: (work) => opal.session(ADMIN, work) };
}

/** The same, once the drive is owned and its Locking SP active, both under `PASSWORD`. */
export async function ownedHostsOn(initiator) {
  const hosts = await hostsOn(initiator);
  await hosts.opal.takeOwnership(PASSWORD);
  await hosts.opal.activate(PASSWORD);
  return hosts;
}
