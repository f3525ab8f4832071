// Importing this makes PINs and seals cheap in this process. They are a fifth of a run of the cases, which judge neither.
import crypto from "node:crypto";
import { syncBuiltinESMExports } from "node:module";

const { createPrivateKey, scrypt } = crypto;
const X25519_SIZE = 32;
const LEAST_COST = 2;

/** OpenSSL takes a millisecond to parse a PKCS #8 key, and next to none for the same key as a JWK. */
function asJwk(der) {
  const d = der.subarray(-X25519_SIZE).toString("base64url");
  return createPrivateKey({ key: { kty: "OKP", crv: "X25519", d, x: d }, format: "jwk" });
}

/** Node may come to check `x`, which is not the public key here. */
function takesJwk() {
  try {
    return Boolean(asJwk(Buffer.alloc(X25519_SIZE, 1)));
  } catch {
    return false;
  }
}

if (takesJwk()) {
  crypto.createPrivateKey = (options) => (options.format === "der" ? asJwk(options.key) : createPrivateKey(options));
}
crypto.scrypt = (pin, salt, size, options, done) => {
  if (options.N > LEAST_COST) return scrypt(pin, salt, size, options, done);
  done(null, crypto.createHash("sha256").update(pin).update(salt).digest());
};
syncBuiltinESMExports();
