import { createHash } from "node:crypto";
import { z } from "zod";

export type Random = (bytes: number) => Buffer;

/** Two AES-256 keys, for XTS. */
const KEY_SIZE = 64;
const ID_DIGITS = 32;
export const PUBLIC_KEY_SIZE = 32;
/** A one-time public key, then the key as RFC 3394 wraps it. */
const SEAL_SIZE = PUBLIC_KEY_SIZE + KEY_SIZE + 8;

export function base64Of(size: number): z.ZodType<string> {
  return z.base64().refine((text) => Buffer.byteLength(text, "base64") === size);
}

const id = z.string().regex(new RegExp(`^[0-9a-f]{${ID_DIGITS}}$`));

/** `sealed` holds one seal for each public key that may open it. */
export const mediaKeySchema = z.union([
  z.strictObject({ id, plain: base64Of(KEY_SIZE) }).refine((key) => key.id === idOf(Buffer.from(key.plain, "base64"))),
  z.strictObject({ id, sealed: z.record(base64Of(PUBLIC_KEY_SIZE), base64Of(SEAL_SIZE)) }),
]);

export type MediaKey = Readonly<z.output<typeof mediaKeySchema>>;

/** Names a key, sealed or not, and tells nothing of it. */
export function idOf(key: Buffer): string {
  return createHash("sha256").update("opaldrive key id").update(key).digest("hex").slice(0, ID_DIGITS);
}

/** A new key is plain until a commit decides how to keep it. */
export function newMediaKey(random: Random): MediaKey {
  const key = random(KEY_SIZE);
  return { id: idOf(key), plain: key.toString("base64") };
}
