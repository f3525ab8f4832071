import { pbkdf2 } from "node:crypto";
import { promisify } from "node:util";
import { Cns } from "../../nvme/spec/identify.js";
import { UserError } from "../../support/errors.js";
import { MAX_PIN_SIZE } from "../../tcg/spec/parameters.js";
import type { NvmeClient } from "../nvme/client.js";
import type { Password } from "./types.js";

const SEDUTIL_ROUNDS = 75_000;
/** In Identify Controller. sedutil salts with all 20 bytes, padding included. */
const SERIAL_BYTES = [4, 24] as const;

export function toPin(password: Password): Buffer {
  const pin = typeof password === "string" ? Buffer.from(password, "utf8") : Buffer.from(password);
  if (pin.length > MAX_PIN_SIZE)
    throw new UserError(`a password holds at most ${MAX_PIN_SIZE} bytes unless it is hashed`);
  return pin;
}

export async function sedutilPin(nvme: NvmeClient, password: Password): Promise<Buffer> {
  if (password.length === 0) return Buffer.alloc(0);
  const salt = (await nvme.identify(Cns.Controller)).subarray(...SERIAL_BYTES);
  return promisify(pbkdf2)(password, salt, SEDUTIL_ROUNDS, MAX_PIN_SIZE, "sha1");
}
