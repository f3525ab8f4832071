// A Debian mirror in a folder, with a keyring package and one other, signed by a key that is made here.
import { execFileSync } from "node:child_process";
import { createHash, generateKeyPairSync, sign } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { scratchFolder } from "../support/scratch.js";

export const KEYRING = "usr/share/keyrings/debian-archive-keyring.gpg";

const be = (size, value) => Buffer.from(value.toString(16).padStart(size * 2, "0"), "hex");
const digest = (algorithm, bytes) => createHash(algorithm).update(bytes).digest();
const packet = (tag, body) => Buffer.concat([Buffer.of(0xc0 | tag, 255), be(4, body.length), body]);
const integer = (bytes) => Buffer.concat([be(2, bytes.length * 8 - Math.clz32(bytes[0]) + 24), bytes]);

/** An RSA key in OpenPGP's form (RFC 4880), since a host need not have gpg. */
export function newKey() {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const { n, e } = publicKey.export({ format: "jwk" });
  const created = be(4, 1_700_000_000);
  const numbers = [n, e].map((number) => integer(Buffer.from(number, "base64url")));
  const body = Buffer.concat([Buffer.of(4), created, Buffer.of(1), ...numbers]);
  const framed = Buffer.concat([Buffer.of(0x99), be(2, body.length), body]);
  const fingerprint = digest("sha1", framed);
  const signature = (type, data) => {
    // Subpackets: the time, the key's flags (certify and sign), and the issuer.
    const hashed = Buffer.concat([Buffer.of(5, 2), created, Buffer.of(2, 27, 3, 22, 33, 4), fingerprint]);
    const head = Buffer.concat([Buffer.of(4, type, 1, 8), be(2, hashed.length), hashed]);
    const signed = Buffer.concat([data, head, Buffer.of(4, 255), be(4, head.length)]);
    const value = sign("sha256", signed, privateKey);
    const unhashed = Buffer.concat([Buffer.of(0, 10, 9, 16), fingerprint.subarray(12)]);
    const tail = [digest("sha256", signed).subarray(0, 2), integer(value.subarray(value.findIndex(Boolean)))];
    return packet(2, Buffer.concat([head, unhashed, ...tail]));
  };
  const name = Buffer.from("Debian Archive Automatic Signing Key (13/trixie)");
  const certified = Buffer.concat([framed, Buffer.of(0xb4), be(4, name.length), name]);
  return {
    keyring: Buffer.concat([packet(6, body), packet(13, name), signature(0x13, certified)]),
    asSubkey: packet(14, body),
    fingerprint: fingerprint.toString("hex").toUpperCase(),
    sign: (bytes) => signature(0, bytes),
  };
}

export function writeTree(root, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
  return root;
}

/** The URL of a mirror that has trixie alone, signed by `key`. */
export function mirror(key, keyring) {
  const root = scratchFolder();
  const packages = { "debian-archive-keyring": { [KEYRING]: keyring }, hello: { "usr/bin/hello": "hello" } };
  const stanzas = Object.entries(packages).map(([name, files]) => {
    const control = `Package: ${name}\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n`;
    const tree = writeTree(join(root, name), { ...files, "DEBIAN/control": control });
    execFileSync("dpkg-deb", ["-Znone", "--root-owner-group", "--build", tree], { stdio: "ignore" });
    const deb = readFileSync(`${tree}.deb`);
    return `${control}Filename: ${name}.deb\nSize: ${deb.length}\nSHA256: ${digest("sha256", deb).toString("hex")}\n`;
  });
  const list = stanzas.join("\n");
  const release = Buffer.from(
    `Codename: trixie\nDate: Mon, 01 Jan 2024 00:00:00 UTC\nArchitectures: amd64\nComponents: main\nSHA256:\n` +
      ` ${digest("sha256", list).toString("hex")} ${list.length} main/binary-amd64/Packages\n`,
  );
  const armoured = key.sign(release).toString("base64").replace(/.{64}/g, "$&\n").trimEnd();
  writeTree(join(root, "dists/trixie"), {
    "main/binary-amd64/Packages": list,
    Release: release,
    "Release.gpg": `-----BEGIN PGP SIGNATURE-----\n\n${armoured}\n${checksum(armoured)}\n-----END PGP SIGNATURE-----\n`,
  });
  return `copy:${root}`;
}

/** The armour's CRC-24 (RFC 4880, 6.1). */
function checksum(armoured) {
  let crc = 0xb704ce;
  for (const byte of Buffer.from(armoured, "base64")) {
    crc ^= byte << 16;
    for (let bit = 0; bit < 8; bit++) crc = crc & 0x800000 ? (crc << 1) ^ 0x1864cfb : crc << 1;
  }
  return `=${be(3, crc).toString("base64")}`;
}
