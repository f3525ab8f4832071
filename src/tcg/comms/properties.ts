// What each side can take (Core 5.2.2; Opal 4.1.1.1).
import type { Profile } from "../../profile/schema.js";
import { asList } from "../engine/arguments.js";
import { checkParameter } from "../error.js";
import { comPacketHeader, FRAMING_SIZE } from "../spec/packets.js";
import { MINIMUM_PROPERTIES } from "../spec/parameters.js";
import { type Encodable, isNamed, named, type Value } from "../spec/tokens.js";

/** Anybody is one of them (Core 5.3.4.1.2.1). */
export const MAX_AUTHENTICATIONS = 8;
const MIN_SESSION_TIMEOUT_MS = 1;

export type HostProperties = Readonly<Record<keyof typeof MINIMUM_PROPERTIES, number>>;

/** The most that the TPer takes, and the most that it sends. sedutil needs MaxComPacketSize before MaxIndTokenSize. */
function limitsOf({ opal }: Profile): HostProperties {
  return {
    ...MINIMUM_PROPERTIES,
    MaxComPacketSize: opal.maxComPacketSize,
    MaxPacketSize: opal.maxComPacketSize - comPacketHeader.size,
    MaxIndTokenSize: opal.maxComPacketSize - FRAMING_SIZE,
  };
}

export function encodeProperties(properties: Readonly<Record<string, number>>): Encodable[] {
  return Object.entries(properties).map(([name, value]) => named(Buffer.from(name), value));
}

export function tperProperties(profile: Profile): Encodable[] {
  const { MaxComPacketSize, ...others } = limitsOf(profile);
  return encodeProperties({
    MaxComPacketSize,
    MaxResponseComPacketSize: MaxComPacketSize,
    ...others,
    MaxSessions: 1,
    MaxReadSessions: 1,
    MaxAuthentications: MAX_AUTHENTICATIONS,
    MaxTransactionLimit: 1,
    DefSessionTimeout: profile.opal.sessionTimeoutMs,
    MaxSessionTimeout: 0,
    MinSessionTimeout: MIN_SESSION_TIMEOUT_MS,
  });
}

/** Unknown names are ignored, and values are brought within Opal's minima and the TPer's limits (Core 5.2.2.3). */
export function acceptHostProperties(current: HostProperties, offered: Value, profile: Profile): HostProperties {
  const accepted = { ...current };
  for (const pair of asList(offered, "HostProperties")) {
    checkParameter(isNamed(pair) && Buffer.isBuffer(pair.name), "a host property has no name (Core 5.2.2.1)");
    const name = pair.name.toString("latin1") as keyof HostProperties;
    if (!Object.hasOwn(MINIMUM_PROPERTIES, name)) continue;
    const { value } = pair;
    checkParameter(typeof value === "number" || typeof value === "bigint", `${name} is no integer (Core 5.2.2.2)`);
    // 0 means no limit (Core Table 167).
    const wanted = Number(value) || Number.POSITIVE_INFINITY;
    accepted[name] = Math.min(Math.max(wanted, MINIMUM_PROPERTIES[name]), limitsOf(profile)[name]);
  }
  return accepted;
}

/** The most bytes of tokens in a packet to the host. Their padding counts too. */
export function replyRoom({ MaxComPacketSize, MaxPacketSize }: HostProperties): number {
  return (Math.min(MaxComPacketSize, MaxPacketSize + comPacketHeader.size) - FRAMING_SIZE) & ~3;
}
