import { createHash } from "node:crypto";
import { z } from "zod";
import type { Folder } from "../files/folder.js";
import { UserError } from "../support/errors.js";
import { MiB } from "../support/size.js";
import { printable } from "../support/text.js";
import { byteTablesSchema } from "./byte-tables.js";
import { DamagedStateError } from "./store.js";

export const STATE_FILE = "state.json";
/** Becomes the state file by a rename. One that is left over was never committed. */
export const DRAFT_FILE = "state.json.new";

const FORMAT = 1;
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

/** Parses part of the state. The error names the place and never the value, which may be a key. */
export function parseState<T>(schema: z.ZodType<T>, value: unknown, part: string): T {
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  const place = z.core.toDotPath([part, ...(parsed.error.issues[0]?.path ?? [])]);
  throw new DamagedStateError(`${printable(place)} is not valid`);
}

export async function readState(folder: Folder): Promise<State> {
  const { format, checksum, state } = parseState(envelopeSchema, await readJson(folder), "file");
  if (format > FORMAT) {
    throw new UserError(
      `${folder.location} has format version ${format} and this opaldrive reads up to ${FORMAT}; upgrade opaldrive`,
    );
  }
  // One flipped bit in a key would otherwise turn all its data into noise without a word.
  if (checksum !== checksumOfParsed(state)) throw new DamagedStateError("its checksum does not match");
  return parseState(stateSchema, state, "state");
}

/** Writes the state beside the state file, durably, and renames it into place. The folder is still to be synced. */
export async function replaceState(folder: Folder, state: State): Promise<void> {
  const json = JSON.stringify(state);
  try {
    await folder.remove(DRAFT_FILE);
    const draft = folder.open(DRAFT_FILE);
    try {
      await draft.write(Buffer.from(`{"format":${FORMAT},"checksum":"${checksumOf(json)}","state":${json}}\n`), 0);
      await draft.sync();
    } finally {
      await draft.close();
    }
    await folder.rename(DRAFT_FILE, STATE_FILE);
  } catch (error) {
    await folder.remove(DRAFT_FILE).catch(() => undefined);
    throw error;
  }
}

async function readJson(folder: Folder): Promise<unknown> {
  const bytes = await folder.readWhole(STATE_FILE, MAX_STATE_SIZE).catch((error: unknown) => {
    throw error instanceof RangeError ? new DamagedStateError(error.message) : error;
  });
  if (!bytes) {
    throw new UserError(
      `${folder.location} is not a drive (it has no ${STATE_FILE}); make one with "opaldrive create"`,
    );
  }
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
