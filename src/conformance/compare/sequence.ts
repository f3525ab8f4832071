// The steps of a sequence, as a saved file holds them.
import { z } from "zod";
import { errorMessage, UserError } from "../../support/errors.js";
import { decodeText } from "../../support/text.js";

const MAX_STEPS = 1000;
export const ZONES = 6;
export const NAMESPACES = 3;
/** Stand for the objects that Assign selects, since each drive may pick its own. */
export const HANDLES = ["a", "b", "c", "d"] as const;

const handle = z.enum(HANDLES);
const range = z.int().min(0).max(8);
const object = z.union([range, handle]);
/** 0 is the first namespace. The others stand for those that "create" makes. */
const namespace = z
  .int()
  .min(0)
  .max(NAMESPACES - 1);
const zone = z
  .int()
  .min(0)
  .max(ZONES - 1);
const zones = z.int().min(0).max(ZONES);
/** The range's owner in Single User Mode acts instead of Admin1. */
const asOwner = z.boolean();

const stepSchema = z.discriminatedUnion("do", [
  z.strictObject({ do: z.literal("write"), namespace, zone }),
  z.strictObject({ do: z.literal("bounds"), object, zone, zones, asOwner }),
  z.strictObject({ do: z.literal("enable-locks"), object, read: z.boolean(), write: z.boolean(), asOwner }),
  z.strictObject({ do: z.literal("lock"), object, read: z.boolean(), write: z.boolean(), asOwner }),
  z.strictObject({ do: z.literal("genkey"), object, asOwner }),
  z.strictObject({ do: z.literal("mbr"), enable: z.boolean(), done: z.boolean() }),
  z.strictObject({ do: z.literal("revert"), keep: z.boolean() }),
  z.strictObject({ do: z.literal("power-cycle") }),
  z.strictObject({ do: z.literal("reactivate"), ranges: z.array(range).max(9), policy: z.literal([0, 1]) }),
  z.strictObject({ do: z.literal("erase"), object }),
  z.strictObject({ do: z.literal("assign"), namespace, object: handle, zone, zones }),
  z.strictObject({ do: z.literal("deassign"), object: handle, keep: z.boolean() }),
  z.strictObject({ do: z.literal("create"), namespace }),
  z.strictObject({ do: z.literal("delete"), namespace }),
  z.strictObject({ do: z.literal("format"), namespace }),
  z.strictObject({ do: z.literal("protect"), namespace, on: z.boolean() }),
]);

export type Step = z.infer<typeof stepSchema>;

/** JSON with a step on each line, so that it is easy to edit. */
export function formatSequence(steps: readonly Step[]): string {
  return `[\n${steps.map((step) => `  ${JSON.stringify(step)}`).join(",\n")}\n]\n`;
}

export function parseSequence(bytes: Uint8Array, file: string): Step[] {
  let json: unknown;
  try {
    json = JSON.parse(decodeText(bytes));
  } catch (error) {
    throw new UserError(`${file} is not JSON (${errorMessage(error)}); give a file that --save wrote`);
  }
  const parsed = z.array(stepSchema).max(MAX_STEPS).safeParse(json);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new UserError(`${file} is no sequence of steps: ${z.core.toDotPath(issue?.path ?? [])} ${issue?.message}`);
}
