import { createHash } from "node:crypto";
import { z } from "zod";
import type { Folder } from "../files/folder.js";
import { UserError } from "../support/errors.js";
import { MiB } from "../support/size.js";
import { printable } from "../support/text.js";
import { byteTablesSchema } from "./byte-tables.js";
import { DamagedStateError, StoreError } from "./store.js";

export const STATE_FILE = "state.json";
/** Becomes the state file by a rename. One that is left over was never committed. */
export const DRAFT_FILE = "state.json.new";

/** Version 1 is read as it is: what version 2 adds is optional, or has a default. */
const FORMAT = 2;
const MAX_STATE_SIZE = 256 * MiB;

/** Only `format` means the same in every version, so the rest is read after it. */
const envelopeSchema = z.looseObject({ format: z.int().min(1) });

const stateSchema = z.strictObject({
  profile: z.unknown(),
  nvme: z.unknown(),
  tcg: z.unknown(),
  byteTables: byteTablesSchema,
});

export type State = z.output<typeof stateSchema>;

/** A state, and the content of the file that holds it. */
export interface SavedState {
  readonly state: State;
  readonly bytes: Buffer;
}

/** Parses part of the state. The error names the place and never the value, which may be a key. */
export function parseState<T>(schema: z.ZodType<T>, value: unknown, part: string): T {
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  const place = z.core.toDotPath([part, ...(parsed.error.issues[0]?.path ?? [])]);
  throw new DamagedStateError(`${printable(place)} is not valid`);
}

export async function readState(folder: Folder): Promise<State> {
  return (await readSavedState(folder)).state;
}

export async function readSavedState(folder: Folder): Promise<SavedState> {
  const bytes = await readBytes(folder);
  const { format, checksum, state } = parseState(envelopeSchema, parseJson(bytes), "file");
  if (format > FORMAT) {
    throw new UserError(
      `${folder.location} has format version ${format} and this opaldrive reads up to ${FORMAT}; upgrade opaldrive`,
    );
  }
  // One flipped bit in a key would otherwise turn all its data into noise without a word.
  if (checksum !== checksumOfParsed(state)) throw new DamagedStateError("its checksum does not match");
  return { state: parseState(stateSchema, state, "state"), bytes };
}

/** The last defence where a file system lets two processes lock one folder: whoever is behind may not write. */
export async function checkUnchanged(folder: Folder, bytes: Buffer, name = STATE_FILE): Promise<void> {
  const found = await folder.readWhole(name, MAX_STATE_SIZE);
  if (found?.equals(bytes)) return;
  throw new StoreError(
    `another process has changed ${folder.location}, so this one saves nothing more; stop both, and start one again`,
  );
}

/**
 * Writes the state beside the state file, durably, and renames it into place, unless the file is no longer `previous`.
 * The folder is still to be synced.
 */
export async function replaceState(folder: Folder, state: State, previous?: SavedState): Promise<SavedState> {
  const json = JSON.stringify(state);
  const bytes = Buffer.from(`{"format":${FORMAT},"checksum":"${checksumOf(json)}","state":${json}}\n`);
  try {
    await folder.remove(DRAFT_FILE);
    const draft = folder.open(DRAFT_FILE);
    try {
      await draft.write(bytes, 0);
      await draft.sync();
    } finally {
      await draft.close();
    }
    // The sync was time enough for another process to put its draft in the place of ours, or to commit.
    if (previous)
      await Promise.all([checkUnchanged(folder, bytes, DRAFT_FILE), checkUnchanged(folder, previous.bytes)]);
    await folder.rename(DRAFT_FILE, STATE_FILE);
    return { state, bytes };
  } catch (error) {
    await folder.remove(DRAFT_FILE).catch(() => undefined);
    throw error;
  }
}

async function readBytes(folder: Folder): Promise<Buffer> {
  const bytes = await folder.readWhole(STATE_FILE, MAX_STATE_SIZE).catch((error: unknown) => {
    throw error instanceof RangeError ? new DamagedStateError(error.message) : error;
  });
  if (!bytes) {
    throw new UserError(
      `${folder.location} is not a drive (it has no ${STATE_FILE}); make one with "opaldrive create"`,
    );
  }
  return bytes;
}

function parseJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    // The parser's own message quotes the text.
    throw new DamagedStateError("it is not JSON");
  }
}

function checksumOf(json: string): string {
  return createHash("sha256").update(json).digest("hex");
}

function checksumOfParsed(state: unknown): string {
  try {
    return checksumOf(JSON.stringify(state));
  } catch {
    throw new DamagedStateError("its state is missing or nested too deeply");
  }
}
