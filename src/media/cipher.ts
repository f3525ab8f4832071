import { addon, type XtsKey } from "../addon/addon.js";
import type { Extent } from "../siis/lock-view.js";
import type { Secret } from "../support/secret.js";

/** A key's schedule lives as long as the key. */
const schedules = new WeakMap<Secret, XtsKey>();

export function cipherOf({ key, owner }: Extent, allowed: boolean): XtsKey {
  if (!key || !allowed) throw new Error(`the data path was asked for blocks that ${owner} locks`);
  let cipher = schedules.get(key);
  if (!cipher) {
    cipher = new (addon().XtsKey)(key.reveal());
    schedules.set(key, cipher);
  }
  return cipher;
}
