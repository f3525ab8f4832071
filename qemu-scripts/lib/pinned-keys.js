// Copies Debian's archive keys from the OpenPGP keyring on standard input to standard output, and drops every other key.
// Fails if it finds none or, with --all, if it misses any. apt then checks the signatures.
import { createHash } from "node:crypto";
import { buffer } from "node:stream/consumers";

/** Subkeys are pinned too, so that nothing rests on a verifier's checking how one is bound to its primary key. */
const PINNED = new Set([
  "B8B80B5B623EAB6AD8775C45B7C5D7D6350947F8", // Archive Automatic Signing Key (12/bookworm)
  "4CB50190207B4758A3F73A796ED0E7B82643E131", // its subkey
  "4D64FEC119C2029067D6E791F8D2585B8783D481", // Stable Release Key (12/bookworm)
  "04B54C3CDCA79751B16BC6B5225629DF75B188BD", // Archive Automatic Signing Key (13/trixie)
  "B8E5F13176D2A7A75220028078DBA3BC47EF2265", // its subkey
  "41587F7DB8C774BCCF131416762F67A0B2C39DE4", // Stable Release Key (13/trixie)
]);

const Tag = { Signature: 2, PublicKey: 6, UserId: 13, PublicSubkey: 14 };

/** A packet's tag, and where its body lies (RFC 4880, 4.2). Undefined where no length is given, as in no keyring. */
function headerOf(bytes) {
  const [first, second, third] = bytes;
  if (bytes.length < 6 || !(first & 0x80)) return undefined;
  if (!(first & 0x40)) {
    const size = [1, 2, 4][first & 3];
    return size && { tag: (first >> 2) & 0xf, start: 1 + size, length: bytes.readUIntBE(1, size) };
  }
  const tag = first & 0x3f;
  if (second < 192) return { tag, start: 2, length: second };
  if (second < 224) return { tag, start: 3, length: ((second - 192) << 8) + third + 192 };
  return second === 255 ? { tag, start: 6, length: bytes.readUInt32BE(2) } : undefined;
}

function* packetsOf(keyring) {
  for (let rest = keyring; ; ) {
    const header = headerOf(rest);
    if (!header || header.start + header.length > rest.length) return;
    const whole = rest.subarray(0, header.start + header.length);
    yield { tag: header.tag, whole, body: whole.subarray(header.start) };
    rest = rest.subarray(whole.length);
  }
}

/** RFC 4880, 12.2. */
function fingerprintOf(body) {
  const prefix = Buffer.of(0x99, body.length >> 8, body.length);
  return createHash("sha1").update(prefix).update(body).digest("hex").toUpperCase();
}

const found = new Set();
const kept = [];
let primaryIsPinned = false;
let keeping = false;
for (const { tag, whole, body } of packetsOf(await buffer(process.stdin))) {
  if (tag === Tag.PublicKey || tag === Tag.PublicSubkey) {
    const fingerprint = fingerprintOf(body);
    if (tag === Tag.PublicKey) primaryIsPinned = PINNED.has(fingerprint);
    keeping = primaryIsPinned && PINNED.has(fingerprint);
    if (keeping) found.add(fingerprint);
  }
  if (keeping && Object.values(Tag).includes(tag)) kept.push(whole);
}
process.stdout.write(Buffer.concat(kept));
if (found.size < (process.argv[2] === "--all" ? PINNED.size : 1)) process.exitCode = 1;
