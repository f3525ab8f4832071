import { createCipheriv, createDecipheriv, hkdfSync } from "node:crypto";
import { Secret } from "../../support/secret.js";
import { MethodError } from "../error.js";
import { KeyPair, PRIVATE_KEY_SIZE } from "./credential.js";
import { idOf, type MediaKey, PUBLIC_KEY_SIZE, type Random } from "./media-key.js";

const KEY_WRAP = "id-aes256-wrap";
const KEY_WRAP_IV = Buffer.alloc(8, 0xa6);

function wrappingKey(agreed: Buffer, sender: string, holder: string): Buffer {
  const salt = Buffer.concat([Buffer.from(sender, "base64"), Buffer.from(holder, "base64")]);
  return Buffer.from(hkdfSync("sha256", agreed, salt, "opaldrive seal", 32));
}

/** Seals keys to public keys. One serves one commit, so that many keys for a holder cost one key agreement. */
export class Sealer {
  readonly #wrappingKeys = new Map<string, Buffer>();
  #sender: KeyPair | undefined;

  constructor(private readonly random: Random) {}

  seal(key: Secret, holder: string): string {
    this.#sender ??= new KeyPair(this.random(PRIVATE_KEY_SIZE));
    const wrapping = this.#wrappingKeys.get(holder) ?? this.#agree(this.#sender, holder);
    this.#wrappingKeys.set(holder, wrapping);
    const cipher = createCipheriv(KEY_WRAP, wrapping, KEY_WRAP_IV);
    const sender = Buffer.from(this.#sender.publicKey, "base64");
    return Buffer.concat([sender, cipher.update(key.reveal()), cipher.final()]).toString("base64");
  }

  #agree(sender: KeyPair, holder: string): Buffer {
    try {
      return wrappingKey(sender.agreeWith(holder), sender.publicKey, holder);
    } catch {
      throw new MethodError("TPER_MALFUNCTION", "an authority's saved public key is not valid");
    }
  }
}

function unseal(seal: string | undefined, holder: KeyPair): Buffer | undefined {
  if (seal === undefined) return undefined;
  const bytes = Buffer.from(seal, "base64");
  const sender = bytes.toString("base64", 0, PUBLIC_KEY_SIZE);
  try {
    const wrapping = wrappingKey(holder.agreeWith(sender), sender, holder.publicKey);
    const cipher = createDecipheriv(KEY_WRAP, wrapping, KEY_WRAP_IV);
    return Buffer.concat([cipher.update(bytes.subarray(PUBLIC_KEY_SIZE)), cipher.final()]);
  } catch {
    // Made for another private key, or edited.
    return undefined;
  }
}

function reveal(key: MediaKey, pairs: readonly KeyPair[]): Buffer | undefined {
  if ("plain" in key) return Buffer.from(key.plain, "base64");
  for (const pair of pairs) {
    const bytes = unseal(key.sealed[pair.publicKey], pair);
    if (bytes && idOf(bytes) === key.id) return bytes;
  }
  return undefined;
}

/** The media keys that have been open since power-on. It is the only place where a sealed key is ever in the clear. */
export class Keyring {
  readonly #open = new Map<string, Secret>();

  /** Undefined if the key is sealed, and to none of `pairs`. */
  open(key: MediaKey, pairs: readonly KeyPair[] = []): Secret | undefined {
    if (!this.#open.has(key.id)) {
      const bytes = reveal(key, pairs);
      if (bytes) this.#open.set(key.id, new Secret(bytes));
    }
    return this.#open.get(key.id);
  }

  keepOnly(keys: readonly MediaKey[]): void {
    const live = new Set(keys.map(({ id }) => id));
    for (const id of this.#open.keys()) if (!live.has(id)) this.#open.delete(id);
  }
}
