// What the reply to Properties says of the TPer.

import { REQUIRED_HOST_PROPERTIES, REQUIRED_PROPERTIES } from "../profile/keys/opal.js";
import { profileSchema } from "../profile/schema.js";
import type { Draft } from "./draft.js";
import type { Evidence } from "./evidence.js";

const MOST_PACKET = 128 * 1024;
const TIMES = ["DefTransTimeout", "MinTransTimeout", "MaxTransTimeout", "MaxComIDTime"];

export function draftProperties(draft: Draft, { properties = {}, hostProperties }: Evidence): void {
  if (Object.keys(properties).length === 0) {
    draft.guesses.push("the packet sizes, timeouts and other properties are opaldrive's; add sedutil-cli --query");
    return;
  }
  // 0 is no limit (Core 5.2.2.4.1).
  const size = (bytes: number | undefined): number | undefined =>
    bytes === undefined ? bytes : Math.min(bytes || MOST_PACKET, MOST_PACKET);
  draft.set({ opal: { maxComPacketSize: size(properties.MaxComPacketSize) } });
  for (const [key, name] of [
    ["maxResponseComPacketSize", "MaxResponseComPacketSize"],
    ["maxPacketSize", "MaxPacketSize"],
    ["maxIndTokenSize", "MaxIndTokenSize"],
  ] as const) {
    // Most follow from the size before them.
    if (size(properties[name]) !== draft.profile.opal[key]) draft.set({ opal: { [key]: size(properties[name]) } });
  }
  const times = Object.entries(properties).filter(([name]) => TIMES.includes(name));
  draft.setEach("opal", {
    maxAuthentications: properties.MaxAuthentications,
    sessionTimeoutMs: properties.DefSessionTimeout,
    minSessionTimeoutMs: properties.MinSessionTimeout,
    maxSessionTimeoutMs: properties.MaxSessionTimeout,
    propertyTimes: times.length > 0 ? Object.fromEntries(times) : undefined,
  });
  draftList(draft, "properties", Object.keys(properties), REQUIRED_PROPERTIES);
  if (hostProperties?.length) draftList(draft, "hostProperties", hostProperties, REQUIRED_HOST_PROPERTIES);
}

function draftList(
  draft: Draft,
  key: "properties" | "hostProperties",
  listed: readonly string[],
  required: readonly string[],
): void {
  const list = profileSchema.shape.opal.unwrap().shape[key];
  const names = [...new Set(listed)];
  const known = names.filter((name) => list.safeParse([name]).success);
  const missing = required.filter((name) => !names.includes(name));
  draft.set({ opal: { [key]: [...known, ...missing] } });
  const side = key === "properties" ? "TPer" : "host";
  if (missing.length > 0) draft.guesses.push(`the ${side}'s properties go on with opaldrive's ${missing.join(", ")}`);
  const unknown = names.filter((name) => !known.includes(name));
  if (unknown.length > 0) draft.losses.push(`the ${side}'s properties will lack ${unknown.join(", ")}`);
}
