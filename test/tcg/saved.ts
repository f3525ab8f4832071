// A drive's folder as a thief would find it, read by the description in docs/format.md and with no code of the TPer's.
import {
  createDecipheriv,
  createHash,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  hkdfSync,
  scryptSync,
} from "node:crypto";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { readState, replaceState } from "../../src/store/state-file.js";
import { testDrive } from "../support/drive.js";
import { NS1, ownedHostsOn } from "../support/hosts.js";

export const DATA = Buffer.alloc(512, "only for the owner ");

const sha256 = (bytes) => createHash("sha256").update(bytes).digest();
const base64 = (text) => Buffer.from(text, "base64");

/** An owned drive with `DATA` in its first block. */
export async function ownedDrive(profile = {}) {
  const folder = new MemoryFolder();
  const drive = await testDrive({ ...profile, opal: { ranges: 8, users: 9, ...profile.opal } }, { folder });
  const hosts = await ownedHostsOn(drive.connect());
  await hosts.nvme.write(NS1, 0, DATA);
  return { ...hosts, drive, folder, saved: async () => (await readState(folder)).tcg };
}

export async function filesOf(folder) {
  return Promise.all((await folder.list()).map(async (name) => [name, await folder.readWhole(name, Infinity)]));
}

/** A copy of the folder, whose state is `edit`ed and has a right checksum. */
export async function editedCopy(folder, edit) {
  const copy = new MemoryFolder();
  for (const [name, bytes] of await filesOf(folder)) await copy.open(name).write(bytes, 0);
  const state = await readState(copy);
  edit(state.tcg);
  await replaceState(copy, state);
  return copy;
}

function privateKeyOf(pin, credential) {
  const seed = credential ? scryptSync(sha256(pin), base64(credential.salt), 32, { N: 2, r: 8, p: 1 }) : sha256(pin);
  const der = Buffer.concat([Buffer.from("302e020100300506032b656e04220420", "hex"), seed]);
  return createPrivateKey({ key: der, format: "der", type: "pkcs8" });
}

/** The key, if this PIN opens one of its seals. */
export function unseal(key, pin, credential) {
  const privateKey = privateKeyOf(pin, credential);
  const spki = createPublicKey(privateKey).export({ format: "der", type: "spki" });
  const holder = spki.subarray(-32);
  const seal = key.sealed[holder.toString("base64")];
  if (!seal) return undefined;
  const sender = base64(seal).subarray(0, 32);
  const publicKey = createPublicKey({
    key: Buffer.concat([spki.subarray(0, -32), sender]),
    format: "der",
    type: "spki",
  });
  const agreed = diffieHellman({ privateKey, publicKey });
  const wrapping = hkdfSync("sha256", agreed, Buffer.concat([sender, holder]), "opaldrive seal", 32);
  const cipher = createDecipheriv("id-aes256-wrap", Buffer.from(wrapping), Buffer.alloc(8, 0xa6));
  return Buffer.concat([cipher.update(base64(seal).subarray(32)), cipher.final()]);
}
