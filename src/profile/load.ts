import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import { errorCode, errorMessage, UserError } from "../support/errors.js";
import { MiB } from "../support/size.js";
import { decodeText, printable } from "../support/text.js";
import { type BuiltInProfileName, builtInProfiles } from "./built-in.js";
import { ProfileError, resolveProfile } from "./resolve.js";
import type { Profile, ProfileInput } from "./schema.js";

const MAX_PROFILE_SIZE = MiB;

/** Resolves a built-in profile, a JSON file or an object. `namespaces` takes the place of the profile's own. */
export async function loadProfile(
  source: string | ProfileInput = "default",
  namespaces?: ProfileInput["namespaces"],
): Promise<Profile> {
  const resolve = (input: object): Profile => resolveProfile(namespaces ? { ...input, namespaces } : input);
  if (typeof source !== "string") return resolve(source);
  if (Object.hasOwn(builtInProfiles, source)) return resolve(builtInProfiles[source as BuiltInProfileName]);
  const text = await readProfileText(source);
  try {
    return resolve(parseJsonObject(text));
  } catch (error) {
    throw error instanceof ProfileError ? new UserError(`${source}: ${error.message}`) : error;
  }
}

async function readProfileText(path: string): Promise<string> {
  const bytes = await buffer(createReadStream(path, { end: MAX_PROFILE_SIZE })).catch((error: unknown) => {
    const problem =
      errorCode(error) === "ENOENT" ? "there is no profile" : `cannot read (${errorCode(error)}) the profile`;
    const names = Object.keys(builtInProfiles).join(", ");
    throw new UserError(`${problem} "${path}"; name a JSON file or one of: ${names}`);
  });
  if (bytes.length > MAX_PROFILE_SIZE) throw new UserError(`${path} is larger than 1 MiB; name a JSON profile`);
  return decodeText(bytes);
}

function parseJsonObject(text: string): object {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new ProfileError([], describeSyntaxError(errorMessage(error), text));
  }
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value;
  throw new ProfileError([], "a profile is one JSON object, in braces");
}

/** V8 gives a position or quotes the text, which may hold the PSID; people want a line. */
function describeSyntaxError(message: string, text: string): string {
  const position = /at position (\d+)/.exec(message)?.[1];
  const line = position === undefined ? "" : ` at line ${text.slice(0, Number(position)).split("\n").length}`;
  const [problem = ""] = message.split(/ in JSON| after JSON|, (?:\.\.\.)?"/);
  return `not JSON${line} (${printable(problem)}); JSON takes double quotes, and no comments or trailing commas`;
}
