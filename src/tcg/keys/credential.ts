// A PIN, stretched by scrypt, is an X25519 private key. Its public half both verifies the PIN and takes seals.
import {
  createHash,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  type KeyObject,
  scrypt,
  timingSafeEqual,
} from "node:crypto";
import { z } from "zod";
import { base64Of, PUBLIC_KEY_SIZE, type Random } from "./media-key.js";

export const PRIVATE_KEY_SIZE = 32;
const SALT_SIZE = 16;
const SCRYPT_BLOCK_SIZE = 8;
/** What PKCS #8 puts in front of an X25519 key (RFC 8410). */
const PKCS8_PREFIX = Buffer.from("302e020100300506032b656e04220420", "hex");

export const credentialSchema = z.strictObject({ salt: base64Of(SALT_SIZE), publicKey: base64Of(PUBLIC_KEY_SIZE) });

export type Credential = Readonly<z.output<typeof credentialSchema>>;

export class KeyPair {
  /** In base 64. */
  readonly publicKey: string;
  readonly #privateKey: KeyObject;

  constructor(seed: Buffer) {
    this.#privateKey = createPrivateKey({ key: Buffer.concat([PKCS8_PREFIX, seed]), format: "der", type: "pkcs8" });
    const { x = "" } = createPublicKey(this.#privateKey).export({ format: "jwk" });
    this.publicKey = Buffer.from(x, "base64url").toString("base64");
  }

  /** Throws if the other key is one that no pair can have. */
  agreeWith(otherKey: string): Buffer {
    const x = Buffer.from(otherKey, "base64").toString("base64url");
    const publicKey = createPublicKey({ key: { kty: "OKP", crv: "X25519", x }, format: "jwk" });
    return diffieHellman({ privateKey: this.#privateKey, publicKey });
  }
}

function digest(pin: Buffer): Buffer {
  return createHash("sha256").update(pin).digest();
}

/** An empty PIN is no secret, so it needs neither salt nor stretching. */
export const EMPTY_PIN_PAIR = new KeyPair(digest(Buffer.alloc(0)));

export function samePin(one: Buffer, other: Buffer): boolean {
  return timingSafeEqual(digest(one), digest(other));
}

/** Runs off the event loop. The PIN is hashed first, since scrypt alone ignores zero bytes at its end. */
function derive(pin: Buffer, salt: Buffer, cost: number): Promise<KeyPair> {
  const N = 2 ** cost;
  const options = { N, r: SCRYPT_BLOCK_SIZE, p: 1, maxmem: 256 * SCRYPT_BLOCK_SIZE * (N + 2) };
  return new Promise<Buffer>((resolve, reject) => {
    scrypt(digest(pin), salt, PRIVATE_KEY_SIZE, options, (error, seed) => (error ? reject(error) : resolve(seed)));
  }).then((seed) => new KeyPair(seed));
}

export async function newCredential(pin: Buffer, cost: number, random: Random): Promise<Credential> {
  const salt = random(SALT_SIZE);
  return { salt: salt.toString("base64"), publicKey: (await derive(pin, salt, cost)).publicKey };
}

/** The credential's key pair, if this is its PIN. */
export async function openCredential(credential: Credential, pin: Buffer, cost: number): Promise<KeyPair | undefined> {
  const pair = await derive(pin, Buffer.from(credential.salt, "base64"), cost);
  const matches = timingSafeEqual(Buffer.from(pair.publicKey, "base64"), Buffer.from(credential.publicKey, "base64"));
  return matches ? pair : undefined;
}
