import { createReadStream, existsSync } from "node:fs";
import { realpath } from "node:fs/promises";
import { dirname, isAbsolute, join } from "node:path";
import { buffer } from "node:stream/consumers";
import JSON5 from "json5";
import { errorCode, UserError } from "../support/errors.js";
import { MiB } from "../support/size.js";
import { decodeText } from "../support/text.js";
import { namedProfiles } from "./catalog.js";
import { ProfileError, parseProfile, resolveProfile } from "./resolve.js";
import type { Profile, ProfileInput } from "./schema.js";
import { nearName } from "./suggest.js";

const MAX_PROFILE_SIZE = MiB;
/** It comes along when a profile is copied out of a bug report. */
const CODE_FENCE = /^```\w*$/gm;

/** A profile as people write it, not yet checked. */
export type Written = Readonly<Record<string, unknown>>;

/** Resolves a built-in profile, a JSON file or an object. `namespaces` takes the place of the profile's own. */
export async function loadProfile(
  source: string | ProfileInput = "default",
  namespaces?: ProfileInput["namespaces"],
): Promise<Profile> {
  const written = await readProfile(source);
  return resolveWritten(namespaces ? { ...written, namespaces } : written, source);
}

/** Resolves what `readProfile` gave for `source`. */
export function resolveWritten(written: Written, source: string | ProfileInput): Promise<Profile> {
  return blamingFile(source, () => resolveProfile(written));
}

/** What a profile says once all that it extends is folded in. */
export async function readProfile(source: string | ProfileInput): Promise<Written> {
  return typeof source === "string" ? readNamed(source, ".", []) : extend(source, ".", []);
}

/** `chain` holds the files that are waiting for this one. */
async function readNamed(name: string, folder: string, chain: readonly string[]): Promise<Written> {
  const path = isAbsolute(name) || folder === "." ? name : join(folder, name);
  const builtIn = findBuiltIn(name) ?? (existsSync(path) ? undefined : findBuiltIn(name.toLowerCase()));
  if (builtIn) return builtIn;
  const text = await readProfileText(path, name);
  // A pipe has no real path, and nothing can lead back to it.
  const file = await realpath(path).catch(() => path);
  if (chain.includes(file)) throw new ProfileError(["extends"], `"${name}" leads back to this file`);
  return blamingFile(path, () => {
    const written = parseObject(text);
    // Before it is folded in, so that a wrong key is laid at the door of the file that holds it.
    parseProfile(written);
    return extend(written, dirname(path), [...chain, file]);
  });
}

function findBuiltIn(name: string): Written | undefined {
  return namedProfiles.get(name)?.profile;
}

async function extend(profile: Written, folder: string, chain: readonly string[]): Promise<Written> {
  if (!isObject(profile) || profile.extends === undefined) return profile;
  const { extends: name, ...own } = profile;
  if (typeof name !== "string") throw new ProfileError(["extends"], "name one built-in profile or one file");
  const base = await readNamed(name, folder, chain).catch((error: unknown) => {
    throw error instanceof MissingProfile ? new ProfileError(["extends"], error.message) : error;
  });
  return overlay(base, own);
}

/** Objects are merged key by key. Anything else, a list too, takes the place of the base's. */
function overlay(base: Written, own: Written): Written {
  const merged = Object.entries(own).flatMap(([key, value]) => {
    const under = Object.hasOwn(base, key) ? base[key] : undefined;
    return value === undefined ? [] : [[key, isObject(under) && isObject(value) ? overlay(under, value) : value]];
  });
  return { ...base, ...Object.fromEntries(merged) };
}

async function blamingFile<T>(source: string | ProfileInput, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const ofFile = error instanceof ProfileError && typeof source === "string" && !findBuiltIn(source);
    throw ofFile ? new UserError(`${source}: ${error.message}`) : error;
  }
}

class MissingProfile extends UserError {}

async function readProfileText(path: string, name: string): Promise<string> {
  const bytes = await buffer(createReadStream(path, { end: MAX_PROFILE_SIZE })).catch((error: unknown) => {
    const problem =
      errorCode(error) === "ENOENT" ? "there is no profile" : `cannot read (${errorCode(error)}) the profile`;
    const names = [...namedProfiles.keys()];
    const near = nearName(name, names);
    const cure = near ? `did you mean "${near}"?` : `name a JSON file or one of: ${names.join(", ")}`;
    throw new MissingProfile(`${problem} "${path}"; ${cure}`);
  });
  if (bytes.length > MAX_PROFILE_SIZE) throw new UserError(`${path} is larger than 1 MiB; name a JSON profile`);
  return decodeText(bytes);
}

function isObject(value: unknown): value is Written {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function parseObject(text: string): Written {
  let value: unknown;
  try {
    // JSON5 counts lines by LF alone, and warns on the console of the other two line ends.
    value = JSON5.parse(text.replace(/\r\n?|[\u2028\u2029]/g, "\n").replace(CODE_FENCE, ""));
  } catch (error) {
    throw new ProfileError([], describeSyntaxError(error as SyntaxError, text));
  }
  if (isObject(value)) return value;
  throw new ProfileError([], "a profile is one JSON object, in braces");
}

/** The parser's own message quotes a character, which may be one of the PSID's. */
function describeSyntaxError(
  error: SyntaxError & { lineNumber?: number; columnNumber?: number },
  text: string,
): string {
  if (text.trim() === "") return "the file is empty; a profile is one JSON object, in braces";
  const place = `not JSON at line ${error.lineNumber}, column ${error.columnNumber}`;
  if (!text.includes("{")) return `${place}; to make a profile of a tool's output, use "opaldrive profile from"`;
  if (error.message.includes("end of input")) return `${place}; it ends before its last bracket is closed`;
  return `${place}; look for a missing comma, bracket or straight quote mark`;
}
