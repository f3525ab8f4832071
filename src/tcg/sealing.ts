// How each media key is kept. No method thinks of it: every commit brings the keys in line with the tables.
import { authoritiesIn, covers, expressionOf, isEnabled } from "./engine/access.js";
import { MethodError } from "./error.js";
import { sscOf } from "./family/sscs.js";
import { EMPTY_PIN_PAIR, type KeyPair } from "./keys/credential.js";
import { type Keyring, Sealer } from "./keys/keyring.js";
import type { MediaKey, Random } from "./keys/media-key.js";
import { afterReset, isFullyLocked, withKeys } from "./locking/ranges.js";
import type { Model } from "./model.js";
import { LOCK_COLUMNS } from "./opal/locking-sp.js";
import { ResetType } from "./spec/columns.js";
import { rangeName } from "./spec/names.js";
import type { Uid } from "./spec/uid.js";
import { Authority, lockingRange, Method } from "./spec/uids.js";
import { rangeOf, type TcgState } from "./state.js";

/** One for each key and PIN that opens it. This keeps the state file far below its limit. */
const MAX_SEALS = 2 ** 17;

/** By Locking object, the public keys that its keys are sealed to; undefined where they are kept plain. */
type Holders = (range: number) => ReadonlySet<string> | undefined;

/**
 * A key is sealed if its range would come up from power-on both read- and write-locked, and Anybody cannot unlock it.
 * Its holders are the enabled authorities that can. Only Admins can grant that right, and where they can they have it.
 */
export function holdersIn(model: Model, state: TcgState): Holders {
  if (!state.locking || !sscOf(model.profile).mediaEncryption) return () => undefined;
  const sp = model.lockingSp(state.locking.setup);
  const poweredOn = afterReset(state, ResetType.PowerCycle, model.profile);
  const publicKeys = new Map<Uid, Set<string>>();
  for (const [authority, { memberOf }] of sp.authorities) {
    if (!memberOf || !isEnabled(sp, state, authority)) continue;
    const { publicKey } = state.authorities[authority]?.pin ?? EMPTY_PIN_PAIR;
    for (const name of [authority, memberOf]) publicKeys.set(name, (publicKeys.get(name) ?? new Set()).add(publicKey));
  }
  const unlocks = (ace: Uid): boolean => {
    const row = sp.aces.get(ace);
    return row !== undefined && LOCK_COLUMNS.some((column) => covers(row, column));
  };
  return (range) => {
    if (!isFullyLocked(rangeOf(poweredOn, range))) return undefined;
    const aces = sp.acl(lockingRange(range), Method.Set)?.filter(unlocks) ?? [];
    const named = new Set(aces.flatMap((ace) => authoritiesIn(expressionOf(sp, state, ace))));
    if (named.has(Authority.Anybody)) return undefined;
    return new Set([...named].flatMap((authority) => [...(publicKeys.get(authority) ?? [])]));
  };
}

export function isKeptFor(key: MediaKey, holders: ReadonlySet<string> | undefined): boolean {
  if (!holders || "plain" in key) return !holders && "plain" in key;
  const sealedTo = Object.keys(key.sealed);
  return sealedTo.length === holders.size && sealedTo.every((holder) => holders.has(holder));
}

interface SealingParts {
  readonly model: Model;
  readonly keyring: Keyring;
  readonly random: Random;
}

/** Also opens the key of every range that is not fully locked. `pairs` are those of the session's authorities. */
export function reconcile(state: TcgState, pairs: readonly KeyPair[], parts: SealingParts): TcgState {
  const holdersOf = holdersIn(parts.model, state);
  const sealer = new Sealer(parts.random);
  let seals = 0;
  return withKeys(state, (key, { index }) => {
    const holders = holdersOf(index);
    seals += holders?.size ?? 0;
    if (seals > MAX_SEALS) throw new MethodError("INSUFFICIENT_SPACE", `the drive keeps at most ${MAX_SEALS} seals`);
    const inOrder = isKeptFor(key, holders);
    if (inOrder && isFullyLocked(rangeOf(state, index))) return key;
    const secret = parts.keyring.open(key, pairs);
    if (!secret) {
      const reason = `no PIN of this session opens the key of ${rangeName(index)}; the saved state has been altered`;
      throw new MethodError("TPER_MALFUNCTION", reason);
    }
    if (inOrder) return key;
    if (!holders) return { id: key.id, plain: secret.reveal().toString("base64") };
    const made = "sealed" in key ? key.sealed : {};
    const sealed = [...holders].map((holder) => [holder, made[holder] ?? sealer.seal(secret, holder)]);
    return { id: key.id, sealed: Object.fromEntries(sealed) };
  });
}
