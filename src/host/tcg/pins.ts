import { pbkdf2 } from "node:crypto";
import { promisify } from "node:util";
import { Cns } from "../../nvme/spec/identify.js";
import { UserError } from "../../support/errors.js";
import { MAX_PIN_SIZE } from "../../tcg/spec/parameters.js";
import type { Uid } from "../../tcg/spec/uid.js";
import { Authority } from "../../tcg/spec/uids.js";
import type { NvmeClient } from "../nvme/client.js";
import type { Password } from "./types.js";

export const PSID_FORM = "a PSID is the 32 letters and digits on the drive's label";

const SEDUTIL_ROUNDS = 75_000;
/** In Identify Controller. sedutil salts with all 20 bytes, padding included. */
const SERIAL_BYTES = [4, 24] as const;

export function toPin(password: Password): Buffer {
  const pin = typeof password === "string" ? Buffer.from(password, "utf8") : Buffer.from(password);
  if (pin.length > MAX_PIN_SIZE)
    throw new UserError(`a password holds at most ${MAX_PIN_SIZE} bytes unless it is hashed`);
  return pin;
}

/** What people put between the groups of a PSID, and what word processors make of a dash. */
const PSID_SEPARATORS = /[\s\p{Dash}_.:]/gu;

/** Separators are dropped only from what is too long with them, since a vendor could have put them in. */
export function toPsid(typed: Password): Buffer {
  const asTyped = Buffer.from(typed);
  const psid = asTyped.length > MAX_PIN_SIZE ? Buffer.from(asTyped.toString().replace(PSID_SEPARATORS, "")) : asTyped;
  if (psid.length > MAX_PIN_SIZE)
    throw new UserError(`${PSID_FORM}, and this one has ${psid.length} without its separators`);
  return psid;
}

/** The PIN with which an authority signs in. */
export function pinFor(authority: Uid, password: Password): Buffer {
  return authority === Authority.PSID ? toPsid(password) : toPin(password);
}

export async function sedutilPin(nvme: NvmeClient, password: Password): Promise<Buffer> {
  if (password.length === 0) return Buffer.alloc(0);
  const salt = (await nvme.identify(Cns.Controller)).subarray(...SERIAL_BYTES);
  return promisify(pbkdf2)(password, salt, SEDUTIL_ROUNDS, MAX_PIN_SIZE, "sha1");
}
