// What each side can take (Core 5.2.2; Opal 4.1.1.1).
import type { Profile } from "../../profile/schema.js";
import { asList } from "../engine/arguments.js";
import { checkParameter } from "../error.js";
import { comPacketHeader, FRAMING_SIZE } from "../spec/packets.js";
import { MINIMUM_PROPERTIES } from "../spec/parameters.js";
import { type Encodable, isNamed, named, type Value } from "../spec/tokens.js";

export type HostProperties = Readonly<Record<keyof typeof MINIMUM_PROPERTIES, number>>;

/** The ways of talking that the TPer lacks, and so grants no host (Core 5.2.2.4.1). */
const NOT_SUPPORTED = { ContinuedTokens: 0, SequenceNumbers: 0, AckNak: 0, Asynchronous: 0 };

/** The most that the TPer sends. */
function replyLimitsOf({ opal }: Profile): HostProperties {
  const most = opal.maxResponseComPacketSize;
  return {
    ...MINIMUM_PROPERTIES,
    MaxComPacketSize: most,
    MaxPacketSize: Math.min(opal.maxPacketSize, most - comPacketHeader.size),
    MaxIndTokenSize: Math.min(opal.maxIndTokenSize, most - FRAMING_SIZE),
  };
}

function encodeListed<Name extends string>(names: readonly Name[], values: Record<Name, number>): Encodable[] {
  return names.map((name) => named(Buffer.from(name), values[name]));
}

function tperProperties({ opal }: Profile): Record<Profile["opal"]["properties"][number], number> {
  return {
    ...MINIMUM_PROPERTIES,
    ...NOT_SUPPORTED,
    MaxComPacketSize: opal.maxComPacketSize,
    MaxResponseComPacketSize: opal.maxResponseComPacketSize,
    MaxPacketSize: opal.maxPacketSize,
    MaxIndTokenSize: opal.maxIndTokenSize,
    MaxAggTokenSize: opal.maxIndTokenSize,
    MaxSessions: 1,
    MaxReadSessions: 1,
    MaxAuthentications: opal.maxAuthentications,
    MaxTransactionLimit: 1,
    DefSessionTimeout: opal.sessionTimeoutMs,
    MaxSessionTimeout: opal.maxSessionTimeoutMs,
    MinSessionTimeout: opal.minSessionTimeoutMs,
    DefTransTimeout: 0,
    MinTransTimeout: 0,
    MaxTransTimeout: 0,
    MaxComIDTime: 0,
    ...opal.propertyTimes,
  };
}

export function encodeTperProperties(profile: Profile): Encodable[] {
  return encodeListed(profile.opal.properties, tperProperties(profile));
}

export function encodeHostProperties(host: HostProperties, profile: Profile): Encodable[] {
  return encodeListed(profile.opal.hostProperties, {
    ...tperProperties(profile),
    ...host,
    MaxResponseComPacketSize: host.MaxComPacketSize,
    MaxAggTokenSize: host.MaxIndTokenSize,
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
    accepted[name] = Math.min(Math.max(wanted, MINIMUM_PROPERTIES[name]), replyLimitsOf(profile)[name]);
  }
  return accepted;
}

/** The most bytes of tokens in a packet to the host. Their padding counts too. */
export function replyRoom({ MaxComPacketSize, MaxPacketSize }: HostProperties): number {
  return (Math.min(MaxComPacketSize, MaxPacketSize + comPacketHeader.size) - FRAMING_SIZE) & ~3;
}

/** StartSession's SessionTimeout, where 0 is none (Core 3.3.7.1.6, 5.2.3.1.9). */
export function checkSessionTimeout(timeoutMs: number, { opal }: Profile): void {
  const { minSessionTimeoutMs: least, maxSessionTimeoutMs: most } = opal;
  checkParameter(timeoutMs === 0 || timeoutMs >= least, `MinSessionTimeout is ${least} (Core 5.2.3.1.9)`);
  checkParameter(most === 0 || (timeoutMs > 0 && timeoutMs <= most), `MaxSessionTimeout is ${most} (Core 5.2.3.1.9)`);
}
