// Evidence from what a drive sent: Level 0, and its reply to Properties.
import { isDeepStrictEqual } from "node:util";
import { decodeLevel0, type FeatureValues, level0Header } from "../tcg/spec/level0.js";
import { comPacketHeader, FRAMING_SIZE } from "../tcg/spec/packets.js";
import { isNamed, TokenError, TokenReader, type Value } from "../tcg/spec/tokens.js";
import { type Evidence, FEATURE_NAMES, featureName } from "./evidence.js";

export const FIRST_VENDOR_CODE = 0xc000;
const LENGTH_FIELD = 4;
const MAX_LEVEL0 = 0x10000;
/** Revision 1; later comes the TPer descriptor, which has the lowest code (Core 3.3.6). */
const REVISION = Buffer.of(0, 0, 0, 1);
const TPER_CODE = Buffer.of(0, 1);
const TPER_LENGTH = 12;

/** A call of Properties on the Session Manager that opens with a list, as only the TPer's does. */
const PROPERTIES_REPLY = Buffer.from("f8a800000000000000ffa8000000000000ff01f0f0", "hex");
const START_NAME = 0xf2;
/** The end of the TPer's list, and the start of the host's. */
const HOST_PROPERTIES = Buffer.from("f1f200f0", "hex");

/** The first Level 0 that lies anywhere in the bytes, without what follows its end. */
export function findLevel0(bytes: Buffer): { start: number; level0: Buffer } | undefined {
  for (let at = bytes.indexOf(REVISION, LENGTH_FIELD); at >= 0; at = bytes.indexOf(REVISION, at + 1)) {
    const start = at - LENGTH_FIELD;
    const size = bytes.readUInt32BE(start) + LENGTH_FIELD;
    const first = bytes.subarray(start + level0Header.size);
    const opensWithTper = first.subarray(0, 2).equals(TPER_CODE) && first[3] === TPER_LENGTH;
    if (opensWithTper && size > level0Header.size && size <= MAX_LEVEL0) {
      return { start, level0: bytes.subarray(start, start + size) };
    }
  }
  return undefined;
}

/** sedutil and go-tcg-storage print all but the last four bytes, so a Level 0 that is cut short is the usual case. */
export function level0Evidence(level0: Buffer): Evidence {
  const { length, descriptors, features } = decodeLevel0(level0);
  const size = Math.min(length + LENGTH_FIELD, MAX_LEVEL0);
  // A field is known if it reads the same whatever the missing bytes are.
  const ones = Buffer.alloc(size, 0xff);
  level0.copy(ones);
  const otherwise: Record<string, Record<string, unknown> | undefined> = decodeLevel0(ones).features;
  const known = Object.entries(features).map(([name, fields]) => {
    const sure = Object.entries(fields).filter(([field, value]) => isDeepStrictEqual(value, otherwise[name]?.[field]));
    return [name, Object.fromEntries(sure)];
  });
  const codes = descriptors.map(({ code }) => code);
  const spanned = descriptors.reduce((sum, { bytes }) => sum + 4 + (bytes[3] ?? 0), level0Header.size);
  const shown = spanned >= size || level0.length >= size;
  const last = FEATURE_NAMES.findLastIndex((name) => name in features);
  return {
    level0,
    features: Object.fromEntries(known) as FeatureValues,
    absent: FEATURE_NAMES.filter((name, index) => !(name in features) && (shown || index < last)),
    otherCodes: codes.filter((code) => code !== 0 && code < FIRST_VENDOR_CODE && !featureName(code)),
    guesses: shown
      ? []
      : [`Level 0 ends after ${level0.length} of its ${size} bytes; the rest is taken to hold little`],
  };
}

/** `sedutil-cli -vvvvv` dumps each packet, and its first exchange is Properties. */
export function findProperties(bytes: Buffer): Evidence | undefined {
  const start = bytes.indexOf(PROPERTIES_REPLY);
  if (start < 0) return undefined;
  const list = bytes.subarray(start + PROPERTIES_REPLY.length);
  const host = list.indexOf(HOST_PROPERTIES);
  const hostNames = host < 0 ? [] : leadingPairs(list.subarray(host + HOST_PROPERTIES.length)).map(([name]) => name);
  return {
    ...(start >= FRAMING_SIZE && { packetComId: comPacketHeader.decode(bytes, start - FRAMING_SIZE).comId }),
    properties: Object.fromEntries(leadingPairs(list)),
    ...(hostNames.length > 0 && { hostProperties: hostNames }),
  };
}

/** The named numbers with which the tokens begin, up to the end of their list or of the dump. */
function leadingPairs(tokens: Buffer): [string, number][] {
  const reader = new TokenReader(tokens);
  const values: Value[] = [];
  try {
    while (reader.peek() === START_NAME) values.push(reader.value());
  } catch (error) {
    if (!(error instanceof TokenError)) throw error;
  }
  return values
    .filter(isNamed)
    .flatMap(({ name, value }) => (typeof value === "number" ? [[name.toString(), value]] : []));
}
